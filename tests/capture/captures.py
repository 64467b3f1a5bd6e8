"""Captures made with NumPy alone, and a plain least-squares equalizer to judge their alignment."""

import numpy as np
from scipy import ndimage

CLOSED = (0.3, 1, 0.8, 0.5, 0.3, 0.1)
TWISTED = (0.4, 1, 0.6j, -0.3, 0.2)


def random_symbols(modulator, count, seed=0):
    return np.random.default_rng(seed).choice(modulator.points, count)


def captured(symbols, ratio, taps=(1,), snr_db=25, delay=0.0, ppm=0.0, wander=0.0, frequency=0.0, phase_wander=0.0):
    """Raised-cosine pulses through `taps`. `snr_db` holds in the symbol rate's band, and `frequency` is per symbol."""
    spikes = np.zeros(8 * len(symbols), complex)
    spikes[::8] = np.convolve(symbols, taps)[: len(symbols)]
    edge = np.clip((np.abs(np.fft.fftfreq(len(spikes), 1 / 8)) - 0.35) / 0.3, 0, 1)
    dense = np.fft.ifft(np.fft.fft(spikes) * 4 * (1 + np.cos(np.pi * edge)))
    times = np.arange(int((len(symbols) - 20 + delay) * ratio)) / ratio * (1 + ppm * 1e-6) - delay
    times += wander * np.sin(2 * np.pi * times / 6000)
    signal = ndimage.map_coordinates(dense, [8 * times])
    noise = np.random.default_rng(99).normal(size=(len(signal), 2)) * np.std(signal) * 10 ** (-snr_db / 20)
    if np.isrealobj(symbols) and not frequency:
        return signal.real + np.sqrt(ratio) * noise[:, 0]
    phases = 2 * np.pi * frequency * times + phase_wander * np.sin(2 * np.pi * times / 5000)
    return signal * np.exp(1j * phases) + np.sqrt(ratio / 2) * (noise @ [1, 1j])


def equalized(aligned, length=31):
    """The held-out output of an FFE that is fitted to the training, and the symbols that it should be."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(aligned.samples, length // 2), length)
    windows, end = windows[:: aligned.samples_per_symbol], aligned.training
    known = np.ascontiguousarray(windows[100:end])
    taps = np.linalg.solve(known.conj().T @ known + 1e-6 * np.eye(length), known.conj().T @ aligned.symbols[100:end])
    return windows[end:-100] @ taps, aligned.symbols[end:-100]


def snr_db(aligned):
    output, symbols = equalized(aligned)
    return -10 * np.log10(np.mean(np.abs(output - symbols) ** 2))
