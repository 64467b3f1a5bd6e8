"""Locking onto a capture: at the given rate or, if that fails, at whichever rate fits."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.capture.blind import decide
from linksim.capture.levels import Pattern, one_period
from linksim.capture.prbs import NamedPRBS
from linksim.capture.rates import likely_ratios, loudest_part, tone_ratios
from linksim.capture.reading import MOST_SYMBOLS, mixed_down
from linksim.capture.searching import Search
from linksim.capture.tracking import Track, follow, steadied
from linksim.capture.waveform import Waveform
from linksim.modem.modulator import Modulator

_LARGE_OFFSET = 0.01  # Cycles per symbol. A carrier further off is removed before the capture is filtered.
_BUDGET = 3e7  # Of `Search.cost`, for trying other rates: a few seconds.
_TRIED_RATES = 3


@dataclass(frozen=True)
class Lock:
    """`track` describes `samples`, which are the capture's, perhaps conjugated, and then mixed down."""

    samples: np.ndarray
    ratio: float
    waveform: Waveform
    track: Track
    is_conjugate: bool
    mixing: float  # Cycles per symbol.
    explained: float  # The share of the tracked part's power that is a linear response to the symbols.

    @property
    def measured_ratio(self) -> float:
        return self.ratio * (1 + self.track.clock.slope)

    @property
    def merit(self) -> float:
        return self.explained * len(self.track.indices) * self.ratio

    @property
    def is_whole(self) -> bool:
        pattern = self.track.pattern
        possible = min(self.waveform.duration, np.inf if pattern.repeats else len(pattern.symbols))
        return len(self.track.indices) > 0.9 * possible


class Locker:
    """`sent` holds the readings of known symbols. For a long PRBS, or with None, they follow from decisions."""

    def __init__(
        self, samples: np.ndarray, sent: list[Pattern] | NamedPRBS | None, modulator: Modulator | None
    ) -> None:
        self._samples, self._sent, self._modulator = samples, sent, modulator
        self._search = Search(sent, np.iscomplexobj(samples)) if isinstance(sent, list) else None

    def best(self, given: float | None) -> Lock | None:
        best = self.at_rate(given) if given else None
        # Every second bit of a PRBS is the same PRBS, so a wrong rate can match throughout, and explain half.
        if best and best.is_whole and best.explained > 0.7:
            return best
        for ratio in self._other_ratios(given):
            if best and best.is_whole and (best.explained > 0.7 or abs(ratio / best.measured_ratio - 1) < 0.01):
                continue
            if (other := self.at_rate(ratio)) and (not best or other.merit > 1.1 * best.merit):
                best = other
        return best

    def _other_ratios(self, given: float | None) -> list[float]:
        if not self._search or not isinstance(self._sent, list):
            return [*tone_ratios(self._samples)[:_TRIED_RATES], *([] if given else [1.0])]
        ratios, strengths = likely_ratios(self._samples, given, len(self._sent[0].symbols)), {}
        for ratio in ratios[: max(3, int(_BUDGET / self._search.cost))]:
            part = self._waveform(loudest_part(self._samples, int(1100 * ratio)), ratio)
            if match := self._search.find(part, most_stretches=1):
                strengths[ratio] = match.strength
        return sorted(strengths, key=lambda ratio: -strengths[ratio])[:_TRIED_RATES]

    def _waveform(self, samples: np.ndarray, ratio: float) -> Waveform:
        return Waveform(samples, ratio, 2 if self._modulator and ratio > 1.05 else 1)

    def at_rate(self, ratio: float) -> Lock | None:
        # A rate from a file's time column is rounded, which is no reason to interpolate.
        if abs(ratio / round(ratio) - 1) * len(self._samples) / ratio < 0.05:
            ratio = float(round(ratio))
        samples = self._samples[: int(MOST_SYMBOLS * ratio)]
        waveform = self._waveform(samples, ratio)
        search = self._search or self._search_from_decisions(waveform)
        if not search or not (match := search.find(waveform)):
            return None
        mixing = match.frequency if abs(match.frequency) > _LARGE_OFFSET else 0.0
        if match.is_conjugate or mixing:
            samples = mixed_down(samples.conj() if match.is_conjugate else samples, mixing / ratio)
            waveform = self._waveform(samples, ratio)
        if not (track := follow(waveform, replace(match, frequency=match.frequency - mixing, is_conjugate=False))):
            return None
        track = steadied(waveform, track, "carrier")
        if ratio == waveform.samples_per_symbol:
            track = steadied(waveform, track, "clock")
        explained = 1 - track.response(waveform, track.indices).unexplained
        return Lock(samples, ratio, waveform, track, match.is_conjugate, mixing, explained)

    def _search_from_decisions(self, waveform: Waveform) -> Search | None:
        assert self._modulator
        decisions = decide(waveform, self._modulator.points)
        if isinstance(self._sent, NamedPRBS):
            patterns = self._sent.behind(decisions.labels)
        else:
            symbols = self._modulator.points[decisions.labels]
            patterns = [one_period(symbols, "decisions")] if decisions.are_reliable else []
        return Search(patterns, waveform.is_complex) if patterns else None
