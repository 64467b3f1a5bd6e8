"""Finding and receiving the bursts of one GSM carrier, with no knowledge of its timing, offset or training sequence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.filtering import valid_convolution
from linksim.core.oscillator import running_tone
from linksim.core.wire import Wire
from linksim.gsm.burst_equalizer import equalize, training_regressors
from linksim.gsm.tables import BURST_BITS, NORMAL_BURSTS, OTHER_BURSTS
from linksim.modem.offset import GMSK
from linksim.modem.whitening import WhiteningFilter

OVERSAMPLING = 4
_SLOT = 625  # Samples: 156.25 bits.
_BLOCK_SLOTS = 128
_MARGIN = 2 * _SLOT
_TAPS, _EARLY_TAPS = 5, 1
_SEARCH = np.arange(-14, 15)  # Samples around a slot's place. A dummy burst's training repeats every 8 bits.
_LEAST_EXPLAINED = 0.8
_KINDS = [*(("normal", known) for known in NORMAL_BURSTS), *OTHER_BURSTS.items()]


class Burst(NamedTuple):
    position: float  # Of the middle of bit 0, in bits.
    kind: str
    training_sequence: int | None
    bits: np.ndarray
    snr_db: float
    offset: float  # Of the carrier, in cycles per bit.


def find_bursts(chunks: Iterable[np.ndarray]) -> Iterator[Burst]:
    """The bursts in samples at 4 for each bit. Timing and offset are found anew for every 128 slots."""
    held, first, latest, block = np.zeros(_MARGIN, complex), -_MARGIN, -np.inf, _BLOCK_SLOTS * _SLOT

    def of_block(samples: np.ndarray) -> Iterator[Burst]:
        nonlocal latest
        for burst in _bursts_in(samples):
            if (position := burst.position + first / OVERSAMPLING) > latest + BURST_BITS / 2:
                latest = position
                yield burst._replace(position=position)

    for chunk in chunks:
        held = np.concatenate([held, chunk])
        while len(held) >= 1.5 * block:  # So that the last block is not too short to find anything in.
            yield from of_block(held[: block + 2 * _MARGIN])
            held, first = held[block:], first + block
    yield from of_block(np.pad(held, (0, _MARGIN)))


def _carrier_offset(samples: np.ndarray) -> float:
    """In cycles per sample, up to a quarter of the bit rate. Squared MSK has two spectral lines, a bit rate apart."""
    squares = (_matched(samples, _receive_filters()[0]) ** 2)[: len(samples) // 512 * 512].reshape(-1, 512)
    spectra = np.abs(np.fft.fft(squares, 8192)) ** 2
    spectrum = np.mean(spectra / (spectra.mean(axis=1, keepdims=True) + 1e-300), axis=0)
    bins, half = np.arange(-1000, 1001), 8192 // (2 * OVERSAMPLING)
    return float(bins[np.argmax(spectrum[bins - half] * spectrum[bins + half])] / 8192 / 2)


def _receive_filters() -> tuple[np.ndarray, np.ndarray]:
    """The matched filter, and the whitening filter at the bit rate."""
    wire = GMSK(samples_per_symbol=OVERSAMPLING).describe(Wire(kind="bits"))
    assert wire.pulse is not None
    return wire.pulse, WhiteningFilter().tell(pulse=wire.pulse, transmitter=wire.transmitter[-1]).taps


def _matched(samples: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    return valid_convolution(np.pad(samples, len(pulse) // 2)[None], pulse + 0j)[0]


def _prepared(samples: np.ndarray, offset: float) -> np.ndarray:
    """Centred, matched, derotated and whitened, with no delay, at every sample."""
    (pulse, whitening), count = _receive_filters(), len(samples)
    matched = _matched(samples * running_tone(-offset, 0.0, count, samples.dtype), pulse)
    derotated = matched * running_tone(-0.25 / OVERSAMPLING, 0.0, count, samples.dtype)
    spread = np.kron(whitening, np.eye(OVERSAMPLING)[0])[: 1 - OVERSAMPLING]
    return valid_convolution(np.pad(derotated, (0, len(spread) - 1))[None], spread + 0j)[0]


def _slot_phase(signal: np.ndarray) -> int:
    """Where, within a slot's length, the training sequences best match on the whole."""
    count = (len(signal) - _SLOT) // _SLOT * _SLOT
    part = signal[61 * OVERSAMPLING :][: (count // OVERSAMPLING + 26) * OVERSAMPLING]
    rows = np.ascontiguousarray(part.reshape(-1, OVERSAMPLING).T)
    energy = valid_convolution(rows * rows.conj(), np.ones(26, complex)).real + 1e-300
    matches = [np.abs(valid_convolution(rows, known[61:87][::-1] + 0j)) ** 2 for _, known in _KINDS]
    return int(np.argmax(np.sum((np.max(matches, axis=0) / energy).T.ravel()[:count].reshape(-1, _SLOT) ** 3, axis=0)))


def _explained(windows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The share of the power at the training that some taps can explain, for `windows` (..., bits)."""
    part, regressors = training_regressors(known, _TAPS)
    samples = windows[..., part]
    return np.sum(np.abs(samples @ np.linalg.qr(regressors)[0]) ** 2, axis=-1) / (
        np.sum(np.abs(samples) ** 2, axis=-1) + 1e-300
    )


def _bursts_in(samples: np.ndarray) -> list[Burst]:
    offset = _carrier_offset(samples)
    signal = _prepared(samples, offset)
    starts = np.arange(_slot_phase(signal) + _SLOT, len(signal) - _MARGIN, _SLOT)
    windows = sliding_window_view(signal, (BURST_BITS + _TAPS - 1) * OVERSAMPLING)[:, ::OVERSAMPLING]
    nearby = windows[starts[:, None] + _SEARCH - _EARLY_TAPS * OVERSAMPLING]  # (slots, positions, bits)
    shares = np.array([_explained(nearby, known).max(axis=1) for _, known in _KINDS])
    # The tone of a frequency correction burst is a constant here, which no training's taps explain.
    middles = nearby[:, len(_SEARCH) // 2, 8:-8]
    is_tone = np.abs(middles.mean(axis=1)) ** 2 > _LEAST_EXPLAINED * np.mean(np.abs(middles) ** 2, axis=1) + 1e-300
    bursts = [
        Burst(start / OVERSAMPLING, "frequency", None, np.zeros(BURST_BITS, np.uint8), np.nan, np.nan)
        for start in starts[is_tone]
    ]
    for index, (kind, known) in enumerate(_KINDS):
        slots = np.flatnonzero((shares.argmax(axis=0) == index) & (shares[index] > _LEAST_EXPLAINED) & ~is_tone)
        if slots.size:
            part, regressors = training_regressors(known, _TAPS)
            peaks = np.argmax(np.abs(nearby[slots][..., part] @ np.linalg.pinv(regressors)[_EARLY_TAPS]), axis=1)
            found = equalize(nearby[slots, peaks], known, "bcjr")
            energies = np.sum(np.abs(found.taps) ** 2, axis=1)
            turning = np.sum(found.drifts * found.taps.conj(), axis=1).imag / energies / (np.pi * BURST_BITS)
            details = zip(
                starts[slots] + _SEARCH[peaks],
                found.llrs < 0,
                10 * np.log10(energies / found.noise),
                turning,
                strict=True,
            )
            bursts += [
                Burst(
                    start / OVERSAMPLING,
                    kind,
                    index if kind == "normal" else None,
                    bits.view(np.uint8),
                    snr_db,
                    offset * OVERSAMPLING + rest,
                )
                for start, bits, snr_db, rest in details
            ]
    return sorted(bursts, key=lambda burst: burst.position)
