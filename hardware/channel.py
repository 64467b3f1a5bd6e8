"""The sound card as a block in a link."""

from typing import Annotated, Any

import numpy as np
from scipy import signal

from hardware.cards import Device, SimulatedCard, SoundCard
from hardware.session import Session
from hardware.sweeps import LONGEST_DELAY_S
from linksim.core.errors import CardError, LinksimError
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.units import SOUND_RATE, SampleRate
from linksim.core.wire import Wire, delayed, impaired
from linksim.estimation.delay import lag_between

_MARKER_S, _GAP_S, _EARLY_S = 0.06, 0.2, 0.001
_MARKER_DB = -26.0
_CREST_DB = 10.0
_TRIES = 4


class AudioChannel(Role, name="audio_channel"):
    """Send the signal through a real speaker and microphone.

    $$
    y[n] = g m[n + D - d]
    $$

    $m$ is the microphone's signal, $D$ the measured delay from speaker to microphone, and $d$ is 1 ms in samples. The
    gain $g$ restores the input's power. Real samples (..., time) become real samples (..., time), so put `pulse` and
    `upconvert` before it. The response and the phase are unknown, so a receiver needs training and an equalizer.

    Each stream of each call is played as a burst between two chirps, from which $D$ is measured. If the delay jumps or
    sound drops out, the call is played again.

    >>> sound = ls.Upconvert(0.1)(np.ones(4800))
    >>> heard = ls.AudioChannel(simulate=True)(sound)
    >>> heard.shape, round(float(np.var(heard)), 1)
    ((4800,), 1.0)
    """

    rms_db: Annotated[float, about("Level of the signal as played, relative to full scale.", ge=-120, le=-10)] = -30.0
    device: Device = None
    input_device: Device = None
    output_device: Device = None
    input_channel: Annotated[int, about("The microphone's channel, counted from 0.", ge=0)] = 0
    output_channel: Annotated[
        int | None, about("The speaker's channel, counted from 0. Default: the first two.", ge=0)
    ] = None
    latency_s: Annotated[float, about("Latency of the card's buffers.", ge=0.002, le=0.5)] = 0.1
    simulate: Annotated[bool, about("Use a simulated card and room.")] = False
    sample_rate_hz: SampleRate = None

    takes = SAMPLES
    ports = ("power", "sample_rate_hz")

    @property
    def traits(self) -> Traits:
        return Traits(real_time=not self.simulate)

    @property
    def _rate(self) -> float:
        return SOUND_RATE.check(self.sample_rate_hz or self.told.sample_rate_hz or 48000)

    @property
    def delay(self) -> int:
        return round(_EARLY_S * self._rate)

    def describe(self, wire: Wire) -> Wire:
        if wire.antennas > 1:
            raise LinksimError(f"a speaker plays one signal, but {wire.antennas} arrive; use a single antenna")
        self._require_real(wire.is_complex)
        output = impaired(delayed(wire, self.delay)).but(taps=None, textbook=False)
        return output.but(channel_span=(0, (output.channel_span or (0, 1))[1] + 4 * self.delay))

    def advice(self, wire: Wire) -> str:
        return (
            "the card is simulated" if self.simulate else "it is real hardware, so the seed does not fix these counts"
        )

    def _require_real(self, is_complex: bool) -> None:
        if is_complex:
            raise LinksimError("a speaker plays real signals; put a pulse and upconvert before audio_channel")

    def process(self, signal: np.ndarray) -> np.ndarray:
        self._require_real(np.iscomplexobj(signal))
        if not signal.any():
            return np.zeros_like(signal)
        seed, peak_db = int(self.random.uniform(1)[0, 0] * 2**31), max(self.rms_db + _CREST_DB, _MARKER_DB)
        settings: dict[str, Any] = {"level_db": peak_db, "latency_s": self.latency_s}
        if self.simulate:
            card: Any = SimulatedCard(**settings, seed=seed)
        else:
            settings |= {name: getattr(self, name) for name in ("device", "input_device", "output_device")}
            card = SoundCard(**settings, input_channels=self.input_channel, output_channels=self.output_channel)
        bursts = np.clip(signal * 10 ** ((self.rms_db - peak_db) / 20) / np.sqrt(self.told.power), -1, 1)
        for _ in range(_TRIES):
            if (heard := self._play(card, bursts)) is not None:
                return (heard * np.sqrt(np.mean(signal**2) / (np.mean(heard**2) + 1e-300))).astype(signal.dtype)
        raise CardError("the sound keeps dropping out or slipping; raise latency_s, or close other programs")

    def _play(self, card: Any, bursts: np.ndarray) -> np.ndarray | None:
        """What was heard of each burst, or None if the loop did not hold still."""
        rate, length = self._rate, bursts.shape[1]
        times, gap = np.arange(round(_MARKER_S * rate)) / rate, np.zeros(round(_GAP_S * rate))
        chirp = signal.chirp(times, 0.01 * rate, _MARKER_S, 0.4 * rate) * signal.windows.tukey(len(times), 0.2)
        head = np.concatenate([gap, chirp, gap])
        rows = np.hstack([np.tile(head, (len(bursts), 1)), bursts])
        with Session(card, rate) as session:
            heard = session.play(np.concatenate([rows.ravel(), head, np.zeros(round(LONGEST_DELAY_S * rate))]))
        if session.run.interrupted:
            raise KeyboardInterrupt
        matched, period = signal.correlate(heard, chirp, "valid")[len(gap) :], rows.shape[1]
        sizes, reach = np.abs(matched), round(LONGEST_DELAY_S * rate)
        strong = np.flatnonzero(sizes[:reach] > 0.5 * sizes[:reach].max())
        start = int(strong[0] + np.argmax(sizes[strong[0] :][: len(chirp)])) if strong.size else 0
        if not sizes[start] > 12 * np.median(sizes[max(start - len(gap) // 2, 0) : start + 1]):
            raise CardError("the microphone does not hear the speaker; check both with: linksim audio measure")
        starts, width = [float(start)], len(chirp)
        for _ in bursts:
            at = max(round(starts[-1]) - width // 2, 0)
            lag, likeness = lag_between(matched[at:][:width], matched[at + period :][:width], width // 4)
            if likeness < 0.5 or abs(lag) > 1 + 3e-4 * period or session.run.dropouts:
                return None
            starts.append(starts[-1] + period + lag)
        return np.array([heard[round(at) + len(head) - self.delay :][:length] for at in starts[:-1]])
