"""The generalized mutual information (GMI): the bits for each symbol that a binary code with soft decoding can carry.

With m bits in a symbol, it is m (1 - mean of log2(1 + exp(-s M))). A margin M is an LLR that is signed so that it is
positive if it favours the bit that was sent, and the scale s is the one that gives the most.
"""

import math

import numpy as np
import scipy

from linksim.modem.demapper import Demapper, soft_demap
from linksim.modem.modulator import Modulator, label_bits

_CHANCE_NATS = 4.0  # Another scale gains up to this much on LLRs that are right as they are.


def nearest_labels(symbols: np.ndarray, modulator: Modulator) -> np.ndarray:
    """The index in `modulator.points` of each of `symbols`."""
    size = modulator.bits_per_symbol
    bits = Demapper()(symbols.ravel(), constellation=modulator).reshape(*symbols.shape, size)
    return bits @ (1 << np.arange(size))[::-1]


def margins_of(llrs: np.ndarray, bits: np.ndarray) -> np.ndarray:
    return np.where(bits, -llrs, llrs).astype(float)


def information(margins: np.ndarray, scale: float) -> np.ndarray:
    """The mean information in one bit, along the last axis."""
    return 1 - _losses(scale * margins).mean(axis=-1) / math.log(2)


def best_scale(margins: np.ndarray) -> float:
    """The scale that gives the most information; 1 if the LLRs are as good as they are."""
    margins = margins.ravel()
    sizes = np.abs(margins[margins != 0])
    if not sizes.size:
        return 1.0
    typical = float(np.median(sizes))

    def loss(exponent: float) -> float:
        # Half an error in the weakest bit keeps the scale finite where none is wrong.
        scale = math.exp(exponent) / typical
        return float(_losses(scale * margins).sum() + 0.5 * np.logaddexp(0, scale * sizes.min()))

    best = scipy.optimize.minimize_scalar(loss, bounds=(-12, 8), method="bounded", options={"xatol": 1e-3})
    if _losses(margins).sum() < best.fun + _CHANCE_NATS:
        return 1.0
    return float(f"{math.exp(best.x) / typical:.3g}")


def gmi_of_llrs(llrs: np.ndarray, sent: np.ndarray, modulator: Modulator) -> float:
    """In bits for each symbol, from the LLRs (..., symbols x bits) of the points `sent` (..., symbols).

    For hard decisions, give 1 - 2 bits as the LLRs.
    """
    size = modulator.bits_per_symbol
    margins = margins_of(np.ravel(llrs), label_bits(size)[nearest_labels(np.ravel(sent), modulator)].ravel())
    return max(size * float(information(margins, best_scale(margins))), 0.0)


def gmi_of_estimates(estimates: np.ndarray, sent: np.ndarray, modulator: Modulator) -> float:
    """In bits for each symbol, if `estimates` are taken to be the points `sent` with a gain, an offset and noise."""
    estimates, sent = np.ravel(estimates), np.ravel(sent)
    (gain, offset), *_ = np.linalg.lstsq(np.column_stack([sent, np.ones(len(sent))]), estimates + 0.0)
    if not gain:
        return 0.0
    estimates = (estimates - offset) / gain
    estimates = estimates if np.iscomplexobj(modulator.points) else np.ascontiguousarray(estimates.real)
    variance = float(np.mean(np.abs(estimates - sent) ** 2))
    return gmi_of_llrs(soft_demap(estimates[None], modulator, variance, exact=True), sent, modulator)


def _losses(margins: np.ndarray) -> np.ndarray:
    """log(1 + exp(-margins)), several times as fast as logaddexp."""
    return np.log1p(np.exp(-np.minimum(np.abs(margins), 60))) - np.minimum(margins, 0)
