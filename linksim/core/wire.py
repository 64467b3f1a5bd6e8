"""What is known about the signal on a wire. Blocks are told these facts on named ports."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, Self

import numpy as np

from linksim.core.moving_taps import MovingTaps
from linksim.core.signals import ANY


@dataclass(frozen=True, eq=False)
class Wire:
    """Facts about one signal. Each block turns those of its input into those of its output in `Block.describe`.

    The fields that a block can be told are listed under "Ports" in docs/blocks.md.

    >>> ls.Wire().filtered([0.6, 0.8], delay=1).signal_delay
    1
    """

    kind: str = ANY
    constellation: Any = None
    transmitter: tuple[Any, ...] = ()
    code: tuple[Any, ...] = ()
    frame_length: int | None = None
    pulse: np.ndarray | None = None
    training: np.ndarray | None = None
    taps: np.ndarray | None = None
    moving_taps: MovingTaps | None = None
    channel_span: tuple[int, int] | None = None
    delay_profile: np.ndarray | None = None  # Only with pulses or fading, whose tails a receiver may neglect.
    doppler: float | None = None
    noise_variance: float | None = None
    signal_delay: int = 0
    delay_uncertainty: int | None = 0  # None in a recording, where the signal may begin anywhere.
    preamble: int = 0
    power: float = 1.0
    bits_per_sample: Fraction | None = None
    samples_per_symbol: Fraction = Fraction(1)
    occupancy: float = 1.0
    sample_rate_hz: float | None = None
    bandwidth: float | None = None
    carrier: float | None = None
    precision: type = np.float64
    prior: np.ndarray | None = None
    is_complex: bool = False
    textbook: bool = True  # Only symbols, a linear channel and then white noise so far, so theory applies.
    _assumed: bool = False  # The last block did not say what it does to power and taps.
    _ambiguity: int = 0  # After a blind receiver: by how many symbols its delay may be off. Its phase may be too.
    _impairments: frozenset[str] = frozenset()  # What the taps leave out: "rotation", "phase", "timing", "other".
    _locked: frozenset[str] = frozenset()  # What a loop holds: "phase" or "gain".
    _variances: tuple[Any, ...] = ()  # See variances.py.
    _slots: tuple[int, int] | None = None  # Symbols in a burst, and from one burst to the next on the air.

    @property
    def _main_tap(self) -> Any:
        """The tap at `signal_delay`; 0 if there is none, or if the taps are unknown."""
        return 0.0 if self.taps is None else self.taps[self.signal_delay :][:1].sum()

    @property
    def _tap_powers(self) -> np.ndarray | None:
        if self.moving_taps is not None:
            return self.moving_taps.profile
        return None if self.taps is None else np.abs(self.taps) ** 2

    def but(self, **changes: Any) -> Self:
        """A copy with some facts changed. New `taps`, or None for unknown ones, replace moving ones too."""
        implied: dict[str, Any] = {"moving_taps": None, "delay_profile": None} if "taps" in changes else {}
        return replace(self, **(implied | changes))

    def _overridden(self, facts: dict[str, Any]) -> Self:
        """A copy with the facts that a user gave. Given taps imply their span."""
        implied: dict[str, Any] = {}
        if "taps" in facts:
            implied = {"channel_span": span_of(facts["taps"])}
        elif "moving_taps" in facts:
            implied = {"channel_span": span_of(facts["moving_taps"].profile), "taps": None}
        return self.but(**(implied | facts))

    def retimed(self, rate: Fraction | int, delay: int) -> Self:
        """The facts after a block with `rate` outputs for each input, which adds `delay` output samples."""
        return self.but(
            signal_delay=round(self.signal_delay * rate) + delay,
            preamble=round(self.preamble * rate),
            frame_length=self.frame_length and math.ceil(self.frame_length * rate),
            bits_per_sample=None if self.bits_per_sample is None else self.bits_per_sample / rate,
            samples_per_symbol=self.samples_per_symbol * rate,
            sample_rate_hz=self.sample_rate_hz and self.sample_rate_hz * rate,
            doppler=self.doppler and self.doppler / rate,
            bandwidth=self.bandwidth and min(self.bandwidth / rate, 0.5),
        )

    def filtered(self, taps: Any, delay: int = 0) -> Self:
        """The facts after a fixed filter whose main path is `delay` samples late."""
        taps = np.asarray(taps)
        energy = float(np.vdot(taps, taps).real)
        output = self._reshaped(lambda response: np.convolve(response, taps), delay)
        return output.but(
            noise_variance=self.noise_variance and self.noise_variance * energy,
            is_complex=self.is_complex or np.iscomplexobj(taps),
        )._after_filter(self, np.abs(taps) ** 2, delay)

    def equalized(self, delay: int, rate: Fraction | int = 1) -> Self:
        """The facts after an equalizer that adds `delay` symbols: symbols at unit gain, with some noise left."""
        output = self.retimed(rate, delay)
        late = output.signal_delay
        noise = self.noise_variance and self.noise_variance / self.power * rate
        taps = np.append(np.zeros(late), 1.0)
        return output.but(taps=taps, channel_span=(late, late + 1), doppler=None, power=1.0, noise_variance=noise)

    def _impaired(self, kind: str = "other") -> Self:
        return self.but(_impairments=self._impairments | {kind})

    def _repaired(self, kind: str) -> Self:
        return self.but(_impairments=self._impairments - {kind})

    def _begun(self) -> Self:
        """If nothing came before, the channel begins here."""
        return self.but(taps=np.ones(1)) if self.channel_span is None and not self._assumed else self

    def _delayed(self, samples: int) -> Self:
        """The facts after a pure delay, which leaves the noise white."""
        return self.filtered(np.append(np.zeros(samples), 1.0), samples).but(textbook=self.textbook)

    def _upsampled(self, factor: int) -> Self:
        """The facts after factor - 1 zeros behind each sample."""
        taps = None if self.taps is None else np.kron(self.taps, np.eye(factor)[0])[: (len(self.taps) - 1) * factor + 1]
        return self.retimed(factor, 0).but(
            taps=taps,
            channel_span=None if taps is None else span_of(taps),
            power=self.power / factor,
            textbook=self.textbook and not self.noise_variance,
        )

    def _moved(self, channel: MovingTaps, delay: int) -> Self:
        """The facts after a channel that changes."""
        if self.moving_taps is not None:
            moving: MovingTaps | None = self.moving_taps.then(channel)
        else:
            moving = None if self.taps is None else channel.reshaped(partial(np.convolve, self.taps))
        output = self.but(taps=None, moving_taps=moving, delay_profile=moving and moving.reach)
        return output._after_filter(self, channel.profile, delay)

    def _reshaped(self, change: Callable[[np.ndarray], np.ndarray], delay: int = 0, stride: int = 1) -> Self:
        """A copy whose response, fixed or moving, has been through the linear `change`."""
        if self.moving_taps is not None:
            output = self.but(moving_taps=self.moving_taps.reshaped(change, delay, stride))
        else:
            output = self.but(taps=None if self.taps is None else change(self.taps))
        if self.delay_profile is None:
            return output
        if output._tap_powers is None:  # Only the statistics are known.
            return output.but(delay_profile=np.abs(change(np.sqrt(self.delay_profile))) ** 2)
        return output.but(delay_profile=output.moving_taps.reach if output.moving_taps else output._tap_powers)

    def _after_filter(self, before: "Wire", own_powers: np.ndarray, delay: int) -> Self:
        """Power, main path and span, once the response holds a filter whose taps have `own_powers`."""
        old, new, main = before._tap_powers, self._tap_powers, before.signal_delay + delay
        gain = own_powers.sum() if old is None or new is None else new.sum() / old.sum()
        if new is not None and np.count_nonzero(own_powers) > 1 and new[main:][:1].sum() < 0.998 * new.max():
            main = int(np.argmax(new))  # The peak of two filters in a row need not be the sum of theirs.
        (first, end), (own_first, own_end) = before.channel_span or (0, 1), span_of(own_powers)
        return self.but(
            signal_delay=main,
            power=before.power * float(gain),
            channel_span=(first + own_first, end + own_end - 1),
            textbook=before.textbook and not before.noise_variance,
        )._respanned()

    def _span(self) -> tuple[int, int] | None:
        """The span of the response, if that is known."""
        if self.delay_profile is None:
            return None if self.taps is None else span_of(self.taps)
        # Such tails never end. Those left out add 1% to the noise, but hold from 0.01% to 1% of the energy.
        spare = np.clip(0.01 * (self.noise_variance or 0) / self.power, 1e-4, 1e-2) / 2
        first, last = np.searchsorted(np.cumsum(self.delay_profile) / self.delay_profile.sum(), [spare, 1 - spare])
        return min(int(first), self.signal_delay), max(int(last), self.signal_delay) + 1

    def _respanned(self) -> Self:
        return self.but(channel_span=self._span() or self.channel_span)


def span_of(taps: np.ndarray) -> tuple[int, int]:
    """The index of the first nonzero tap, and one past that of the last."""
    nonzero = np.flatnonzero(taps)
    return int(nonzero[0]), int(nonzero[-1]) + 1


def strongest_run(powers: np.ndarray, length: int) -> int:
    """Where the `length` successive taps that hold the most power begin."""
    sums = np.convolve(np.pad(powers, (0, max(length - len(powers), 0))), np.ones(length), "valid")
    return int(np.argmax(sums > sums.max() * (1 - 1e-9)))
