"""Timing jitter of a transmitter's edges or a receiver's sampling instants."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.interpolation import interpolation_table, row_for
from linksim.core.parameters import about
from linksim.core.random import Seed
from linksim.core.records import TimingJitter
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import FILTERED, Traits
from linksim.core.units import only_one
from linksim.core.wire import Wire, delayed, impaired
from linksim.kernels import simd
from linksim.kernels.jit import kernel
from linksim.modem.resampling import whole_samples_per_symbol

_DEVIATIONS = 8  # Random jitter is cut off here, at a probability of 1e-15.
_LINEAR_ROWS = 2049


class Jitter(Role, name="jitter"):
    r"""Random, dual-Dirac and sinusoidal timing jitter.

    $$
    \tau[m] = \sigma g[m] + A_{DD} b[m] + A_{SJ} \sin(2 \pi f m + \theta)
    $$

    The waveform around symbol $m$ is delayed by $\tau[m]$ unit intervals (UI). Here $g$ is Gaussian, $b$ is +1 or -1,
    and both are drawn anew for each symbol. $\sigma$ is `random_ui`, $A_{DD}$ is `dual_dirac_ui`, and $A_{SJ}$ is
    `sinusoidal_ui`. The phase $\theta$ is random in each stream.

    Straight after a rectangular pulse it moves the edges, as a transmitter's clock does. Anywhere else it moves the
    instants at which the symbols are sampled, as a receiver's clock does. Samples (..., time) keep their shape.

    >>> ramp = np.arange(400.0) / 4  # The time in UI.
    >>> moved = ls.Jitter(dual_dirac_ui=0.1, seed=1).run(ramp, samples_per_symbol=4)
    >>> np.unique((moved - ramp)[20:-20].round(2))
    array([-0.1,  0.1])
    """

    random_ui: Annotated[float, about("The rms value of the Gaussian jitter.", ge=0, le=0.5)] = 0.0
    dual_dirac_ui: Annotated[
        float, about("How far each of the two Diracs lies from the middle: half the peak-to-peak value.", ge=0, le=0.5)
    ] = 0.0
    sinusoidal_ui: Annotated[
        float, about("The amplitude of the sinusoidal jitter: half the peak-to-peak value.", ge=0, le=100)
    ] = 0.0
    frequency_hz: Annotated[float | None, about("The frequency of the sinusoidal jitter.", gt=0)] = None
    cycles_per_symbol: Annotated[float | None, about("That frequency as a share of the symbol rate.", gt=0, le=0.5)] = (
        None
    )
    seed: Seed = None

    takes = SAMPLES
    ports = ("samples_per_symbol", "sample_rate_hz", "signal_delay")
    traits = Traits(needs=(FILTERED,), blind=True)

    def check(self) -> None:
        if not only_one(self, "frequency_hz", "cycles_per_symbol") and self.sinusoidal_ui:
            raise LinksimError("sinusoidal jitter needs a frequency; give frequency_hz or cycles_per_symbol")

    @cached_property
    def _stride(self) -> int:
        if (stride := whole_samples_per_symbol(self)) < 2:
            raise LinksimError(
                "jitter moves a waveform, and there is one sample for each symbol here; list it after a pulse and "
                "before the blocks that sample. On its own, call it with samples_per_symbol=..."
            )
        return stride

    @cached_property
    def _frequency(self) -> float:
        """In cycles per symbol."""
        if self.frequency_hz is None:
            return self.cycles_per_symbol or 0.0
        if not self.told.sample_rate_hz:
            raise LinksimError("frequency_hz needs the symbol rate; give the pulse symbol_rate_hz")
        frequency = self.frequency_hz * self._stride / self.told.sample_rate_hz
        if frequency > 0.5:
            raise LinksimError(
                f"frequency_hz is {frequency:.3g} of the symbol rate and would alias; keep it within 0.5"
            )
        return frequency

    @cached_property
    def _edge(self) -> int | None:
        """The sample of each symbol at which the waveform steps, if it is flat in between."""
        taps = wire_at(self).taps
        if taps is None or wire_at(self).noise_variance:
            return None
        steps = np.abs(np.diff(taps, prepend=0, append=0))
        phases = np.unique(np.flatnonzero(steps > 1e-9 * steps.max()) % self._stride)
        return int(phases[0]) if len(phases) == 1 else None

    @property
    def _window(self) -> int:
        """The samples that one interpolated value takes. A straight line keeps a step's area, and does not ring."""
        if self._edge is not None:
            return 2
        wire = wire_at(self)
        is_smooth = self._stride >= 8 and (wire.response.is_colored or not wire.noise_variance)
        return 8 if is_smooth else 24

    @property
    def _reach(self) -> int:
        """The most samples by which the waveform moves."""
        return math.ceil((_DEVIATIONS * self.random_ui + self.dual_dirac_ui + self.sinusoidal_ui) * self._stride)

    @property
    def delay(self) -> int:
        return self._reach + self._window // 2

    def describe(self, wire: Wire) -> Wire:
        output, sizes = delayed(wire, self.delay), (self.random_ui, self.dual_dirac_ui, self.sinusoidal_ui)
        own = TimingJitter(*sizes, self._frequency, self._edge is not None)
        output = output.but(jitter=(*wire.synchronization.jitter, own))
        if self.sinusoidal_ui < 0.5:
            return impaired(output).but(textbook=False) if any(sizes) else output
        # The symbols wander past their neighbours' instants, so a loop must follow them.
        uncertainty = None if wire.delay_uncertainty is None else wire.delay_uncertainty + math.ceil(self.sinusoidal_ui)
        return impaired(output, "timing").but(textbook=False, delay_uncertainty=uncertainty)

    def backlog(self, length: int) -> int:
        return self._reach

    def start(self, streams: int, dtype: np.dtype) -> None:
        stride, center = self._stride, self.told.signal_delay if self._edge is None else self._edge
        real = np.finfo(dtype).dtype
        self._table = _linear_table(real) if self._window == 2 else interpolation_table(self._window, 0.5, real)
        self._history = np.zeros((streams, 2 * self._reach + self._window - 1), dtype)
        self._turns, self._symbols = self.random.uniform(1), 0
        self._shifts = self._draw(1)  # That of the symbol which is under way,
        self._done = (stride // 2 - center - self.delay) % stride  # and how many of its samples are past.

    def _draw(self, count: int) -> np.ndarray:
        """The next symbols' delays, in samples: shape (streams, count)."""
        shifts = np.zeros((len(self._turns), count))
        if self.random_ui and count:
            shifts += self.random_ui * self.random.normal(count).clip(-_DEVIATIONS, _DEVIATIONS)
        if self.dual_dirac_ui and count:
            shifts += self.dual_dirac_ui * (1.0 - 2.0 * self.random.bits(count))
        if self.sinusoidal_ui:
            angles, phases = 2 * np.pi * self._frequency * (self._symbols + np.arange(count)), 2 * np.pi * self._turns
            shifts += self.sinusoidal_ui * (np.sin(angles) * np.cos(phases) + np.cos(angles) * np.sin(phases))
        self._symbols += count
        return shifts * self._stride

    def process(self, signal: np.ndarray) -> np.ndarray:
        count, done = divmod(self._done + signal.shape[1], self._stride)
        shifts = np.concatenate([self._shifts, self._draw(count)], axis=1)
        samples, output = np.concatenate([self._history, signal], axis=1), np.empty_like(signal)
        places = np.clip(self._reach - shifts, 0, 2 * self._reach)
        _interpolate(samples, places, self._stride, self._done, self._table, output)
        self._history, self._shifts, self._done = samples[:, signal.shape[1] :].copy(), shifts[:, -1:].copy(), done
        return output


def _linear_table(dtype: np.dtype) -> np.ndarray:
    fractions = np.linspace(0, 1, _LINEAR_ROWS)
    return np.stack([1 - fractions, fractions], axis=1).astype(dtype)


@kernel
def _interpolate(
    samples: np.ndarray, places: np.ndarray, stride: int, done: int, table: np.ndarray, output: np.ndarray
) -> None:
    """The window for output n begins at sample n, plus the place of the symbol that n belongs to."""
    for stream in range(len(output)):
        for symbol in range(places.shape[1]):
            whole = int(places[stream, symbol])
            row, start = row_for(table, places[stream, symbol] - whole), symbol * stride - done
            end = min(start + stride, output.shape[1])
            for time in range(max(start, 0), end, simd.width(output)):
                total = simd.filled(output, 0)
                for tap in range(table.shape[1]):
                    values = simd.load_first(samples, (stream, time + whole + tap), end - time)
                    total = simd.fma(values, simd.item(table, row * table.shape[1] + tap), total)
                simd.store_first(output, (stream, time), total, end - time)
