"""Estimates without feedback: the spectral lines that carrier and clock leave in a block of symbols.

`carrier_lines` and `clock_lines` turn (streams, blocks, samples) into (streams, blocks, 4), as named below.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.core.geometry import symmetry
from linksim.core.oscillator import complex_type, tone
from linksim.kernels import simd
from linksim.kernels.jit import kernel

FREQUENCY = 0  # In cycles per symbol.
TURNS = 1  # The phase at the block's first sample, in cycles.
STRENGTH = 2  # About 1 for a clean signal, and 0 if noise could explain the spectral line.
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
    shape, size = terms.shape[:-2], _PADDING * terms.shape[-1]
    terms = np.ascontiguousarray(terms.reshape(-1, *terms.shape[-2:]), complex_type(terms.dtype))
    padded = np.zeros((*terms.shape[:2], size), terms.dtype)
    padded[..., : terms.shape[2]] = terms
    spectra = np.abs(fft.fft(padded, overwrite_x=True))
    searched, quiet = (_bins_within(size, limit) for limit in (largest, max(largest, 1 / 8)))
    peaks = np.argmax(_around_zero(spectra, searched).reshape(len(terms), -1), axis=1)
    versions, peaks = np.divmod(peaks, sum(searched))
    peaks, rows = np.where(peaks < searched[0], peaks, peaks + size - sum(searched)), np.arange(len(terms))
    before, peak, after = (spectra[rows, versions, (peaks + side) % size] for side in (-1, 0, 1))
    between = np.clip(0.5 * (after - before) / (np.abs(2 * peak - before - after) + 1e-30), -0.5, 0.5)
    frequency, amplitude = fft.fftfreq(size)[peaks] + between / size, np.empty(len(terms), complex)
    _amplitudes(terms, versions, tone(-frequency, 1), amplitude)
    # The spectral line itself hardly raises the mean magnitude, unlike the mean power.
    floor = _around_zero(spectra, quiet).mean(axis=2)[rows, versions] ** 2 * (4 / np.pi)
    return tuple(part.reshape(shape) for part in (frequency, amplitude, peak**2 / (floor + 1e-30), versions))


def _bins_within(size: int, largest: float) -> tuple[int, int]:
    """How many of an FFT's first bins, and of its last, lie within +-`largest`."""
    frequencies = fft.fftfreq(size)
    within = frequencies[np.abs(frequencies) <= largest]
    return int(np.count_nonzero(within >= 0)), int(np.count_nonzero(within < 0))


def _around_zero(spectra: np.ndarray, bins: tuple[int, int]) -> np.ndarray:
    size = spectra.shape[-1]
    if sum(bins) == size:
        return spectra
    return np.concatenate([spectra[..., : bins[0]], spectra[..., size - bins[1] :]], axis=-1)


@kernel
def _amplitudes(terms: np.ndarray, versions: np.ndarray, turns: np.ndarray, amplitudes: np.ndarray) -> None:
    """The mean of terms[n] turn^n, by Horner's rule. Real arithmetic compiles sooner."""
    length = terms.shape[2]
    for row in range(len(terms)):
        last = (row * terms.shape[1] + simd.item(versions, row) + 1) * length - 1
        turn, real, imaginary = simd.item(turns, row), 0.0, 0.0
        for age in range(length):
            term = simd.item(terms, last - age)
            real, imaginary = (
                simd.fma(real, turn.real, term.real - imaginary * turn.imag),
                simd.fma(real, turn.imag, simd.fma(imaginary, turn.real, np.float64(term.imag))),
            )
        simd.put(amplitudes, row, simd.number_like(amplitudes, real / length, imaginary / length))


def clear_above(trials: int) -> float:
    """The power over the floor that noise hardly reaches in that many trials."""
    return np.log(trials) + _CLEAR


def carrier_terms(blocks: np.ndarray, carrier: Carrier, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The M-th power (streams, blocks, instants, symbols) at some instants within a symbol, and each one's power."""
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
    return terms, level[..., None] * levels


def carrier_lines(blocks: np.ndarray, carrier: Carrier, stride: int) -> np.ndarray:
    """Of the M-th power, at the best of the instants within a symbol. Frequency and phase are the power's own."""
    terms, levels = carrier_terms(blocks, carrier, stride)
    frequency, amplitude, clarity, best = strongest_line(terms)
    amplitude, is_clear = amplitude * carrier.inverse_mean, clarity > clear_above(terms[0, 0].size)
    level = np.take_along_axis(levels, best[..., None], 2)[..., 0]
    return np.stack([frequency, np.angle(amplitude) / (2 * np.pi), np.abs(amplitude) * is_clear, level], axis=2)


def clock_lines(blocks: np.ndarray, stride: int, largest: float, inverse_contrast: float) -> np.ndarray:
    """Of |x|^2 near the symbol rate, as Oerder and Meyr have it. It peaks at the instants."""
    blocks, stride = _oversampled(blocks.astype(complex_type(blocks.dtype), copy=False), stride)
    turns = np.exp(-2j * np.pi * np.arange(stride) / stride) / stride
    terms = np.empty((*blocks.shape[:2], 1, blocks.shape[2] // stride), np.complex64)
    scale, sums = np.empty(blocks.shape[:2]), np.empty(terms.shape[3], complex)
    _clock_terms(np.ascontiguousarray(blocks), turns, sums, terms, scale)
    frequency, amplitude, clarity, _ = strongest_line(terms, largest)
    level = 1 + 2 * np.abs(amplitude)
    strength = 4 * np.abs(amplitude) / level * inverse_contrast * (clarity > _CLEAR)
    return np.stack([frequency, np.angle(amplitude) / (2 * np.pi), strength, level * scale], axis=2)


@kernel
def _clock_terms(
    blocks: np.ndarray, turns: np.ndarray, sums: np.ndarray, terms: np.ndarray, powers: np.ndarray
) -> None:
    """For each symbol, the sum of |x|^2 x `turns` over its samples, as a share of the block's mean power."""
    for block in range(powers.size):
        energy = 0.0
        for symbol in range(len(sums)):
            first, total, real, imaginary = block * blocks.shape[2] + symbol * len(turns), 0.0, 0.0, 0.0
            for instant in range(len(turns)):
                sample, turn = np.complex128(simd.item(blocks, first + instant)), simd.item(turns, instant)
                power = sample.real * sample.real + sample.imag * sample.imag
                total, real, imaginary = total + power, real + power * turn.real, imaginary + power * turn.imag
            sums[symbol], energy = complex(real, imaginary), energy + total
        mean = energy / blocks.shape[2] + 1e-200
        simd.put(powers, block, mean)
        for symbol in range(len(sums)):
            term = simd.number_like(terms, sums[symbol].real * (1 / mean), sums[symbol].imag * (1 / mean))
            simd.put(terms, block * len(sums) + symbol, term)


def _leveled(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At unit power, so that single precision will do; and the power that each had."""
    parts = np.ascontiguousarray(blocks, complex).view(float)
    level = np.einsum("...t,...t", parts, parts) / blocks.shape[2] + 1e-200
    return (parts * level[..., None] ** -0.5).astype(np.float32).view(np.complex64), level


def _oversampled(blocks: np.ndarray, stride: int) -> tuple[np.ndarray, int]:
    """With 4 or more samples for each symbol."""
    if stride >= 4:
        return blocks, stride
    spectrum, half = fft.fft(blocks), blocks.shape[2] // 2
    return 2 * fft.ifft(np.concatenate([spectrum[..., :half], 0 * spectrum, spectrum[..., half:]], axis=2)), 2 * stride
