"""Following the clock and the carrier from a matching stretch to both ends of the capture."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.capture.levels import Pattern
from linksim.capture.response import Response, enough_of, fit_response
from linksim.capture.searching import Match
from linksim.capture.smoothing import Curve, constant_curve, smooth_curve
from linksim.capture.waveform import Waveform

_BLOCK, _SHORTEST_BLOCK = 128, 24  # Symbols in one measurement.
_MOST_MISSES = 16  # Blocks in a row without the signal, after which it has ended.
_PROBE = 0.2  # Symbols between the three times at which a block is compared.
PROBES = np.array([-_PROBE, 0, _PROBE])
_LOOP_GAINS = (0.7, 0.2)  # For an error, and for its slope.
_REFINEMENTS = 3
NEGLIGIBLE = 0.004  # Symbols or radians: an error of about -45 dB.
_NOTICEABLE = 1.01  # A ratio of noise powers: 0.04 dB.
_FEW = 8
_NEAR = 48  # Symbols between an estimated end and a natural one that it stands for.


@dataclass(frozen=True)
class Track:
    """Symbol k of `pattern` lies at time k + clock(k), turned by carrier(k) radians, for each k in `indices`."""

    pattern: Pattern
    indices: np.ndarray
    clock: Curve
    carrier: Curve

    def samples(self, waveform: Waveform, indices: np.ndarray, lateness: float = 0.0) -> np.ndarray:
        """Shape (symbols, samples per symbol)."""
        return self.turned_back(waveform.around(indices + self.clock.at(indices) + lateness), indices)

    def response(self, waveform: Waveform, indices: np.ndarray, lateness: float = 0.0) -> Response:
        some = enough_of(indices)
        return fit_response(self.pattern, some, self.samples(waveform, some, lateness))

    def turned_back(self, samples: np.ndarray, indices: np.ndarray) -> np.ndarray:
        if self.carrier.terms == 1:
            return samples
        times = indices[..., None] + np.arange(samples.shape[-1]) / samples.shape[-1]
        return samples * np.exp(-1j * self.carrier.at(times))


def block_size(symbols: float) -> int:
    """The symbols in one measurement of clock and carrier, if there are so many in all."""
    return int(np.clip(symbols // 16, _SHORTEST_BLOCK, _BLOCK))


def follow(waveform: Waveform, match: Match) -> Track | None:
    """None if the match does not hold for long enough to measure a clock."""
    # A brief burst in a long capture fills too few blocks of the usual size.
    return _follow(waveform, match, block_size(waveform.duration)) or _follow(waveform, match, _SHORTEST_BLOCK)


def _follow(waveform: Waveform, match: Match, size: int) -> Track | None:
    starts, measured = _walk(waveform, match, size)
    if len(starts) < 4:
        return None
    pattern, blocks, middles = match.pattern, starts[:, None] + np.arange(size), starts + (size - 1) / 2
    indices, (delays, phases) = blocks.ravel(), measured.T
    for refinement in range(_REFINEMENTS + 1):
        track = Track(pattern, indices, *(smooth_curve(middles, own, NEGLIGIBLE) for own in (delays, phases)))
        response = track.response(waveform, indices)
        if refinement < _REFINEMENTS:
            expected = response.expected(pattern, indices[0], indices[-1] - indices[0] + 1)[blocks - indices[0]]
            probes = np.stack([track.samples(waveform, blocks, lateness) for lateness in PROBES])
            late, turned, _ = block_errors(probes, expected)
            delays, phases = track.clock.at(middles) + late, track.carrier.at(middles) + turned
    track = replace(track, indices=_extent(waveform, track, response, size))
    return track if len(track.indices) >= 4 * size else None


def steadied(waveform: Waveform, track: Track, name: str) -> Track:
    """The track with a constant "clock" or "carrier", unless the curve explains noticeably more."""
    curve = getattr(track, name)
    if curve.terms == 1 or np.ptp(values := curve.at(track.indices)) > 0.5:
        return track
    constant = constant_curve(values.mean())
    steady = replace(track, clock=constant) if name == "clock" else replace(track, carrier=constant)
    before, after = (own.response(waveform, track.indices).unexplained for own in (track, steady))
    return steady if after < _NOTICEABLE * before else track


def _walk(waveform: Waveform, match: Match, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first symbol of each block that holds the signal, and its delay and phase, from a second-order loop."""
    steps = np.arange(waveform.samples_per_symbol) / waveform.samples_per_symbol
    middle, offsets = match.index + match.length // 2, np.arange(size) - (size - 1) / 2
    delay, turning, response = match.start - match.index, 2 * np.pi * match.frequency, match.response(waveform)
    usual = np.sqrt(max(1 - response.unexplained, 0))  # The correlation where the signal is present.
    found = {}
    for direction in (1, -1):
        first, misses = middle if direction > 0 else middle - size, 0
        slopes = np.array([0.0, turning])
        state = np.array([delay, turning * (first + (size - 1) / 2 - middle)])
        while misses < _MOST_MISSES and -size / 8 <= first + state[0] <= waveform.duration - size * 7 / 8:
            delays, phases = state[:, None] + slopes[:, None] * offsets
            probes = waveform.around(first + np.arange(size) + delays + PROBES[:, None])
            if waveform.is_complex:
                probes *= np.exp(-1j * (phases[:, None] + slopes[1] * steps))
            late, turned, likeness = block_errors(probes, response.expected(match.pattern, first, size))
            misses = 0 if likeness > usual / 2 else misses + 1
            if not misses:
                errors = np.array([late, turned])
                found[first] = state + errors
                state, slopes = state + _LOOP_GAINS[0] * errors, slopes + direction * _LOOP_GAINS[1] * errors / size
            first, state = first + direction * size, state + direction * size * slopes
    starts = sorted(found)
    return np.array(starts), np.array([found[first] for first in starts])


