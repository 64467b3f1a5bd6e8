"""Measuring what a user's block does to the signal, so that Eb/N0 and the known channel stay true after it."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.antennas import folded, mixes
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.random import derive_seed
from linksim.core.streaming import feed
from linksim.core.wire import Wire, span_of
from linksim.link.adapter import traits_of
from linksim.link.description import identify_block

_BITS = 1 << 20
_FITTED_SAMPLES = 1 << 15
_EXTRA_TAPS = 64
_LEAST_EXPLAINED = 0.75  # Below this share of the power, a fixed filter is no model of the channel.


class Measurement(NamedTuple):
    power: float
    own_noise: float
    taps: np.ndarray | None
    is_complex: bool
    error_db: float  # Half the 95% interval of the power.


_latest: dict[str, Measurement] = {}  # The points of a sweep mostly differ in their noise alone.


def measure(blocks: Sequence[Block], before: Wire, after: Wire, bits: int, notes: list[str]) -> Wire:
    """`after`, with the power and taps measured by sending a fixed million bits through `blocks` without noise."""
    quiet = [block for block in blocks if not traits_of(block).adds_noise]
    # A user's block may depend on more than its text, so its output for one frame is part of the key.
    sample = _through(quiet, np.zeros((1, bits), np.uint8))
    key = repr([bits, [identify_block(block) for block in quiet], hashlib.sha256(sample.tobytes()).digest()])
    if key not in _latest:
        if len(_latest) > 64:
            _latest.clear()
        length = (before.channel_span or (0, 1))[1] + blocks[-1].delay + _EXTRA_TAPS
        _latest[key] = _send(quiet, bits, length if after.samples_per_symbol == 1 else 0)
    power, own_noise, taps, is_complex, error_db = _latest[key]
    if not power > 0:
        raise LinksimError("no signal comes out of this block; check what it returns")
    doubt = f", which may be off by {error_db:.2f} dB; a describe method can declare it" if error_db > 0.02 else ""
    notes.append(f"The signal power after {blocks[-1].label} was measured as {power:.4g}{doubt}.")
    noise = (before.noise_variance or 0.0) * power / before.power + own_noise
    facts = after.but(power=power, noise_variance=noise, taps=taps, is_complex=is_complex)
    if taps is None:
        return facts
    strongest = int(np.argmax(np.abs(taps)))
    still_main = abs(facts.response.main_tap) >= 0.999 * abs(taps[strongest])
    return facts.but(channel_span=span_of(taps), signal_delay=after.signal_delay if still_main else strongest)


def _send(blocks: list[Block], bits: int, length: int) -> Measurement:
    streams = int(np.clip(_BITS // bits, 2, 4096))
    origin = max((i + 1 for i, block in enumerate(blocks) if traits_of(block).sends_symbols), default=0)
    symbols = _through(blocks[:origin], np.zeros((streams, bits), np.uint8))
    output = _through(blocks[origin:], symbols)
    is_complex = np.iscomplexobj(output)
    if any(map(mixes, blocks[origin:])):  # No one set of taps describes that.
        length = 0
    if not origin:  # The user's own modulator: there are no symbols to compare with.
        return Measurement(_power(output), 0.0, None, is_complex, 0.0)
    try:
        with np.errstate(all="ignore"):
            own_noise = float(np.var(_through(blocks[origin:], np.zeros_like(symbols)), axis=-1).mean())
    except LinksimError:  # A block that divides by its input's level cannot take silence.
        own_noise = 0.0
    ratios = list(_power_ratios(output, symbols))
    for repeat in range(1, 32):  # A block that draws one gain for each frame needs many more frames.
        if _error_db(ratios) < 0.02:
            break
        ratios += _power_ratios(_through(blocks[origin:], symbols, repeat * streams), symbols)
    power = float(np.mean(ratios)) - own_noise
    taps, unexplained = _fit(folded(symbols), folded(output), length)
    energy = 0.0 if taps is None else _power(taps) * len(taps)
    if energy < _LEAST_EXPLAINED * power:
        return Measurement(power, own_noise, None, is_complex, _error_db(ratios))
    if unexplained < 1e-6 * energy:  # A fixed filter: its taps give the power exactly.
        return Measurement(energy, own_noise, taps, is_complex, 0.0)
    return Measurement(power, own_noise, taps, is_complex, _error_db(ratios))


def _power_ratios(output: np.ndarray, symbols: np.ndarray) -> list[float]:
    return list(np.mean(np.abs(output.reshape(len(output), -1)) ** 2, axis=1, dtype=float) / _power(symbols))


def _error_db(ratios: list[float]) -> float:
    return float(10 * np.log10(1 + 2 * np.std(ratios, ddof=1) / max(np.mean(ratios), 1e-300) / np.sqrt(len(ratios))))


def _through(blocks: list[Block], signal: np.ndarray, first_frame: int = 0) -> np.ndarray:
    for position, block in enumerate(blocks):
        signal = feed(block.copy().reset(derive_seed("calibration", block.label, position), first_frame), signal)
    return signal


def _power(signal: np.ndarray) -> float:
    return float(np.mean(np.abs(signal) ** 2, dtype=float))


def _fit(symbols: np.ndarray, output: np.ndarray, length: int) -> tuple[np.ndarray | None, float]:
    """The least-squares taps from symbols to output, without those lost in the fit's own error, and the power left."""
    count = min(symbols.shape[1], output.shape[1], max(_FITTED_SAMPLES // min(len(symbols), 32), 2 * length))
    length = min(length, count)
    if not 0 < length <= 512:
        return None, 0.0
    rows = max(_FITTED_SAMPLES // count, 2)
    padded = np.pad(symbols[:rows, :count], ((0, 0), (length - 1, 0))).astype(np.result_type(symbols, float))
    regressors = sliding_window_view(padded, length, axis=1)[..., ::-1].reshape(-1, length)
    observed = output[:rows, :count].ravel()
    taps = np.linalg.lstsq(regressors.conj().T @ regressors, regressors.conj().T @ observed)[0]
    unexplained = _power(observed - regressors @ taps)
    taps[np.abs(taps) <= max(5 * np.sqrt(unexplained / len(observed)), 1e-5 * np.abs(taps).max())] = 0
    return (np.trim_zeros(taps, "b") if taps.any() else None), unexplained
