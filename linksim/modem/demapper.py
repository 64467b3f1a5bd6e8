"""From samples back to bits or LLRs."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.slicer import make_slicer
from linksim.core.streaming import retimed_by, variance_reader
from linksim.core.traits import SYMBOLS, UNIT_GAIN, Traits
from linksim.core.wire import Wire
from linksim.kernels.simd import VECTOR_BYTES
from linksim.modem.mapping_kernels import decide_by_search, decide_on_grid, decide_signs, soft_bits
from linksim.modem.modulator import Modulator, label_bits
from linksim.modem.soft_lanes import soft_lanes

_LEAST_VARIANCE = 1e-20  # Keeps LLRs finite on a link without noise.


class Demapper(Role, name="demapper"):
    r"""Turn received symbols into bits or log-likelihood ratios (LLRs).

    "hard" gives the bits of the nearest constellation point. "exact" gives, for each bit of a sample $y$,

    $$
    L = \ln \sum_{s \in S_0} p(y | s) - \ln \sum_{s \in S_1} p(y | s)
    $$

    where $S_0$ and $S_1$ are the points in which that bit is 0 and 1. So a positive LLR means 0. "maxlog" keeps only
    the largest term of each sum.

    With the noise variance $v$ of one sample, $p(y | s)$ is proportional to $\exp(-|y - s|^2 / v)$ for complex samples,
    and to $\exp(-(y - s)^2 / (2 v))$ for real ones. After an equalizer that knows the error variance of each estimate,
    $v$ is that variance.

    Samples (..., time) become bits or LLRs (..., time x bits per symbol).

    >>> ls.Demapper("exact")([0.5, -1.0], constellation=ls.PSK(2), noise_variance=0.25)
    array([ 4., -8.])
    """

    method: Annotated[Literal["hard", "maxlog", "exact"], about("Bits, or one of two kinds of LLR.")] = "hard"

    takes = SAMPLES
    traits = Traits(place="receiver", needs=(SYMBOLS, UNIT_GAIN), memoryless=True)

    @property
    def gives(self) -> str:
        return BITS if self.method == "hard" else LLRS

    @property
    def ports(self) -> tuple[str, ...]:
        return ("constellation",) if self.method == "hard" else ("constellation", "noise_variance")

    @property
    def rate(self) -> int:
        return self._constellation.bits_per_symbol

    @cached_property
    def _constellation(self) -> Modulator:
        return self.require("constellation")

    @cached_property
    def _label_bits(self) -> np.ndarray:
        return np.pad(label_bits(self.rate), ((0, 0), (0, VECTOR_BYTES - self.rate))).astype(np.uint8)

    def describe(self, wire: Wire) -> Wire:
        return retimed_by(self, wire).but(taps=None)

    def process(self, signal: np.ndarray, *, noise_variance: float | None = None) -> np.ndarray:
        shape = (len(signal), signal.shape[1] * self.rate)
        return (self._decide(signal) if self.method == "hard" else self._weigh(signal)).reshape(shape)

    def _decide(self, signal: np.ndarray) -> np.ndarray:
        bits = np.empty(signal.size * self.rate, np.uint8)
        points = self._constellation.points
        if points.dtype.kind != signal.dtype.kind:
            signal = signal + 0j if points.dtype.kind == "c" else np.ascontiguousarray(signal.real)
        if self._constellation._bits_are_signs:
            decide_signs(signal.view(signal.real.dtype).ravel(), bits)
            return bits
        slicer = make_slicer(points, signal.dtype)
        if slicer.grid_labels.size:
            decide_on_grid(signal.ravel(), slicer, self._label_bits, self.rate, bits)
        else:
            repeated = np.repeat(slicer.points[:, None], VECTOR_BYTES // signal.itemsize, axis=1)
            decide_by_search(signal.ravel(), repeated, self._label_bits, self.rate, repeated[0].copy(), bits)
        return bits

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._variances = None if self.method == "hard" else variance_reader(self)

    def _weigh(self, signal: np.ndarray) -> np.ndarray:
        variances = self.require("noise_variance") if self._variances is None else self._variances(signal.shape[1])
        return soft_demap(signal, self._constellation, variances, self.method == "exact")


def soft_demap(signal: np.ndarray, modulator: Modulator, variances: np.ndarray | float, exact: bool) -> np.ndarray:
    """LLRs (streams, time, bits) for noise of `variances`, which broadcast to the signal."""
    scales, real = (1 if signal.dtype.kind == "c" else 0.5) / np.maximum(variances, _LEAST_VARIANCE), signal.real.dtype
    points, size = modulator.points, modulator.bits_per_symbol
    if modulator._bits_are_signs and (size == 1 or signal.dtype.kind == "c"):
        factors = np.asarray(4 * abs(points[0].real) * scales, real)
        return ((signal * factors).view(real) if size == 2 else signal.real * factors).reshape(*signal.shape, size)
    if real == np.float32:
        return soft_lanes(signal, points, scales, exact).reshape(*signal.shape, size)
    llrs = np.empty((signal.size, size), real)
    scales = np.array(np.broadcast_to(scales, signal.shape) if np.ndim(scales) else scales, float).ravel()
    soft_bits(signal.ravel(), points, scales, exact, np.empty(len(points) + 2), llrs)
    return llrs.reshape(*signal.shape, size)


class HardDecision(Role, name="hard_decision"):
    """Turn LLRs into bits.

    A bit is 1 where its LLR is negative, and 0 otherwise. LLRs (..., time) become bits (..., time).

    >>> ls.HardDecision()([2.5, -0.1])
    array([0, 1], dtype=uint8)
    """

    takes = LLRS
    gives = BITS
    traits = Traits(memoryless=True)

    def describe(self, wire: Wire) -> Wire:
        return retimed_by(self, wire)

    def process(self, llrs: np.ndarray) -> np.ndarray:
        return (llrs.real < 0).view(np.uint8)
