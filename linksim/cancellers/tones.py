"""Removing tones: of a known frequency, or whichever there are."""

from typing import Annotated, Any, Literal

import numpy as np

from linksim.adaptive.filters import Predictor
from linksim.adaptive.lms import NLMS
from linksim.adaptive.structure import MAX_WEIGHTS, RuleParameter
from linksim.cancellers.base import SoundBlock, require_real, require_sound
from linksim.cancellers.hum_guide import HumGuide
from linksim.core.errors import LinksimError
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Parsed, about
from linksim.kernels.jit import kernel, subroutine

_MOST_ORDERS = 200
_LEVEL_S = 0.02
_REACH = 0.01  # The share by which the notches may stray from where the hum was last found.
_ASTRAY_HZ = 0.05


def _parse_orders(value: Any) -> np.ndarray:
    if isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= _MOST_ORDERS:
        return np.arange(1.0, value + 1)
    if np.ndim(value) != 1:
        raise LinksimError(f"give a count from 1 to {_MOST_ORDERS}, or a list such as [1, 1.5, 2]")
    return np.unique(parse_reals(value, 0.01, 1000, _MOST_ORDERS))


Frequency = Annotated[
    float | None, about("The fundamental frequency. With None, it comes sample by sample on a further input.", gt=0)
]
Orders = Annotated[
    Any,
    Parsed(_parse_orders, "a count of harmonics, or a list of orders such as [1, 1.5, 2]"),
    about("The multiples of the frequency to cancel. Those above half the sample rate are skipped."),
]
Bandwidth = Annotated[float, about("Width of each notch. Wider ones settle sooner, in about 2 / width.", gt=0, le=100)]


def check_tones(block: Any) -> None:
    """Refuse tones that cannot be sampled, or whose notches overlap."""
    if block.frequency_hz is None:
        return
    if block.frequency_hz * block.orders[0] >= block.sample_rate_hz / 2:
        raise LinksimError(
            f"no tone lies below half the sample rate of {block.sample_rate_hz:g} Hz; lower frequency_hz"
        )
    spacing = block.frequency_hz * np.diff(block.orders, prepend=0).min()
    if block.bandwidth_hz > spacing / 2:
        raise LinksimError(f"the tones are {spacing:g} Hz apart, so bandwidth_hz must be {spacing / 2:g} at most")


