"""Signals made with NumPy and SciPy alone, from the textbook's definitions."""

import numpy as np
from scipy import ndimage, signal

STRIDE = 8
RATE = 1000.0  # Symbols a second.
_LEVELS = np.array([3, 1, -3, -1])  # By Gray label.


def random_bits(count, seed=1):
    return np.random.default_rng(seed).integers(0, 2, count, dtype=np.uint8)


def _labels(bits, size):
    return bits[: len(bits) // size * size].reshape(-1, size) @ (1 << np.arange(size))[::-1]


def _shaped(symbols, rolloff):
    """Root raised cosine pulses, the first of which peaks at sample 0."""
    impulses = np.kron(np.append(symbols, np.zeros(16)), np.eye(1, STRIDE)[0])
    edge = np.clip((np.abs(np.fft.fftfreq(len(impulses), 1 / STRIDE)) - (1 - rolloff) / 2) / rolloff, 0, 1)
    return np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * edge) * STRIDE)[: STRIDE * len(symbols)]


def waveform(name, bits, rolloff=0.35, deviation=0.5):
    """At unit power (for OOK, while on). The middle of the first symbol is at sample 0, to within half a symbol."""
    signs = 1.0 - 2 * bits
    if name == "ook":
        return np.repeat(bits, STRIDE)[STRIDE // 2 :] + 0j
    if name in ("fsk", "gmsk", "4fsk"):
        tones = np.repeat(_LEVELS[_labels(bits, 2)] / 3 if name == "4fsk" else signs, STRIDE)[STRIDE // 2 :]
        tones = ndimage.gaussian_filter1d(tones, 0.265 * STRIDE) if name == "gmsk" else tones
        return np.exp(2j * np.pi * deviation * np.cumsum(tones) / STRIDE)
    if name == "oqpsk":
        return (_shaped(signs[::2], rolloff) + 1j * np.roll(_shaped(signs[1::2], rolloff), STRIDE // 2)) / 2**0.5
    pairs = _labels(bits, 2)
    symbols = {
        "bpsk": lambda: signs,
        "qpsk": lambda: (signs[::2] + 1j * signs[1::2]) / 2**0.5,
        "8psk": lambda: np.exp(0.25j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5])[_labels(bits, 3)]),
        "16qam": lambda: (_LEVELS[pairs[::2]] + 1j * _LEVELS[pairs[1::2]]) / 10**0.5,
        "dqpsk": lambda: np.exp(0.5j * np.pi * np.cumsum(np.array([0, 1, 3, 2])[pairs])),
        "pi4dqpsk": lambda: np.exp(0.25j * np.pi * np.cumsum(np.array([1, 3, -1, -3])[pairs])),
    }[name]()
    return _shaped(symbols, rolloff)


def on_air(samples, esn0_db, carrier_hz=0.0, up=1, down=1, seed=2):
    """Resampled to `STRIDE * RATE * up / down` samples a second, shifted, and with noise."""
    samples, stride = signal.resample_poly(samples, up, down), STRIDE * up / down
    noise = np.random.default_rng(seed).normal(size=(len(samples), 2)) @ [1, 1j]
    turns = carrier_hz / RATE / stride * np.arange(len(samples)) + 0.1
    return samples * np.exp(2j * np.pi * turns) + noise * np.sqrt(stride / 2 / 10 ** (esn0_db / 10))
