"""What the two ends' oscillators get wrong: carrier, clock and phase noise."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.interpolation import Resampler
from linksim.core.oscillator import Oscillator, complex_type, tone
from linksim.core.parameters import Declared, about
from linksim.core.random import Seed
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.units import SampleRate, only_one, sample_rate_of
from linksim.core.wire import Wire, delayed, impaired

_REACH = 12
PerSymbol = Annotated[float | None, about("The offset as a share of the symbol rate.")]


class Shifted(Role):
    """Base of the blocks with a frequency offset, in any of three units."""

    _: KW_ONLY
    cycles_per_symbol: PerSymbol = None
    cycles_per_sample: Annotated[float | None, about("The offset as a share of the sample rate.")] = None
    offset_hz: Annotated[float | None, about("The offset in hertz.")] = None
    sample_rate_hz: SampleRate = None

    takes = SAMPLES
    ports = ("samples_per_symbol", "sample_rate_hz")  # type: tuple[str, ...]

    def check(self) -> None:
        only_one(self, "cycles_per_symbol", "cycles_per_sample", "offset_hz")

    @cached_property
    def _frequency(self) -> float:
        """In cycles per sample."""
        frequency = self.cycles_per_sample or (self.cycles_per_symbol or 0.0) / self.told.samples_per_symbol
        frequency = self.offset_hz / sample_rate_of(self, "offset_hz") if self.offset_hz else frequency
        if abs(frequency) > 0.5:
            raise LinksimError(f"the offset is {frequency:.3g} of the sample rate and would alias; keep it within 0.5")
        return frequency


class _Drifting(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    drift_per_symbol: Annotated[
        float | None, about("By how much the offset grows in each symbol, as a share of the symbol rate.", ge=-1, le=1)
    ] = None
    drift_hz_per_s: Annotated[float | None, about("By how many hertz the offset grows in a second.")] = None


class CarrierOffset(Shifted, _Drifting, name="carrier_offset"):
    r"""A carrier frequency offset, which may drift, and a phase offset.

    $$
    y[n] = x[n] e^{j (2 \pi f n + \pi r n^2 + \theta)}
    $$

    Here $f$ is the offset in cycles per sample, which you may give in any of three units, and $\theta$ is `phase_deg`.
    The drift $r$, in cycles per sample squared, makes the offset $f + r n$, as a passing satellite does. In a link it
    starts anew in each frame. Receivers are not given the offset, not even with `channel = "known"`. Samples
    (..., time) become complex samples (..., time).

    >>> ls.CarrierOffset(cycles_per_symbol=0.25)([1.0, 1.0, 1.0]).round()
    array([ 1.+0.j,  0.+1.j, -1.+0.j])
    """

    cycles_per_symbol: PerSymbol = None
    phase_deg: Annotated[float | Literal["random"], about("The phase at the start, or a new one in each stream.")] = 0.0
    seed: Seed = None

    def check(self) -> None:
        super().check()
        only_one(self, "drift_per_symbol", "drift_hz_per_s")

    @cached_property
    def _drift(self) -> float:
        """In cycles per sample squared."""
        if not self.drift_hz_per_s:
            return (self.drift_per_symbol or 0.0) / float(self.told.samples_per_symbol) ** 2
        drift = self.drift_hz_per_s / sample_rate_of(self, "drift_hz_per_s") ** 2
        if abs(drift) > 1:
            raise LinksimError("the offset would drift by more than the sample rate in a sample; lower drift_hz_per_s")
        return drift

    def describe(self, wire: Wire) -> Wire:
        output = wire.but(is_complex=True, sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)
        if any((self._frequency, self._drift)):
            return impaired(output, "phase")
        return impaired(output, "rotation") if self.phase_deg else output

    def advice(self, wire: Wire) -> str:
        if self.cycles_per_symbol and any(hasattr(block, "subcarriers") for block in wire.transmitter):
            return "with ofdm, cycles_per_symbol counts the FFT's samples; one subcarrier spacing is 1 / subcarriers"
        return ""

    def start(self, streams: int, dtype: np.dtype) -> None:
        turns = self.random.common.uniform(1) if self.phase_deg == "random" else np.array(self.phase_deg / 360)
        self._phasors = np.exp(2j * np.pi * turns).astype(complex_type(dtype))
        self._oscillator, self._time = Oscillator(self._frequency, dtype), 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        carrier = self._oscillator(signal.shape[1])
        if self._drift:
            times = self._time + np.arange(signal.shape[1], dtype=float)
            carrier = carrier * tone(self._drift / 2, times**2).astype(carrier.dtype)
        self._time += signal.shape[1]
        return signal * (carrier * self._phasors)


class ClockOffset(Role, name="clock_offset"):
    r"""A sampling clock offset and a timing offset.

    $$
    y[n] = x((1 + \epsilon) n - \tau)
    $$

    Here $\epsilon$ is `ppm` over a million, and $\tau$ is the delay in samples. A windowed sinc interpolates between
    the samples. It is accurate up to 0.4 cycles per sample, so the signal should be oversampled.

    The sinc adds 12 samples of delay. Receivers know those, but only an upper bound on $\tau$. Samples (..., time)
    become samples (..., about time): a fast sender gives slightly fewer.

    >>> ls.ClockOffset(delay_symbols=0.5).run(np.arange(100.0))[50].round(3)
    np.float64(49.5)
    """

    ppm: Annotated[float, about("By how much the sender's clock is fast, in parts per million.", ge=-5e4, le=5e4)] = 0.0
    delay_symbols: Annotated[float, about("A fixed delay.", ge=0, le=1e4)] = 0.0
    random_delay_symbols: Annotated[
        float, about("Each stream is later still, by up to this much; 1 makes the timing unknown.", ge=0, le=1e4)
    ] = 0.0
    seed: Seed = None

    takes = SAMPLES
    delay = _REACH
    ports = ("samples_per_symbol",)

    @property
    def _longest(self) -> float:
        return self.delay_symbols + self.random_delay_symbols

    def describe(self, wire: Wire) -> Wire:
        output = delayed(wire, _REACH)
        if not (self.ppm or self._longest):
            return output
        uncertainty = None if wire.delay_uncertainty is None else wire.delay_uncertainty + math.ceil(self._longest)
        return impaired(output, "timing").but(delay_uncertainty=uncertainty)

    def advice(self, wire: Wire) -> str:
        # OFDM's empty outer subcarriers leave room to interpolate, as a pulse does.
        if wire.samples_per_symbol < 2 and wire.occupancy > 0.82:
            return "it cannot interpolate a signal with one sample for each symbol; add a pulse"
        return ""

    def backlog(self, length: int) -> int:
        return math.ceil(self._longest * self.told.samples_per_symbol + 1.1e-6 * abs(self.ppm) * length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        lateness = self.delay_symbols + self.random_delay_symbols * self.random.common.uniform(1)[:, 0]
        samples = float(self.told.samples_per_symbol)
        self._resampler = Resampler(1 + self.ppm / 1e6, 2 * _REACH, 0.5, lateness * samples, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._resampler(signal)


class PhaseNoise(Block, name="phase_noise"):
    r"""The phase noise of an oscillator.

    $$
    y[n] = x[n] e^{j \phi[n]}, \quad \phi[n] = \phi[n - 1] + w[n]
    $$

    The Gaussian steps $w$ have the variance $2 \pi B$, where $B$ is the linewidth in cycles per sample. This is a
    free-running oscillator, whose spectrum is Lorentzian. With `rms_deg` it is a phase-locked one: $\phi$ is pulled
    back towards 0, so that it keeps that rms value. Samples (..., time) become complex samples (..., time).

    >>> phases = np.angle(ls.PhaseNoise(linewidth=1e-4, rms_deg=5, seed=1)(np.ones(100_000)), deg=True)
    >>> round(float(phases.std()))
    5
    """

    linewidth: Annotated[
        float | None, about("The spectral line's full width at half power, in cycles per sample.", ge=0, le=0.5)
    ] = None
    linewidth_hz: Annotated[float | None, about("The linewidth in hertz.", ge=0)] = None
    rms_deg: Annotated[float | None, about("Holds the phase to this rms value.", gt=0, le=360)] = None
    sample_rate_hz: SampleRate = None
    seed: Seed = None

    takes = SAMPLES
    ports = ("sample_rate_hz",)

    def check(self) -> None:
        if not only_one(self, "linewidth", "linewidth_hz"):
            raise LinksimError("phase_noise needs linewidth, in cycles per sample, or linewidth_hz")

    @cached_property
    def _step_variance(self) -> float:
        hertz = self.linewidth_hz
        return 2 * np.pi * (hertz / sample_rate_of(self, "linewidth_hz") if hertz else self.linewidth or 0.0)

    def describe(self, wire: Wire) -> Wire:
        output = wire.but(is_complex=True, sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)
        return impaired(output, "phase") if self._step_variance or self.rms_deg else output

    def start(self, streams: int, dtype: np.dtype) -> None:
        rms = math.radians(self.rms_deg or 0)
        self._memory = math.exp(-self._step_variance / (2 * rms**2)) if rms else 1.0
        self._deviation = rms * math.sqrt(1 - self._memory**2) if rms else math.sqrt(self._step_variance)
        self._state = self._memory * rms * self.random.common.normal(1).astype(float)

    def process(self, signal: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter  # Slow to import.

        phases = self.random.common.normal(signal.shape[1]).astype(float)
        if phases.size:
            phases, self._state = lfilter([self._deviation], [1, -self._memory], phases, zi=self._state)
        return signal * np.exp(1j * phases).astype(complex_type(signal.dtype))
