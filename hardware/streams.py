"""A stream: each exchange queues some samples for the speaker, and gives as many from the card."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from hardware import portaudio
from hardware.chatter import hushed, libraries_hushed
from hardware.devices import Listed, choose_devices
from hardware.losses import Loss
from hardware.rings import Queue, Rings
from linksim.core.basic import Delay
from linksim.core.errors import CardError
from linksim.core.streaming import feed
from linksim.modem.resampling import Resample

_QUEUE_S = 20
_SETTLING_S = 0.3  # A stream's first moments are irregular.
_FROZEN_S = 1.2
_TRIES, _PAUSE_S = 4, 0.1
# PortAudio's error codes. These may be temporary: paTimedOut and paDeviceUnavailable.
_PASSING = -9987, -9985
# And these may be due to the rate: paInvalidSampleRate, paUnanticipatedHostError, paSampleFormatNotSupported,
# paBadIODeviceCombination and paInternalError.
_OF_THE_RATE = -9997, -9999, -9994, -9993, -9986


class Stream:
    """A perfect loop with no clock, and the base of the others."""

    description = "simulated"
    waited_s = 0.0
    latency_s = 0.0  # What the card granted, in the slower direction.

    def __init__(self, rate: float, inputs: int, is_paced: bool) -> None:
        self._rate, self._inputs, self._due = rate, inputs, time.monotonic() if is_paced else None

    def begin(self, lead: int) -> None:
        """From now on, a sample is played `lead` samples after its turn."""
        self._queue = Delay(lead)

    def exchange(self, samples: np.ndarray) -> np.ndarray:
        """What was played and then what was heard, (1 + inputs, time), during the next len(samples) samples."""
        if self._due is not None:
            self._due += len(samples) / self._rate
            self._sleep(self._due - time.monotonic())
        return np.tile(feed(self._queue, samples[None]), (1 + self._inputs, 1))

    def losses(self) -> Iterator[Loss]:
        """Those since the last call."""
        return iter(())

    @property
    def behind_s(self) -> float:
        """How much has been heard and not yet taken."""
        return 0.0

    def close(self) -> None:
        pass

    def _sleep(self, seconds: float) -> None:
        started = time.perf_counter()
        time.sleep(max(seconds, 0))
        self.waited_s += time.perf_counter() - started


class PortAudioStream(Stream):
    """`card` is a `SoundCard`. A direction that is not used is not opened, and its rows are zeros."""

    def __init__(self, card: Any, rate: float, listens: bool, plays: bool) -> None:
        sides = [("input", card.input_device)] * listens + [("output", card.output_device)] * plays
        wanted = {kind: card.device if name is None else name for kind, name in sides}
        self._library, self._devices = portaudio.sounddevice(), choose_devices(portaudio.audio_devices(), wanted)
        self._channels = {kind: _channels_of(card, kind, device) for kind, device in self._devices.items()}
        self._name = " and ".join(dict.fromkeys(f"'{device['name']}'" for device in self._devices.values()))
        self._system = next(iter(self._devices.values()))["system"]
        self._asked_s, self._work_rate, self._inputs = card.latency_s, rate, len(card.input_channels)
        self._stream: Any = None
        self._quiet = ExitStack()
        self._quiet.enter_context(libraries_hushed())
        own_rates = [device["sample_rate_hz"] for device in self._devices.values()]
        try:
            with hushed():
                granted = self._open([card.sample_rate_hz] if card.sample_rate_hz else [rate, 48000, *own_rates])
        except BaseException:
            self.close()
            raise
        self.latency_s = max(granted.values())
        self.description = (
            f"{self._name} on {self._system} at {self._rate:g} Hz"
            + f", resampled to {rate:g} Hz" * (self._rate != rate)
            + f", with a latency of {' and '.join(f'{1000 * own:.0f} ms for {kind}' for kind, own in granted.items())}"
        )
        self._up, self._down, self._even = Resample(self._rate / rate), Resample(rate / self._rate), None
        if self._rate != rate:
            self._even = Queue(1 + self._inputs, 2 + int(rate / self._rate))

    def begin(self, lead: int) -> None:
        if self._even:  # Their kernels must compile before the clock counts.
            for resample in (self._up, self._down):
                feed(resample.copy(), np.zeros((1, 64)))
        self._origin = self._rings.taken = self._rings.clock
        self._rings.written = self._origin + round(lead * self._rate / self._work_rate)

    def _open(self, rates: list[float]) -> dict[str, float]:
        """Start at the first rate that works. Gives the latency that each direction was granted."""
        remedy = "choose another device"
        for self._rate in dict.fromkeys(rates):
            try:
                return self._open_patiently()
            except TimeoutError:
                portaudio.abandon(self._library)
                raise CardError(
                    f"{self._name} does not answer; plug it in again, or restart the sound system and this program"
                ) from None
            except self._library.PortAudioError as error:
                reason, code = str(error), _code_of(error)
            if code not in _OF_THE_RATE:
                remedy = "close programs that hold it, or " * (code in _PASSING) + remedy
                break
        else:
            remedy = "check that programs may use it, set another sample_rate_hz, or " + remedy
        raise CardError(f"cannot open {self._name} on {self._system} ({reason}); {remedy}")

    def _open_patiently(self) -> dict[str, float]:
        """Try again only after what may pass. On a busy machine, a stream may end before its first callback."""
        for tries_left in reversed(range(_TRIES)):
            channels = self._channels.get("input", []), self._channels.get("output", [])
            self._rings, self._ended = Rings(round(_QUEUE_S * self._rate), *channels, self._rate), threading.Event()
            try:
                granted = portaudio.on_audio_thread(self._start)
                self._wait_for(round(_SETTLING_S * self._rate), portaudio.PATIENCE_S)
                return granted
            except self._library.PortAudioError as error:
                self._stop()
                if not (tries_left and _code_of(error) in _PASSING):
                    raise
            except CardError:
                if not self._ended.is_set():
                    raise
                self._stop()
            time.sleep(_PAUSE_S)
        raise CardError(f"{self._name} stops as soon as it starts; close other programs, or choose another device")

    def _start(self) -> dict[str, float]:
        library, rings, kinds = self._library, self._rings, tuple(self._devices)
        stream_type, callback = {
            ("input", "output"): (library.RawStream, rings.play_and_hear),
            ("input",): (library.RawInputStream, rings.hear),
            ("output",): (library.RawOutputStream, rings.play),
        }[kinds]
        indexes = [device["index"] for device in self._devices.values()]
        counts = [max(numbers) + 1 for numbers in self._channels.values()]
        self._stream = stream_type(
            self._rate,
            device=indexes if len(kinds) > 1 else indexes[0],
            channels=counts if len(kinds) > 1 else counts[0],
            dtype="float32",
            latency=self._asked_s,
            # WASAPI otherwise takes only its mixer's rate, which may differ between microphone and speaker.
            extra_settings=library.WasapiSettings(auto_convert=True) if "WASAPI" in self._system else None,
            callback=callback,
            finished_callback=self._ended.set,
        )
        self._stream.start()
        return dict(zip(kinds, np.atleast_1d(self._stream.latency).tolist(), strict=True))

    def _wait_for(self, clock: int, patience_s: float) -> None:
        seen, waited = self._rings.clock, 0.0
        while (now := self._rings.clock) < clock:
            if self._ended.is_set():
                raise CardError(f"the device {self._name} went away; plug it in again, and start anew")
            if waited > patience_s:
                raise CardError(f"the device {self._name} froze; plug it in again or restart the sound system")
            self._sleep(0.003)
            # Counted in short steps, so that a pause of this whole process is not blamed on the device.
            seen, waited = now, waited + 0.003 if now == seen else 0.0

    def exchange(self, samples: np.ndarray) -> np.ndarray:
        sent = feed(self._up, samples[None])[0] if self._even else samples
        self._rings.write(sent)
        self._wait_for(self._rings.taken + len(sent), _FROZEN_S + self.latency_s)
        heard = self._rings.read(len(sent))
        if "input" not in self._devices:
            heard = np.pad(heard, ((0, self._inputs), (0, 0)))
        return self._even(feed(self._down, heard), len(samples)) if self._even else heard

    def losses(self) -> Iterator[Loss]:
        while self._rings.losses:
            start, length, cause, skipped_s = self._rings.losses.popleft()
            if start >= self._origin:
                yield Loss((start - self._origin) / self._rate, length / self._rate, cause, skipped_s)

    @property
    def behind_s(self) -> float:
        return (self._rings.clock - self._rings.taken) / self._rate

    def close(self) -> None:
        with self._quiet:
            self._stop()

    def _stop(self) -> None:
        self._rings.written = 0  # The callback now plays silence.
        try:
            with hushed():
                portaudio.on_audio_thread(self._release, 0.6 + self.latency_s)
        except TimeoutError:
            portaudio.abandon(self._library)

    def _release(self) -> None:
        """It looks for the stream only when its turn comes, and so also finds one that opened too late."""
        stream, self._stream = self._stream, None
        if stream is not None:
            with suppress(self._library.PortAudioError):
                stream.abort()
                stream.close()


def _channels_of(card: Any, kind: str, device: Listed) -> list[int]:
    count = device[f"{kind}s"]
    numbers = list(getattr(card, f"{kind}_channels") or range(min(count, 2)))
    if max(numbers) >= count:
        raise CardError(f"'{device['name']}' has {kind} channels 0 to {count - 1}, not {max(numbers)}")
    return numbers


def _code_of(error: Exception) -> int | None:
    return error.args[1] if len(error.args) > 1 else None
