"""Finding out whether a block is a fixed linear filter, and what it does then."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from linksim.core.antennas import with_antenna_axis
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.streaming import feed

_REACH = 768  # Silence on each side of the test signals, in symbols.


def response_to(block: Block, signals: Sequence[np.ndarray], reach: int = _REACH) -> np.ndarray:
    """The outputs (signals, time) from rest, for signals that begin after `reach` outputs' worth of zeros."""
    lead = reach * Fraction(block.rate).limit_denominator().denominator
    rows = np.zeros((len(signals), 2 * lead + max(map(len, signals))), np.result_type(*signals))
    for row, signal in zip(rows, signals, strict=True):
        row[lead : lead + len(signal)] = signal
    try:
        return feed(block.reset(), rows)
    finally:
        block.reset()


def gain_at(block: Block, taps: np.ndarray, delay: int) -> complex:
    """Output number `delay` of a linear `block` for one symbol through `taps`."""
    reach = _REACH + abs(delay)
    return complex(response_to(block, [taps], reach)[0, reach + delay])


def is_linear(block: Block, dtype: np.dtype) -> bool:
    """Whether a sum of signals gives the sum of their outputs, and a later signal the same output later."""
    rate = Fraction(block.rate).limit_denominator()
    draws = np.random.default_rng(0).normal(size=(2, 48, 2)) @ [1, 1j]
    first, second = draws if dtype.kind == "c" else draws.real
    later = np.append(np.zeros(7 * rate.denominator), first)
    try:
        with np.errstate(all="ignore"):
            outputs = response_to(block, [first, second, 30 * first - 0.5 * second, later])
            size, shift = np.abs(outputs[:2]).max(), 7 * rate.numerator
            summed = np.abs(outputs[2] - 30 * outputs[0] + 0.5 * outputs[1]).max() < 1e-3 * size
            return bool(summed and np.abs(outputs[3, shift:] - outputs[0, :-shift]).max() < 1e-4 * size)
    except (LinksimError, ArithmeticError, ValueError, IndexError):  # It cannot take such a signal.
        return False


def causal_response(block: Block, dtype: np.dtype) -> np.ndarray | None:
    """The taps of a block that keeps the rate, if it is a fixed, causal filter."""
    if not is_linear(block, dtype):
        return None
    responses = response_to(block, [np.full(1, unit, dtype) for unit in ((1, 1j) if dtype.kind == "c" else (1,))])
    response = np.where(np.abs(responses[0]) > 1e-6 * np.abs(responses[0]).max(), responses[0], 0)
    # A block that takes the real part, or conjugates, is linear in each part but no filter.
    if (
        response[:_REACH].any()
        or response[-8:].any()
        or not np.allclose(responses[-1], responses[0] * (1j if dtype.kind == "c" else 1))
    ):
        return None
    taps = np.trim_zeros(response[_REACH:], "b")
    return taps if taps.imag.any() else taps.real


def matrix_response(block: Block, antennas: int, dtype: np.dtype) -> np.ndarray | None:
    """The taps (receive, transmit, taps) of a block that mixes `antennas`, if it is a fixed, causal filter."""
    draws = np.random.default_rng(0).normal(size=(antennas, 48, 2)) @ [30, 30j]
    test = draws if dtype.kind == "c" else draws.real
    signals = np.zeros((antennas + 1, antennas, 2 * _REACH), dtype)
    signals[:-1, :, 0], signals[-1, :, 7:55] = np.eye(antennas), test
    try:
        with np.errstate(all="ignore"):
            *responses, output = with_antenna_axis(feed(block.copy().reset(0), signals))
    except (LinksimError, ArithmeticError, ValueError, IndexError):  # It cannot take such a signal.
        return None
    taps = np.stack(responses, axis=1)
    used = np.flatnonzero((np.abs(taps) > 1e-6 * np.abs(taps).max()).any(axis=(0, 1)))
    if not used.size or used[-1] >= _REACH or output.shape[-1] != signals.shape[-1]:
        return None
    expected = np.fft.ifft(np.sum(np.fft.fft(taps) * np.fft.fft(signals[-1]), axis=1))
    if np.abs(output - expected).max() > 1e-4 * np.abs(output).max():
        return None
    return taps[..., : used[-1] + 1] if taps.imag.any() else taps.real[..., : used[-1] + 1]
