"""Estimates without feedback: the spectral lines that carrier and clock leave in a block of symbols.

`carrier_lines` and `clock_lines` turn (streams, blocks, samples) into (streams, blocks, 4), as named below.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.core.geometry import symmetry
from linksim.core.oscillator import running_tone

FREQUENCY = 0  # In cycles per symbol.
TURNS = 1  # The phase at the block's first sample, in cycles.
STRENGTH = 2  # About 1 for a clean signal, and 0 if noise could explain the line.
POWER = 3  # Of the samples at the symbols' instants.
_PADDING = 2
_CLEAR = 12  # Beyond the log of the number of bins. Noise gets this far in about one block of 50,000.


class Carrier(NamedTuple):
    """A constellation's M-th power, whose mean shows the carrier phase whatever the symbols."""

    power: int
    on_circle: bool  # The magnitude says nothing, so it is only squared.
    inverse_mean: complex
    variance: float  # Of one symbol's term over the mean.

    @property
    def symbols_for_a_line(self) -> int:
        wanted = max(64 * self.power, 100 * self.variance * max(self.power / 4, 1))
        return 1 << int(np.ceil(np.log2(min(wanted, 1 << 14))))


def carrier_of(points: np.ndarray) -> Carrier:
    power = symmetry(points)
    mean, spread = complex(np.mean(points**power)), float(np.mean(np.abs(points) ** (2 * power)))
    variance = spread / max(abs(mean) ** 2, 1e-12)
    return Carrier(power, bool(np.allclose(np.abs(points), 1)), 1 / mean if variance < 1000 else 0j, variance)


def strongest_line(terms: np.ndarray, largest: float = 0.5) -> tuple[np.ndarray, ...]:
    """Of `terms` (..., versions, time): frequency within +-`largest`, amplitude, power over the floor, version."""
    length, size = terms.shape[-1], _PADDING * terms.shape[-1]
    spectra, frequencies = np.abs(fft.fft(terms, size)), fft.fftfreq(size)
    within = spectra * (np.abs(frequencies) <= largest) if largest < 0.5 else spectra
    versions, peaks = np.divmod(np.argmax(within.reshape(*within.shape[:-2], -1), axis=-1)[..., None], size)
    rows = (*np.indices(versions.shape[:-1], sparse=True), versions[..., 0])
    spectrum, chosen = spectra[rows], terms[rows]
    before, peak, after = (np.take_along_axis(spectrum, (peaks + side) % size, -1)[..., 0] for side in (-1, 0, 1))
    between = np.clip(0.5 * (after - before) / (np.abs(2 * peak - before - after) + 1e-30), -0.5, 0.5)
    frequency = frequencies[peaks[..., 0]] + between / size
    amplitude = np.mean(chosen * running_tone(-frequency, 0.0, length, chosen.dtype), axis=-1)
    # The magnitudes' mean, unlike the powers', hardly feels the line itself.
    floor = np.mean(spectrum[..., np.abs(frequencies) <= max(largest, 1 / 8)], axis=-1) ** 2 * (4 / np.pi)
    return frequency, amplitude, peak**2 / (floor + 1e-30), versions[..., 0]


def carrier_lines(blocks: np.ndarray, carrier: Carrier, stride: int) -> np.ndarray:
    """Of the M-th power, at the best of the instants within a symbol. Frequency and phase are the power's own."""
    blocks, level = _leveled(blocks)
    blocks, stride = _oversampled(blocks, stride) if stride > 1 else (blocks, 1)
    instants = (
        blocks.reshape(*blocks.shape[:2], blocks.shape[2] // stride, stride).mT[:, :, :: max(stride // 4, 1)].copy()
    )
    powers = instants.real**2 + instants.imag**2 + 1e-12
    levels = powers.mean(axis=3)
    terms, weights = instants * (1 / np.sqrt(powers)), np.minimum(powers / levels[..., None], 4)
    for _ in range(carrier.power.bit_length() - 1):
        terms *= terms
    terms *= weights if carrier.on_circle else weights ** (carrier.power / 2)
    frequency, amplitude, clarity, best = strongest_line(terms)
    amplitude, is_clear = amplitude * carrier.inverse_mean, clarity > np.log(terms[0, 0].size) + _CLEAR
    level = level * np.take_along_axis(levels, best[..., None], 2)[..., 0]
    return np.stack([frequency, np.angle(amplitude) / (2 * np.pi), np.abs(amplitude) * is_clear, level], axis=2)


def clock_lines(blocks: np.ndarray, stride: int, largest: float, inverse_contrast: float) -> np.ndarray:
    """Of |x|^2 near the symbol rate, as Oerder and Meyr have it. It peaks at the instants."""
    blocks, scale = _leveled(blocks)
    blocks, stride = _oversampled(blocks, stride)
    powers = (blocks.real**2 + blocks.imag**2).reshape(*blocks.shape[:2], blocks.shape[2] // stride, stride)
    turns = (np.exp(-2j * np.pi * np.arange(stride) / stride) / stride).astype(np.complex64)
    terms = sum(powers[..., instant] * turn for instant, turn in enumerate(turns))
    frequency, amplitude, clarity, _ = strongest_line(np.asarray(terms)[:, :, None], largest)
    level = powers.mean(axis=(2, 3)) + 2 * np.abs(amplitude)
    strength = 4 * np.abs(amplitude) / (level + 1e-30) * inverse_contrast * (clarity > _CLEAR)
    return np.stack([frequency, np.angle(amplitude) / (2 * np.pi), strength, level * scale], axis=2)


def _leveled(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At unit power, so that single precision will do; and the power that each had."""
    parts = np.ascontiguousarray(blocks).view(blocks.real.dtype)
    level = np.einsum("...t,...t", parts, parts, dtype=float) / blocks.shape[2] + 1e-200
    return (blocks * level[..., None] ** -0.5).astype(np.complex64), level


def _oversampled(blocks: np.ndarray, stride: int) -> tuple[np.ndarray, int]:
    """With 4 or more samples for each symbol."""
    if stride >= 4:
        return blocks, stride
    spectrum, half = fft.fft(blocks), blocks.shape[2] // 2
    return 2 * fft.ifft(np.concatenate([spectrum[..., :half], 0 * spectrum, spectrum[..., half:]], axis=2)), 2 * stride
