"""Bringing a capture and the symbols that were sent into step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.capture.reading import FEWEST_SYMBOLS, Capture, Settings, mixed_down, read_capture
from linksim.capture.response import fit_response
from linksim.capture.searching import Match, Search
from linksim.capture.sent import modulator_of, read_patterns
from linksim.capture.tracking import Track, follow
from linksim.capture.waveform import Waveform
from linksim.core.errors import LinksimError
from linksim.modem.modulator import Modulator


@dataclass(frozen=True)
class Aligned:
    """A capture whose sample `k * samples_per_symbol` lies on the main cursor of `symbols[k]`."""

    samples: np.ndarray  # (symbols * samples_per_symbol,), at unit power, without DC offset or rotation.
    samples_per_symbol: int
    symbols: np.ndarray  # Points of the modulator, or the sent waveform at unit power.
    modulator: Modulator | None
    training: int  # How many leading symbols are for training.
    period: int | None  # In symbols, if what was sent repeats.
    prbs_order: int | None
    findings: dict[str, Any]
    notes: list[str]
    is_blind: bool = False  # Decisions stand in for the sent symbols.


def align(
    capture: Any,
    sent: Any,
    modulation: Any,
    *,
    samples_per_symbol: float | None = None,
    symbol_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    carrier_hz: float | None = None,
    training_share: float = 0.5,
    sent_variable: str | None = None,
    **file_options: Any,
) -> Aligned:
    """`file_options` are those of `open_recording`, such as `variable` and `channel`, and apply to the capture."""
    settings = Settings(samples_per_symbol, symbol_rate_hz, sample_rate_hz, carrier_hz, training_share)
    modulator, notes = modulator_of(modulation), list[str]()
    read = read_capture(capture, settings, notes, format=format, **file_options)
    ratio = read.ratio or 1
    sps = 2 if modulator and ratio > 1.05 else 1
    waveform = Waveform(read.samples, ratio, sps)
    match = Search(read_patterns(sent, modulator, sent_variable), waveform.is_complex).find(waveform)
    if match and match.is_conjugate:
        read = replace(read, samples=read.samples.conj())
        waveform = Waveform(read.samples, ratio, sps)
    if not match or not (track := follow(waveform, match)):
        raise LinksimError("the sent symbols do not match the capture; check the file and the rates")
    indices = track.indices
    known = indices[: int(len(indices) * training_share)]
    exact = ratio == sps and track.clock.terms == 1
    delay = float(track.clock.at(indices[0]))
    late = round(delay * sps) / sps - delay if exact else 0
    response = fit_response(track.pattern, known, track.samples(waveform, known, late))
    time, cursor = response.cursor(exact)
    samples = (track.samples(waveform, indices, late + time).ravel() - response.offset) / cursor
    period = len(track.pattern.symbols)
    findings = {"clock_offset_ppm": -1e6 * track.clock.slope, "delay_symbols": delay + late + time}
    return Aligned(samples / np.std(samples), sps, track.pattern.at(indices), modulator, len(known), period if len(indices) > period else None, None, findings, notes)
