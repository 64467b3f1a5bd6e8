"""The delay, gain and error of a user's block, from its output and the symbols that were sent."""

from typing import NamedTuple

import numpy as np

from linksim.core.antennas import mixes
from linksim.core.block import Block
from linksim.core.signals import SAMPLES
from linksim.core.variances import has_published
from linksim.core.wire import Wire
from linksim.roles.coder import as_bits
from linksim.roles.linearity import gain_at, is_linear

_SIGMAS = 4.5


class Frames(NamedTuple):
    """Arrays (frames, time): a block's input and output, and the symbols that were sent, training included."""

    input: np.ndarray
    output: np.ndarray
    sent: np.ndarray


class Finding(NamedTuple):
    """output[n] = gain x sent[n - declared delay - shift] + an error of `variance`."""

    shift: int  # In symbols.
    gain: float  # Exactly 1 unless it clearly differs.
    variance: float
    is_uneven: bool  # The variance differs from frame to frame.
    has_variances: bool  # The block gives them itself.
    spread: int  # By how many symbols the delay differs from frame to frame.
    turn_deg: float  # By how much a typical frame is rotated, if it clearly is.
    improves: bool  # Its output is much closer to the symbols than its input.


def find(block: Block, frames: Frames, payload: range, before: Wire, after: Wire) -> Finding | None:
    """`before` and `after` are the wires of the block's input and output, the latter as far as it is declared."""
    has_variances, points = has_published(block), before.constellation.points
    size = 1 if after.kind == SAMPLES else before.constellation.bits_per_symbol
    output = frames.output if after.kind == SAMPLES else _as_symbols(frames.output, points, size)
    sent, declared = frames.sent[:, payload.start : payload.stop], after.signal_delay // size
    lags, shares = _shares(output, sent, payload.start)
    mean = shares.mean(axis=0)
    # By chance alone, N unrelated symbols explain 1 / N of the output's power.
    if not sent.size or mean.max() < 0.03 + (1 + 8 / np.sqrt(len(sent))) / sent.shape[1]:
        return None
    usual = mean[lags == declared].sum()
    late = declared if 1.5 * usual > mean.max() else int(lags[np.argmax(mean)])
    is_elsewhere = shares.max(axis=1) > np.maximum(3 * shares[:, lags == late].sum(axis=1), 0.2 + 16 / sent.shape[1])
    own_lags = np.where(is_elsewhere, lags[np.argmax(shares, axis=1)], late)
    estimates = np.array(
        [_from(row, payload.start + lag, sent.shape[1]) for row, lag in zip(output, own_lags, strict=True)]
    )
    energies = np.sum(np.abs(sent) ** 2, axis=1)
    gains = np.sum(estimates * sent.conj(), axis=1) / energies
    spread, turn_deg = int(np.abs(own_lags - late).max()), _turn_deg(gains, shares.max(axis=1), sent.shape[1])
    if turn_deg or spread:
        estimates, gains = estimates * np.exp(-1j * np.angle(gains))[:, None], np.abs(gains)
    gain = float(np.average(gains.real, weights=energies))
    errors = estimates - gain * sent
    # With real symbols only the real part counts, and a demapper takes complex noise to be circular.
    squares = 2 * errors.real**2 if np.iscomplexobj(output) and not np.iscomplexobj(points) else np.abs(errors) ** 2
    variances, doubt = squares.mean(axis=1), np.sqrt(squares.mean() / squares.size)
    if (
        before.taps is not None
        and not (turn_deg or spread)
        and size == 1
        and not mixes(block)
        and is_linear(block, frames.input.dtype)
    ):
        gain, doubt = gain_at(block, before.taps.astype(np.result_type(frames.input, float)), late).real, 1e-5
    is_uneven = variances.std() > variances.mean() * (0.25 + 3 / np.sqrt(sent.shape[1]))
    at_input = _shares(frames.input, sent, payload.start)[1].max(axis=1).mean() if before.samples_per_symbol == 1 else 1
    # With no interference to take out, a mere limiter halves the error, and equalizes nothing.
    powers = before.response.tap_powers
    ratio = 0.35 if powers is not None and np.count_nonzero(powers) == 1 else 0.7
    improves = 1 - shares.max(axis=1).mean() < ratio * (1 - at_input)
    gain = 1.0 if abs(gain - 1) < _SIGMAS * doubt or gain <= 0 else gain
    return Finding(
        late - declared, gain, float(variances.mean()), bool(is_uneven), has_variances, spread, turn_deg, bool(improves)
    )


def _as_symbols(values: np.ndarray, points: np.ndarray, size: int) -> np.ndarray:
    """The points that bits or LLRs stand for."""
    bits = as_bits(values[:, : values.shape[1] // size * size]).reshape(len(values), -1, size)
    return points[bits @ (1 << np.arange(size))[::-1]]


def _from(row: np.ndarray, start: int, length: int) -> np.ndarray:
    return np.pad(row, (max(-start, 0), length))[max(start, 0) :][:length]


def _shares(output: np.ndarray, sent: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags, and the share (frames, lags) of the output's power that the payload explains at each."""
    length = sent.shape[1]
    early = min(length // 2, 256)
    padded = np.pad(output, ((0, 0), (early, early))).astype(complex)
    size = 1 << max(padded.shape[1], length).bit_length()
    sums = np.fft.ifft(np.fft.fft(padded, size) * np.fft.fft(sent, size).conj())[
        :, : max(padded.shape[1] - length + 1, 1)
    ]
    running = np.cumsum(np.pad(np.abs(padded) ** 2, ((0, 0), (1, length))), axis=1)
    energies = (running[:, length:] - running[:, :-length])[:, : sums.shape[1]]
    floor = 1e-6 * energies.max(axis=1, keepdims=True) + 1e-300
    shares = np.abs(sums) ** 2 / (energies + floor) / np.sum(np.abs(sent) ** 2, axis=1, keepdims=True)
    return np.arange(sums.shape[1]) - early - first, shares


def _turn_deg(gains: np.ndarray, shares: np.ndarray, symbols: int) -> float:
    """The angle that a tenth of the frames exceed, if that is beyond their noise and would matter."""
    angle = float(np.quantile(np.abs(np.angle(gains)), 0.9))
    noise = np.sqrt(np.median((1 - shares) / (shares + 1e-12)).clip(0) / symbols)
    if symbols < 32:  # One frame's angle says little, but their mean still does.
        angle, noise = float(abs(np.angle(gains.mean()))), noise / np.sqrt(len(gains))
    return float(np.degrees(angle)) if angle > 0.06 + 3 * noise else 0.0
