"""Clock and carrier of OQPSK, MSK and GMSK without feedback, from the two spectral lines of the squared signal.

With t in bits, the mean of z(t)^2 is proportional to exp(2j phase) cos(pi (t - delay)). That is an upper line and a
lower one, a bit rate apart. The difference of their phases is the clock. At a bit's instant, half the upper line's
phase is the axis on which that bit lies.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from linksim.core.oscillator import tone
from linksim.synchronization.lines import _leveled, _oversampled

LARGEST_CARRIER_OFFSET = 0.1  # In cycles per bit.
CLEAR, LIKELY = 17, 6  # Margins that noise reaches hardly ever, and now and then.
_PADDING = 2
_SEGMENT = 128  # Bits over which a level is measured.
_LEAST_EACH = 4  # A tone, such as a run of equal bits in MSK, has one line only, and shows no clock.


class LinePair(NamedTuple):
    """The first two are (streams, 2), for the upper line and the lower one. The others are (streams,)."""

    frequencies: np.ndarray  # In cycles per bit.
    turns: np.ndarray  # The phases at the block's first sample, in cycles.
    contrast: np.ndarray  # The sum of their amplitudes, as a share of the signal's power.
    margin: np.ndarray  # The sum of their powers over the floor, less the log of the number of pairs searched.


def line_pair(block: np.ndarray, stride: int, largest_drift: float) -> LinePair:
    """`block` is (streams, samples), after the matched filter and not derotated, with `stride` samples for each bit."""
    samples, stride = _oversampled(_leveled(block[:, None])[0], stride)
    squares = (samples * samples).reshape(len(block), -1, stride)
    bits, nominal = squares.shape[1], np.array([0.5, -0.5])
    within_bit = (tone(-nominal, np.arange(stride)[:, None] / stride) / stride).astype(squares.dtype)
    terms = (squares @ within_bit).mT.copy()
    terms[..., 1::2] *= -1
    size = _PADDING * bits
    spectra = fft.fftshift(fft.fft(terms, size), axes=2)
    magnitudes = np.abs(spectra)
    peaks, margin = _clearest_pair(magnitudes, int(largest_drift * size) + 1)

    before, peak, after = (np.take_along_axis(magnitudes, peaks[..., None] + side, 2)[..., 0] for side in (-1, 0, 1))
    between = np.clip(0.5 * (after - before) / (np.abs(2 * peak - before - after) + 1e-30), -0.5, 0.5) / size
    offsets = (peaks - size // 2) / size + between
    # A bin gives the phase at the block's middle, and a term stands for the middle of its bit.
    turns = np.angle(np.take_along_axis(spectra, peaks[..., None], 2)[..., 0]) / (2 * np.pi)
    turns = turns - between * (bits - 1) / 2 - offsets * (stride - 1) / (2 * stride)
    return LinePair(nominal + offsets, turns, peak.sum(axis=1) / bits, margin)


def burst_in(block: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """For each stream, the highest power, and the middle of the stretch that comes near it, in bits."""
    bits = block.shape[1] // stride
    count = max(bits // _SEGMENT, 1)
    segments = block[:, : bits // count * count * stride].reshape(len(block), count, -1)
    powers = np.mean(segments.real**2 + segments.imag**2, axis=2, dtype=float)
    is_strong = powers >= powers.max(axis=1, keepdims=True) / 2
    return powers.max(axis=1), is_strong @ (np.arange(count) + 0.5) / is_strong.sum(axis=1) * (bits // count)


def _clearest_pair(magnitudes: np.ndarray, spread: int) -> tuple[np.ndarray, np.ndarray]:
    """The bins (streams, 2) of the two lines, which are at most `spread` apart; and their margin."""
    size, rows = magnitudes.shape[2], np.arange(len(magnitudes))
    # The symbols' own noise is least near the lines, so each bin is compared with its neighbours.
    floor = ndimage.uniform_filter1d(magnitudes, max(size // 32, 129), mode="wrap") ** 2 * (4 / np.pi)
    reach = int(2 * LARGEST_CARRIER_OFFSET * size)
    first = size // 2 - reach
    upper, lower = np.moveaxis((magnitudes**2 / (floor + 1e-30))[..., first : first + 2 * reach + 1], 1, 0)
    upper_bins = np.argmax(upper * ndimage.maximum_filter1d(lower, 2 * spread + 1), axis=1)
    nearby = np.clip(upper_bins[:, None] + np.arange(-spread, spread + 1), 0, 2 * reach)
    lower_bins = nearby[rows, np.argmax(lower[rows[:, None], nearby], axis=1)]
    clarities = np.array([upper[rows, upper_bins], lower[rows, lower_bins]])
    margin = (clarities.sum(axis=0) - np.log(4 * reach * spread)) * (clarities.min(axis=0) > _LEAST_EACH)
    return first + np.stack([upper_bins, lower_bins], axis=1), margin