def cycles_per_sample(block: Any, given: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    """The frequency at each sample, from the input `given` if there is one."""
    return (given[0].astype(float) if given else np.full(shape, float(block.frequency_hz))) / block.sample_rate_hz


class ToneCanceller(SoundBlock, name="tone_canceller"):
    r"""Remove mains hum or engine orders with adaptive notch filters.

    $$
    e[n] = x[n] - \sum_k (a_k \cos(k \phi[n]) + b_k \sin(k \phi[n]))
    $$

    LMS adapts $a_k$ and $b_k$, which puts a narrow notch at each order $k$. The phase $\phi$ advances at
    `frequency_hz`, or at a frequency in hertz that comes on a second input, such as a tachometer's. The block finds and
    follows tones that are off by up to `tolerance`, or by 1% from a tachometer.

    The notches start wide. They narrow while the remaining sound is well above its quietest level, which spares speech.
    Inputs and output have the shape (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, example 5.22.

    >>> hum = np.sin(2 * np.pi * 150.2 * np.arange(64000) / 16000)
    >>> bool(np.var(ls.ToneCanceller(50)(hum)[-8000:]) < 1e-4)
    True
    """

    frequency_hz: Frequency = 50.0
    orders: Orders = 20
    bandwidth_hz: Bandwidth = 1.0
    tolerance: Annotated[float, about("By what share the true frequency may differ.", ge=0, le=0.1)] = 0.05

    def check(self) -> None:
        check_tones(self)
        if np.pi * self.bandwidth_hz * len(self.orders) > 0.5 * self.sample_rate_hz:
            raise LinksimError("so many wide notches would be unstable; give fewer orders or a smaller bandwidth_hz")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("signal", "frequency_hz") if self.frequency_hz is None else ("signal",)

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_real(self, dtype)
        self._weights, self._phasors = np.zeros((2, streams, len(self.orders)), complex)
        self._phasors += 1
        self._turns, self._loops = np.zeros_like(self._weights), np.zeros((streams, 8))
        self._guides, self._waiting = [], np.zeros((streams, 0))
        if self.frequency_hz is not None and self.tolerance:
            settings = self.sample_rate_hz, self.frequency_hz, self.orders, self.tolerance
            self._guides = [HumGuide(*settings) for _ in range(streams)]

    def process(self, signal: np.ndarray, *frequency_hz: np.ndarray) -> np.ndarray:
        require_sound(self, signal, *frequency_hz)
        if not self._guides:
            return self._remove(signal, *frequency_hz)
        interval, pieces = self._guides[0].interval, []
        for piece in np.hsplit(signal, range(interval - self._waiting.shape[1], signal.shape[1], interval)):
            pieces.append(self._remove(piece))
            self._waiting = np.hstack([self._waiting, piece])
            if self._waiting.shape[1] == interval:
                self._steer()
        return np.hstack(pieces)

    def _steer(self) -> None:
        """Give each stream's loop the hum's frequency and slope. A locked loop keeps its own, finer frequency."""
        assert self.frequency_hz is not None  # With a tachometer there are no guides.
        for guide, sound, loop in zip(self._guides, self._waiting, self._loops, strict=True):
            found = guide(sound)
            loop[7] = found[1] / self.frequency_hz / self.sample_rate_hz if found else 0
            if found:
                loop[6] = found[0] / self.frequency_hz - 1
                if abs(loop[6] - loop[0]) * self.frequency_hz > _ASTRAY_HZ:
                    loop[0] = loop[6]
        self._waiting = self._waiting[:, :0]

    def _remove(self, signal: np.ndarray, *frequency_hz: np.ndarray) -> np.ndarray:
        output, step = np.empty(signal.shape), 2 * np.pi * self.bandwidth_hz / self.sample_rate_hz
        settings = float(self.tolerance), 1 / (_LEVEL_S * self.sample_rate_hz), np.diff(self.orders, prepend=0).min()
        for stream, cycles in enumerate(cycles_per_sample(self, frequency_hz, signal.shape)):
            state = (part[stream] for part in (self._weights, self._phasors, self._turns, self._loops))
            _notch(signal[stream].astype(float), cycles, self.orders, step, *settings, *state, output[stream])
        return output.astype(signal.dtype, copy=False)


@subroutine
def tune(orders: np.ndarray, cycles: float, phasors: np.ndarray, turns: np.ndarray) -> int:
    """Set each order's turn for one sample, renormalise its phasor, and count the orders that can be sampled."""
    count = 0
    for index, order in enumerate(orders):
        turns[index] = np.exp(2j * np.pi * order * cycles)
        phasors[index] /= abs(phasors[index])
        count += abs(order * cycles) < 0.5
    return count


@kernel
def _notch(
    signal: np.ndarray,
    cycles: np.ndarray,
    orders: np.ndarray,
    step: float,
    tolerance: float,
    smoothing: float,
    spacing: float,
    weights: np.ndarray,
    phasors: np.ndarray,
    turns: np.ndarray,
    loop: np.ndarray,
    output: np.ndarray,
) -> None:
    """A tone that is off frequency makes its weight turn; a loop, critically damped with the notch, takes that up.

    `loop` ends in the offset at which the hum was last found, and by how much that grows with each sample.
    """
    offset, power, floor, count, samples, tuned = loop[0], loop[1], loop[2], int(loop[3]), loop[4], loop[5]
    lowest, highest, glide = max(loop[6] - _REACH, -tolerance), min(loop[6] + _REACH, tolerance), loop[7]
    for time, value in enumerate(signal):
        if samples % 32 == 0 or abs(cycles[time] - tuned) > 1e-3 * abs(tuned):
            count, tuned = tune(orders, cycles[time] * (1 + offset), phasors, turns), cycles[time]
        slope, size, removed, error = 0.0, 1e-30, 0.0, value
        for index in range(count):
            tone = weights[index] * phasors[index]
            error, slope = error - tone.real, slope - orders[index] * tone.imag
            square = tone.real**2 + tone.imag**2
            size, removed = size + orders[index] ** 2 * square, removed + square / 2
        power += max(smoothing, 1 / (samples + 1)) * (error * error + 1e-30 - power)
        floor = power if samples * smoothing < 2 else min(power, floor * (1 + 0.05 * smoothing))
        calm = min((2 * floor + 0.02 * removed) / max(power, error * error / 8), 1.0)
        widest = max(min(8 * step, 0.25 / len(orders), np.pi * abs(tuned) * spacing), step)
        now = calm * (step + (widest - step) * np.exp(-samples * step / 6))
        for index in range(count):
            weights[index] += now * error * phasors[index].conjugate()
            phasors[index] *= turns[index]
        if tuned:
            lateness = 2 * error * slope / (size + power * orders[max(count - 1, 0)] ** 2 / 4)
            offset = min(max(offset + glide + now**2 / 8 * lateness / (2 * np.pi * tuned), lowest), highest)
        output[time] = error * (1 - now * count / 2)  # Between the notches, the gain would be above 1.
        samples += 1
    loop[0], loop[1], loop[2], loop[3], loop[4], loop[5] = offset, power, floor, count, samples, tuned


class LineEnhancer(Predictor, name="line_enhancer"):
    r"""The adaptive line enhancer, which separates steady tones from the rest.

    $$
    y[n] = \sum_k w[k] x[n - D - k]
    $$

    The `weights` $w$ adapt so that $y[n]$ predicts $x[n]$, with $D$ = `ahead`. Only what stays correlated for $D$
    samples can be predicted, so $y$ holds the tones. The SNR of a tone in white noise improves by a factor of up to
    `length` / 2. Samples (..., time) keep their shape.

    >>> tone, noise = np.sin(0.3 * np.arange(50000)), np.random.default_rng(1).normal(size=50000)
    >>> tones = ls.LineEnhancer()(tone + noise)
    >>> bool(np.var((tones - tone)[-8000:]) < 0.03)
    True
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=MAX_WEIGHTS)] = 256
    rule: RuleParameter = NLMS(0.003)
    ahead: Annotated[
        int, about("Prediction distance in samples; speech must decorrelate in it.", ge=1, le=1_000_000)
    ] = 2000
    keep: Annotated[Literal["tones", "rest"], about("What it gives: the tones, or the signal less them.")] = "tones"

    outputs = ("output",)

    def process(self, signal: np.ndarray) -> Any:
        return super().process(signal)[self.keep == "rest"]
