"""The maximum-likelihood fit of delay, frequency and phase to the first blocks, once the search has found them."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.modem.ofdm_windows import Windows
from linksim.synchronization.ofdm.response import Response
from linksim.synchronization.ofdm.samples import Samples

_WIDE, _NARROW = np.arange(-48, 49) / 8, np.arange(-6, 7) / 32
_ROUNDS = (_WIDE, _WIDE, _NARROW, _NARROW)  # The delays that each round tries.
LARGEST_CORRECTION = 13  # Samples by which all rounds together can move the delay.
PREFIX_BLOCKS = 16  # Their prefixes refine the frequency.
LEAST_NOISE = 1e-6  # Of the signal's power.


class Acquired(NamedTuple):
    offsets: np.ndarray  # (streams, 2): the phase and the delay at the middle of the first block.
    slopes: np.ndarray  # (streams, 2): their change in each block.
    slope_variance: np.ndarray  # Of the phase's slope.
    noise: np.ndarray  # The variance on each subcarrier.


def acquire(samples: Samples, windows: Windows, response: Response) -> Acquired:
    """Each round fits the delay, then the channel, and then takes a Newton step in phase and frequency."""
    grid, length, blocks = windows.grid, windows.form.subcarriers, np.arange(windows.form.training_blocks)
    offsets, slopes = np.zeros((2, len(samples.delays), 2))
    radians = 2 * np.pi * grid.frequencies / length
    times = blocks[:, None] - blocks.mean() + (np.arange(length) - (length - 1) / 2) / windows.period
    for delays in _ROUNDS:
        received = np.stack(
            [samples.window(block, offsets + block * slopes, slopes) for block in range(len(blocks))], axis=1
        )
        sounded = windows.spectra(received.astype(complex)) / grid.training
        power = np.mean(np.abs(sounded) ** 2, axis=(1, 2)) + 1e-30
        noise = np.maximum(sounded.var(axis=1, ddof=1).mean(axis=1), LEAST_NOISE * power)
        delay = _peak(delays, response.matches(sounded, np.exp(1j * np.outer(delays, radians)), noise))
        ramp = np.exp(1j * delay[:, None, None] * radians)
        fitted = response.fit(sounded * ramp, noise)
        spectra = np.zeros(received.shape, complex)
        spectra[..., grid.frequencies] = fitted * grid.training / ramp
        expected = fft.ifft(spectra, norm="ortho")
        products = received * expected.conj()
        phase = np.angle(products.sum(axis=(1, 2)))
        energies = np.abs(expected) ** 2 + 1e-30
        middle = np.average(np.broadcast_to(times, energies.shape), (1, 2), energies)
        lever = times - middle[:, None, None]
        curvature = np.sum(energies * lever**2, axis=(1, 2))
        slope = np.sum((products * np.exp(-1j * phase)[:, None, None]).imag * lever, axis=(1, 2)) / curvature
        slope = slope.clip(-1, 1)
        offsets += np.stack([phase - slope * (middle + blocks.mean()), delay], axis=1)
        slopes[:, 0] += slope
    trained = 2 * curvature / noise + 1
    error, information = _prefix_error(samples, windows, offsets[:, 1], slopes[:, 0])
    step = error * information / (trained + information)
    offsets[:, 0] -= step * blocks.mean()
    slopes[:, 0] += step
    return Acquired(offsets, slopes, 1 / (trained + information), noise)


def _prefix_error(
    samples: Samples, windows: Windows, delays: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope's error, by correlating prefixes with blocks' ends (van de Beek), and 1 / its variance."""
    length, prefix = windows.form.subcarriers, windows.form.prefix
    signal = samples.uncorrected(windows.wire.signal_delay, PREFIX_BLOCKS * windows.period, delays)
    blocks = signal.reshape(len(signal), PREFIX_BLOCKS, -1).astype(complex)
    copies, ends = blocks[..., :prefix], blocks[..., length:]
    correlation = np.sum(ends * copies.conj(), axis=(1, 2))
    energies = np.prod([np.sum(np.abs(part) ** 2, axis=(1, 2)) for part in (copies, ends)], axis=0)
    coherence = np.minimum(np.abs(correlation) ** 2 / (energies + 1e-300), 1 - LEAST_NOISE)
    share = length / windows.period
    expected = share * (slopes + 2 * np.pi * samples.frequencies * samples.block_length)
    information = 2 * PREFIX_BLOCKS * prefix * coherence / (1 - coherence)
    return np.angle(correlation * np.exp(-1j * expected)) / share, information * share**2


def _peak(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where each row of `values` peaks, by a parabola through the best three."""
    best = values.argmax(axis=1).clip(1, len(places) - 2)
    before, at, after = np.take_along_axis(values, best[:, None] + np.arange(-1, 2), axis=1).T
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-12 * at + 1e-300)
    return places[best] + (places[1] - places[0]) * shift.clip(-1, 1)
