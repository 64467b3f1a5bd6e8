"""A linear model of the channel from every stream to every channel of a capture, from the training part."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from channels.awgn import AWGN
from channels.matrix import MatrixChannel
from linksim.antennas.multiplexing import SpatialMultiplexing
from linksim.capture.ranking.channel import LEAST_NOISE, fit_taps
from linksim.capture.ranking.parts import Parts
from linksim.core.block import Block
from linksim.modem.resampling import Upsample

_MOST_TAPS = 96  # Symbols, of which a quarter come before the cursor.
_MOST_ROWS = 1 << 14


class MatrixModel(NamedTuple):
    """Each channel is scaled so that all have the same noise, which is taken to be white."""

    taps: np.ndarray  # (channels, streams, taps), at the rate of the samples.
    snr_db: float  # Of the mean channel.
    samples_per_symbol: int

    def transmitter(self, modulator: Block) -> list[Block]:
        blocks = [modulator, SpatialMultiplexing(self.taps.shape[1])] if self.taps.shape[1] > 1 else [modulator]
        return [*blocks, Upsample(self.samples_per_symbol)] if self.samples_per_symbol > 1 else blocks

    def channel(self, snr_db: float | None) -> list[Block]:
        return [MatrixChannel(self.taps, axes=["receive", "transmit", "tap"]), AWGN(snr_db=snr_db)]


def estimate_matrix(samples: np.ndarray, streams: list[Parts]) -> MatrixModel:
    """Least squares on `samples` (channels, time)."""
    parts = streams[0]
    stride, count = parts.samples_per_symbol, min(parts.training, _MOST_ROWS)
    length = max(min(_MOST_TAPS, count // 8 // len(streams), (parts.period or count) // 2), 1)
    before, first = length // 4, parts.training - count
    symbols = np.array([own.symbols[first : parts.training] for own in streams])
    rows = np.hstack(list(sliding_window_view(symbols, length, axis=1)[..., ::-1]))
    wanted = samples[:, (first + length - 1 - before) * stride :][:, : len(rows) * stride]
    wanted = np.hstack(list(wanted.reshape(len(samples), len(rows), stride)))
    taps, noise = fit_taps(rows - rows.mean(axis=0), wanted - wanted.mean(axis=0))
    variances = np.var(noise.reshape(len(rows), len(samples), stride), axis=(0, 2)) / (1 - len(taps) / len(rows))
    taps = taps.reshape(len(streams), length, len(samples), stride).transpose(2, 0, 1, 3)
    taps = taps / np.sqrt(np.maximum(variances, LEAST_NOISE))[:, None, None, None]
    # Taps at the ends that do not stand out of their own uncertainty are left out.
    clear = np.append(np.flatnonzero(np.mean(np.abs(taps) ** 2, axis=(0, 1, 3)) > 8 / len(rows)), before)
    taps = taps[:, :, clear.min() : clear.max() + 1].reshape(len(samples), len(streams), -1)
    energy = np.sum(np.abs(taps) ** 2) / len(samples)
    return MatrixModel(np.round(taps / np.sqrt(energy), 6), round(float(10 * np.log10(energy / stride)), 2), stride)
