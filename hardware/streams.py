"""A duplex stream: each exchange queues some samples for the speaker, and gives as many from the card."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from hardware import portaudio
from hardware.rings import Queue, Rings
from linksim.core.basic import Delay
from linksim.core.errors import CardError
from linksim.core.streaming import feed
from linksim.modem.resampling import Resample

_QUEUE_S = 20
_SETTLING_S = 0.3  # A stream's first moments are irregular.
_FROZEN_S = 1.2
_TRIES = 4


class Stream:
    """A perfect loop with no clock, and the base of the others. A sample is played `lead` samples after its turn."""

    description = "simulated"
    waited_s = 0.0

    def __init__(self, rate: float, lead: int, inputs: int, is_paced: bool) -> None:
        self._rate, self._inputs, self._due = rate, inputs, time.monotonic() if is_paced else None
        self._queue = Delay(lead)

    def exchange(self, samples: np.ndarray) -> np.ndarray:
        """What was played and then what was heard, (1 + inputs, time), during the next len(samples) samples."""
        if self._due is not None:
            self._due += len(samples) / self._rate
            self._sleep(self._due - time.monotonic())
        return np.tile(feed(self._queue, samples[None]), (1 + self._inputs, 1))

    def losses(self) -> Iterator[tuple[float, float, str]]:
        """The dropouts since the last call: when and how long in seconds, and why."""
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
    """`card` is a `SoundCard`."""

    def __init__(self, card: Any, rate: float, lead: int) -> None:
        self._library, devices = portaudio.sounddevice(), portaudio.audio_devices()
        names = [card.device if name is None else name for name in (card.input_device, card.output_device)]
        chosen = [portaudio.find_device(devices, *pair) for pair in zip(names, ("input", "output"), strict=True)]
        channels = list(card.input_channels), list(card.output_channels or range(min(chosen[1]["outputs"], 2)))
        for device, kind, numbers in zip(chosen, ("input", "output"), channels, strict=True):
            if max(numbers) >= (count := device[f"{kind}s"]):
                raise CardError(f"'{device['name']}' has {kind} channels 0 to {count - 1}, not {max(numbers)}")
        settings = {"device": [device["index"] for device in chosen], "latency": card.latency_s}
        settings["channels"] = [max(numbers) + 1 for numbers in channels]
        rates = [card.sample_rate_hz] if card.sample_rate_hz else [rate, 48000, *(d["sample_rate_hz"] for d in chosen)]
        self._stream: Any = None
        self._name = " and ".join(dict.fromkeys(f"'{device['name']}'" for device in chosen))
        try:
            with portaudio.hushed():
                self._open(rates, channels, settings)
        except BaseException:
            self.close()
            raise
        self.description = f"{self._name} at {self._rate:g} Hz" + f", resampled to {rate:g} Hz" * (self._rate != rate)
        self._up, self._down, self._even = Resample(self._rate / rate), Resample(rate / self._rate), None
        if self._rate != rate:
            self._even = Queue(1 + len(channels[0]), 2 + int(rate / self._rate))
        self._origin = self._rings.taken = self._rings.clock
        self._rings.written = self._origin + round(lead * self._rate / rate)

    def _open(self, rates: list[float], channels: tuple[list[int], list[int]], settings: dict[str, Any]) -> None:
        reason = ""
        for self._rate in dict.fromkeys(rates):
            for _ in range(_TRIES):  # On a busy machine, a stream may end before its first callback.
                self._rings = Rings(round(_QUEUE_S * self._rate), *channels)
                try:
                    portaudio.patiently(lambda: self._start(settings))
                    self._wait_for(round(_SETTLING_S * self._rate), portaudio.PATIENCE_S)
                    return
                except TimeoutError:
                    portaudio.abandon()
                    raise CardError(
                        f"{self._name} does not answer; plug it in again, or restart the sound system"
                    ) from None
                except self._library.PortAudioError as error:
                    reason = str(error.args[0])
                except CardError:
                    if self._stream.active:
                        raise
                    reason = "it stops as soon as it starts"
                self.close()
        raise CardError(f"cannot open {self._name} ({reason}); close programs that hold it, or choose another device")

    def _start(self, settings: dict[str, Any]) -> None:
        self._stream = self._library.Stream(self._rate, dtype="float32", callback=self._rings.callback, **settings)
        self._stream.start()

    def _wait_for(self, clock: int, patience_s: float = _FROZEN_S) -> None:
        seen, waited = self._rings.clock, 0.0
        while (now := self._rings.clock) < clock:
            self._sleep(0.003)
            # Counted in short steps, so that a pause of this whole process is not blamed on the device.
            seen, waited = now, waited + 0.003 if now == seen else 0.0
            if not self._stream.active:
                raise CardError(f"the device {self._name} went away; plug it in again, and start anew")
            if waited > patience_s:
                raise CardError(f"the device {self._name} froze; plug it in again or restart the sound system")

    def exchange(self, samples: np.ndarray) -> np.ndarray:
        sent = feed(self._up, samples[None])[0] if self._even else samples
        self._rings.write(sent)
        self._wait_for(self._rings.taken + len(sent))
        heard = self._rings.read(len(sent))
        return self._even(feed(self._down, heard), len(samples)) if self._even else heard

    def losses(self) -> Iterator[tuple[float, float, str]]:
        while self._rings.losses:
            start, length, cause = self._rings.losses.popleft()
            if start >= self._origin:
                yield (start - self._origin) / self._rate, length / self._rate, cause

    @property
    def behind_s(self) -> float:
        return (self._rings.clock - self._rings.taken) / self._rate

    def close(self) -> None:
        self._rings.written, stream, self._stream = 0, self._stream, None  # The callback now plays silence.
        try:
            with suppress(self._library.PortAudioError), portaudio.hushed():
                portaudio.patiently(lambda: stream and (stream.abort(), stream.close()), 0.6)
        except TimeoutError:
            portaudio.abandon()
