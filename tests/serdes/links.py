"""The wireline links that the tests share. The channel is made with NumPy alone."""

import numpy as np

import linksim as ls

BAUD = 26.5625e9


def driver(samples_per_symbol=8):
    return ls.Pulse("rectangular", samples_per_symbol, symbol_rate_hz=BAUD, amplitude_v=0.4)


def cable(loss_db, samples_per_symbol=8, symbols=40):
    """A minimum-phase response with this loss at the Nyquist frequency."""
    relative = np.fft.rfftfreq(4096) * 2 * samples_per_symbol
    cepstrum = np.fft.irfft(np.maximum(-loss_db / 8.686 * (0.4 * np.sqrt(relative) + 0.6 * relative), -25))
    cepstrum[1:2048] *= 2
    cepstrum[2049:] = 0
    return ls.FIR(np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: symbols * samples_per_symbol])


def front_end():
    return [ls.CTLE(-6), ls.Butterworth()]


def wire_after(*blocks):
    return ls.Chain(*blocks).describe(ls.Wire(kind="bits"))
