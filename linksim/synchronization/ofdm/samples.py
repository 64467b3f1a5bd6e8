"""The received samples, and their values once a delay and a phase are taken out."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.interpolation import interpolation_table
from linksim.core.oscillator import running_tone
from linksim.modem.ofdm_windows import Windows

SINC_LENGTH = 32
_OVERSAMPLED_SINC_LENGTH = 12


class Sampling(NamedTuple):
    """How the link goes from the synchronizer's output to OFDM's own rate: a filter, then every `stride`th sample."""

    stride: int
    phase: int
    taps: np.ndarray

    def first_input(self, index: int) -> int:
        """The first sample on which OFDM's sample `index` depends."""
        return self.phase + self.stride * index - len(self.taps) + 1

    def inputs(self, count: int) -> int:
        """How many samples `count` of OFDM's depend on."""
        return self.stride * (count - 1) + len(self.taps)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        if len(self.taps) == 1:
            return signal[:, :: self.stride] * self.taps.item()
        windows = sliding_window_view(signal, len(self.taps), axis=1)[:, :: self.stride]
        return np.einsum("stk,k->st", windows, self.taps[::-1].astype(signal.dtype))


class Samples:
    """A buffer that is silent before time 0. Offsets are pairs of a phase in radians and a delay in OFDM's samples."""

    def __init__(self, windows: Windows, sampling: Sampling, streams: int, dtype: np.dtype) -> None:
        self._windows, self._sampling = windows, sampling
        self._held, self._first = np.zeros((streams, 0), dtype), 0
        self._length = SINC_LENGTH if sampling.stride == 1 else _OVERSAMPLED_SINC_LENGTH
        # What the search found, in the input's samples and in cycles for each of them. Offsets come on top of it.
        self.delays, self.frequencies = np.zeros(streams, int), np.zeros(streams)

    @property
    def end(self) -> int:
        return self._first + self._held.shape[1]

    def append(self, signal: np.ndarray) -> None:
        self._held = np.concatenate([self._held, signal], axis=1)

    def drop_before(self, position: int) -> None:
        count = min(max(position - self._first, 0), self._held.shape[1])
        self._held, self._first = self._held[:, count:], self._first + count

    def _taken(self, firsts: np.ndarray, count: int) -> np.ndarray:
        places = firsts[:, None] - self._first + np.arange(count)
        return np.take_along_axis(self._held, places.clip(0, self._held.shape[1] - 1), axis=1) * (places >= 0)

    def uncorrected(self, first: int, count: int, delays: np.ndarray | int = 0) -> np.ndarray:
        """At OFDM's own rate, with nothing but whole delays taken out."""
        sampling = self._sampling
        firsts = sampling.first_input(first) + self.delays + np.rint(sampling.stride * delays).astype(int)
        return sampling(self._taken(firsts, sampling.inputs(count)))

    def corrected(self, first: int, offsets: np.ndarray) -> np.ndarray:
        """The output from sample `first` on, for `offsets` of shape (streams, 2, count)."""
        dtype, count = self._held.dtype, offsets.shape[2]
        places = np.arange(count) + self._sampling.stride * offsets[:, 1]
        whole = np.floor(places).astype(int)
        lowest = whole.min(axis=1)
        length = int((whole.max(axis=1) - lowest).max()) + self._length
        firsts = first + lowest - (self._length // 2 - 1)
        # The carrier goes out first, because it may have moved the signal out of the interpolator's band.
        carrier = running_tone(-self.frequencies, -self.frequencies * firsts, length, dtype)
        windows = sliding_window_view(self._taken(firsts + self.delays, length) * carrier, self._length, axis=1)
        table = interpolation_table(self._length, 0.5, self._held.real.dtype)
        weights = table[np.rint((places - whole) * (len(table) - 1)).astype(int)]
        chosen = windows[np.arange(len(windows))[:, None], whole - lowest[:, None]]
        values = (weights[..., None, :] @ chosen.view(table.dtype).reshape(*chosen.shape, 2)).view(dtype)[..., 0, 0]
        return values * phasors(-offsets[:, 0], dtype)

    def window_start(self, block: int) -> int:
        """The first output sample that the FFT of `block` depends on."""
        windows = self._windows
        return self._sampling.first_input(windows.start + windows.form.prefix + block * windows.period)

    @property
    def window_length(self) -> int:
        return self._sampling.inputs(self._windows.form.subcarriers)

    @property
    def block_length(self) -> int:
        return self._sampling.stride * self._windows.period

    def window(self, block: int, offsets: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The FFT's input. `offsets` (streams, 2) hold at its middle, and change by `slopes` in each block."""
        times = (np.arange(self.window_length) - (self.window_length - 1) / 2) / self.block_length
        return self._sampling(self.corrected(self.window_start(block), offsets[..., None] + slopes[..., None] * times))


def phasors(angles: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """exp(j angles), which is much quicker from a sine and a cosine in single precision."""
    output = np.empty(angles.shape, dtype)
    angles = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(output.real.dtype)
    output.real, output.imag = np.cos(angles), np.sin(angles)
    return output
