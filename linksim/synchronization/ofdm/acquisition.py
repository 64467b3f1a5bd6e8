"""The maximum-likelihood fit of delay, frequency and phase to the training blocks, once the search has found them."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.modem.ofdm_windows import Windows
from linksim.synchronization.ofdm.response import Response
from linksim.synchronization.ofdm.samples import Samples

_WIDE, _NARROW = np.arange(-48, 49) / 8, np.arange(-6, 7) / 32
_ROUNDS = (_WIDE, _WIDE, _NARROW, _NARROW)  # The delays that each round tries.
LARGEST_CORRECTION = 13  # Samples by which all rounds together can move the delay.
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
        received = np.stack([samples.window(block, offsets + block * slopes, slopes) for block in blocks], axis=1)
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
    return Acquired(offsets, slopes, np.minimum(noise / (2 * curvature), 1), noise)


def _peak(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where each row of `values` peaks, by a parabola through the best three."""
    best = values.argmax(axis=1).clip(1, len(places) - 2)
    before, at, after = np.take_along_axis(values, best[:, None] + np.arange(-1, 2), axis=1).T
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-12 * at + 1e-300)
    return places[best] + (places[1] - places[0]) * shift.clip(-1, 1)
