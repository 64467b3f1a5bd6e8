"""A linear model of the capture's channel and noise, from the training part."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from channels.disturbances import ColoredNoise
from channels.fir import FIR
from linksim.capture.ranking.parts import Parts
from linksim.core.block import Block
from linksim.modem.resampling import Upsample

_MOST_BEFORE, _MOST_AFTER = 64, 192  # Symbols around the cursor.
_MOST_ROWS = 1 << 14
_NOISE_ORDER = 24
LEAST_NOISE = 1e-9


class ChannelModel(NamedTuple):
    """samples = taps * symbols + noise, at the rate of the samples."""

    taps: np.ndarray
    cursor: int  # The tap that falls on a symbol's own sample.
    noise_taps: np.ndarray  # The filter that colours the noise.
    snr_db: float
    samples_per_symbol: int

    def transmitter(self, modulator: Block) -> list[Block]:
        return [modulator, Upsample(self.samples_per_symbol)] if self.samples_per_symbol > 1 else [modulator]

    def channel(self, snr_db: float | None) -> list[Block]:
        return [FIR(self.taps), ColoredNoise(taps=self.noise_taps, snr_db=snr_db)]


def estimate_channel(parts: Parts) -> ChannelModel:
    """Least squares. All that the taps leave unexplained, distortion included, counts as Gaussian noise."""
    stride, count = parts.samples_per_symbol, min(parts.training, _MOST_ROWS)
    room = min(count // 8, (parts.period or count) // 2)
    before, after = min(_MOST_BEFORE, room // 4), min(_MOST_AFTER, room - room // 4)
    symbols = parts.symbols[parts.training - count : parts.training]
    samples = parts.samples[(parts.training - count) * stride : parts.training * stride].reshape(count, stride)
    rows, wanted = sliding_window_view(symbols, before + after + 1)[:, ::-1], samples[after : count - before]
    rows, wanted = rows - rows.mean(axis=0), wanted - wanted.mean(axis=0)
    taps, noise = fit_taps(rows, wanted)
    # Taps at the ends that do not stand out of their own uncertainty are left out.
    gains = np.sum(np.abs(taps) ** 2, axis=1) - 3 * stride * max(np.var(noise), LEAST_NOISE) / len(rows)
    main = int(np.argmax(gains))
    first = min(int(np.argmin(np.append(0, np.cumsum(gains[:main])))), before)
    end = max(main + 1 + int(np.argmax(np.cumsum(gains[main:]))), before + 1)
    taps, noise = fit_taps(rows[:, first:end], wanted)
    variance = max(float(np.var(noise)) * len(rows) / (len(rows) - len(taps)), LEAST_NOISE)
    snr_db = 10 * np.log10(np.sum(np.abs(taps) ** 2) / stride / variance)
    return ChannelModel(
        _rounded(taps.ravel()), (before - first) * stride, _rounded(_color(noise)), round(float(snr_db), 2), stride
    )


def fit_taps(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The taps (symbols, samples per symbol), and the noise (samples,) that is left."""
    gram = rows.conj().T @ rows
    taps = np.linalg.solve(gram + 1e-9 * len(rows) * np.eye(len(gram)), rows.conj().T @ wanted)
    return taps, (wanted - rows @ taps).ravel()


def _color(noise: np.ndarray) -> np.ndarray:
    """The impulse response of an autoregressive model of `noise`."""
    order = int(np.clip(len(noise) // 200, 1, _NOISE_ORDER))
    lags = np.array([np.vdot(noise[: len(noise) - lag], noise[lag:]) for lag in range(order + 1)])
    lags[0] = lags[0].real * (1 + 1e-6) + LEAST_NOISE
    predictor = linalg.solve_toeplitz(lags[:-1], lags[1:])
    response = np.fft.ifft(1 / np.fft.fft(np.append(1, -predictor), 1024))[: 4 * order]
    return response if np.iscomplexobj(noise) else response.real


def _rounded(taps: np.ndarray) -> np.ndarray:
    """Short enough to read in an experiment file."""
    return np.round(taps, 6)
