"""Where a timing loop settles on a known pulse response."""

from typing import NamedTuple

import numpy as np

from linksim.core.wire import Wire

FINE = 32  # Steps into which each sample is cut.


class LockPoint(NamedTuple):
    response: np.ndarray  # (symbols, fine steps in a symbol), with the value at the lock point first, scaled to 1.
    taps: np.ndarray  # The wire's taps, moved so that the lock point falls on the main one.


def lock_point(wire: Wire, deciding: bool) -> LockPoint | None:
    """That of a wireline signal, whose pulse the channel has shaped. None for other signals, or if there is none."""
    if not wire.format.is_in_volts or wire.taps is None or np.iscomplexobj(wire.taps):
        return None
    stride, main = int(wire.samples_per_symbol), wire.signal_delay
    size, steps = (len(wire.taps) // stride + 4) * stride, stride * FINE
    spectrum = np.fft.rfft(wire.taps, size)
    response = np.roll(np.fft.irfft(spectrum, size * FINE), -main * FINE)
    response /= response[0]
    offsets = np.arange(-steps // 2, steps // 2 + 1)
    if deciding:
        errors = response[offsets + steps] - response[offsets - steps]
    else:
        products = (np.roll(response, steps // 2) - np.roll(response, -steps // 2)) * response
        errors = products.reshape(-1, steps).sum(axis=0)[(offsets + steps // 2) % steps]
    falls = offsets[1:][(errors[:-1] > 0) & (errors[1:] <= 0)]
    if not falls.size:
        return None
    offset = int(falls[np.argmin(np.abs(falls))])
    moved = np.roll(response, -offset).reshape(-1, steps)
    taps = np.fft.irfft(spectrum * np.exp(2j * np.pi * np.fft.rfftfreq(size) * offset / FINE), size)
    return LockPoint(moved / moved[0, 0], taps[: len(wire.taps)])