def block_errors(probes: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's lateness, phase and correlation, from its samples taken early, on time and late."""
    axes = (-2, -1)
    probes, expected = (own - own.mean(axis=axes, keepdims=True) for own in (probes, expected))
    energies = np.sum(np.abs(probes) ** 2, axis=axes) * np.sum(np.abs(expected) ** 2, axis=axes)
    correlations = np.sum(probes * expected.conj(), axis=axes) / np.sqrt(energies + 1e-30)
    is_complex = np.iscomplexobj(correlations)
    early, prompt, late = np.abs(correlations) if is_complex else correlations
    # The peak of the parabola through the three.
    lateness = _PROBE / 2 * (late - early) / np.maximum(2 * prompt - early - late, 1e-6)
    phase = np.angle(correlations[1]) if is_complex else np.zeros_like(prompt)
    return np.clip(lateness, -2 * _PROBE, 2 * _PROBE), phase, prompt


def _extent(waveform: Waveform, track: Track, response: Response, size: int) -> np.ndarray:
    """The run of symbols that explains the most of the capture's power."""
    indices = np.arange(track.indices[0] - 2 * size, track.indices[-1] + 2 * size)
    times = indices + track.clock.at(indices)
    indices = indices[(times > -1) & (times < waveform.duration)]
    samples = track.samples(waveform, indices) - response.offset
    errors = samples + response.offset - response.expected(track.pattern, indices[0], len(indices))
    totals = np.append(0, np.cumsum(np.sum(np.abs(samples) ** 2 - np.abs(errors) ** 2, axis=1)))
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(np.argmin(totals[: stop + 1]))
    # An end of the capture or of the list is preferred, so that a few bad symbols there are not dropped.
    natural = np.flatnonzero(indices % len(track.pattern.symbols) == 0)
    # A few symbols beyond the list's end could match by chance, and are no sign that it repeats.
    ends = [end for end in (0, len(indices)) if track.pattern.repeats or not (np.abs(natural - end) <= _FEW).any()]
    natural = np.array([*ends, *natural])
    if len(near := natural[np.abs(natural - start) <= _NEAR]):
        start = near[np.argmin(totals[near])]
    if len(near := natural[np.abs(natural - stop) <= _NEAR]):
        stop = near[np.argmax(totals[near])]
    return indices[start:stop]
