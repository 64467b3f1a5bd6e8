"""What a slicer sees of a pulse response, at any sampling phase and under jitter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from linksim.core.errors import LinksimError
from linksim.theory.eye.distribution import SCORES, Term, quantiles
from linksim.theory.eye.filtered_jitter import REACH, FilteredJitter
from linksim.theory.eye.jitter import PHASE_STEP, Jitter, joint_weights
from linksim.theory.eye.tilting import tail_with_jitter

MOST_CURSORS = 100_000
LAGS = 48  # The symbols over which the disturbance's correlation is followed.
_CLOSED = 0.05  # Above this symbol error ratio, the eye is computed at fewer phases.
_TABLE_POINTS = 2001
_CHECKED_PHASE = 0.2  # Jitter in front of a filter is checked at the cursor, and this far to each side.


@dataclass(frozen=True)
class Slicer:
    """The distribution of a slicer's input for each level that is sent, while all earlier decisions are right."""

    centres: np.ndarray  # (levels,), rising: where each level arrives without interference.
    amplitudes: np.ndarray
    scores: np.ndarray  # (levels, amplitudes): the input is below the amplitude with the probability ndtr(score).
    covariances: np.ndarray  # (LAGS,): of noise and interference together.
    jitter_correlation: np.ndarray  # (LAGS,): of what jitter adds to them.
    residual: np.ndarray  # (2 LAGS - 1,): the cursors behind the DFE, over the main one. The middle is 0.

    @property
    def thresholds(self) -> np.ndarray:
        """Halfway between the levels."""
        return (self.centres[1:] + self.centres[:-1]) / 2

    def below(self, amplitudes: np.ndarray) -> np.ndarray:
        """The probability that the input is below `amplitudes`. Both have the shape (levels, any)."""
        rows = zip(amplitudes, self.scores, strict=True)
        return special.ndtr([np.interp(own, self.amplitudes, scores) for own, scores in rows])

    def decisions(self, offset: float | np.ndarray = 0.0, scale: float = 1.0) -> np.ndarray:
        """The probabilities (sent, decided), if the disturbance grows by `scale` and each level gets `offset`."""
        centres = self.centres[:, None]
        limits = centres + (self.thresholds - np.reshape(offset, (-1, 1)) - centres) / scale
        # Each probability is a difference of the smaller tails. The upper ones follow from the symmetry.
        rising = np.diff(self.below(limits), prepend=0, append=1)
        falling = -np.diff(self.below(-limits[::-1])[::-1], prepend=1, append=0)
        is_above = np.hstack([np.zeros_like(centres, bool), limits > centres])
        return np.maximum(np.where(is_above, falling, rising), 0)


def bit_errors(order: int) -> np.ndarray:
    """The bits that differ between the Gray labels of the levels (sent, decided)."""
    labels = np.arange(order) ^ (np.arange(order) >> 1)
    return np.bitwise_count(labels[:, None] ^ labels).astype(float)


class Sampler:
    """A pulse response with its crosstalk, DFE and noise. `statistical_eye` describes most arguments.

    The slicer expects the main cursor `nominal_v`, and by default the one that the pulse has.
    """

    def __init__(
        self,
        pulse: np.ndarray,
        samples_per_symbol: float,
        levels: int | Sequence[float] | np.ndarray,
        cursor: float,
        dfe_taps: Sequence[float] | np.ndarray,
        crosstalk: Sequence[np.ndarray],
        noise_v: float,
        noise_correlation: Sequence[float] | np.ndarray = (1.0,),
        *,
        filtered_jitter: Sequence[FilteredJitter] = (),
        nominal_v: float | None = None,
    ) -> None:
        self.levels = np.linspace(-1, 1, levels) if isinstance(levels, int) else np.sort(np.asarray(levels, float))
        self.dfe_taps, self.noise_v = np.asarray(dfe_taps, float), noise_v
        self._noise_correlation = np.pad(np.asarray(noise_correlation, float), (0, LAGS))[:LAGS]
        self._pulses = [np.asarray(own) for own in (pulse, *crosstalk)]
        self._samples_per_symbol, self._cursor = samples_per_symbol, cursor
        self._filtered_jitter, self._found = filtered_jitter, dict[int, np.ndarray]()
        self._corrections: dict[float, float] = {}
        self._check()
        self._precursors = int(cursor / samples_per_symbol) + LAGS
        self.centres = self.levels * (nominal_v or self.cursors(0.0)[0])
        if self.centres[-1] <= 0:
            raise LinksimError("the pulse response is not positive at the cursor; choose its peak, or invert it")

    def _check(self) -> None:
        count, steps = len(self.levels), np.diff(self.levels)
        if count not in (2, 4, 8, 16) or not (steps[0] > 0 and np.allclose(steps, 2 * self.levels[-1] / (count - 1))):
            raise LinksimError("the levels must be 2, 4, 8 or 16, evenly spaced and symmetric about zero")
        if any(own.ndim != 1 or not own.size or np.iscomplexobj(own) for own in self._pulses):
            raise LinksimError("each pulse response must be one row of real samples")
        if not all(np.isfinite(own).all() for own in (*self._pulses, self.dfe_taps)):
            raise LinksimError("a pulse response or a DFE tap is not a finite number")
        if not (0 <= self.noise_v < np.inf and self._samples_per_symbol >= 1):
            raise LinksimError("the noise must be 0 or more, and the samples per symbol 1 or more")
        if not 0 <= self._cursor <= len(self._pulses[0]) - 1:
            raise LinksimError(f"the cursor must be one of the pulse response's {len(self._pulses[0])} samples")
        if sum(map(len, self._pulses)) > MOST_CURSORS * self._samples_per_symbol:
            raise LinksimError(f"the pulse responses last over {MOST_CURSORS} symbols together; cut off their tails")

    @cached_property
    def _curves(self) -> list["scipy.interpolate.CubicSpline"]:
        return [scipy.interpolate.CubicSpline(np.arange(-2, len(own) + 2), np.pad(own, 2)) for own in self._pulses]

    def cursors(self, phase: float) -> tuple[float, list[np.ndarray]]:
        """The main cursor, and the cursors that disturb it: first the pulse's own behind the DFE, then crosstalk."""
        stride, before, rows = self._samples_per_symbol, self._precursors, []
        for own, curve in zip(self._pulses, self._curves, strict=True):
            symbols = np.arange(-before, max(int(len(own) / stride + abs(phase)), len(self.dfe_taps)) + LAGS)
            rows.append(curve(np.clip(self._cursor + (symbols + phase) * stride, -2, len(own) + 1)))
        for jitter in self._filtered_jitter:
            rows[0][before - REACH : before + REACH + 1] += jitter.mean_and_slopes(phase)[0]
        main, rows[0][before] = float(rows[0][before]), 0
        rows[0][before + 1 : before + 1 + len(self.dfe_taps)] -= self.dfe_taps
        return main, rows

    def _at(self, phase: float) -> np.ndarray:
        """The main cursor, followed by the quantiles of the disturbance."""
        row = self._with_independent_jitter(phase)
        if self._filtered_jitter:
            share = min(abs(phase) / _CHECKED_PHASE, 1)
            row[1:] *= (1 - share) * self._correction(0) + share * self._correction(np.sign(phase) * _CHECKED_PHASE)
        return row

    def _correction(self, phase: float) -> float:
        """How much larger the disturbance is at the thresholds, since jitter and interference share their symbols."""
        if phase not in self._corrections:
            spread, (own, *others) = self._with_independent_jitter(phase)[1:], self.cursors(phase)[1]
            distance = np.clip((self.centres[1] - self.centres[0]) / 2, *np.interp([1.5, 8], SCORES, spread))
            cursors = np.concatenate([np.roll(own, REACH - self._precursors), *others])
            noise = max(self.noise_v, 1e-3 * distance)
            tail = tail_with_jitter(distance, cursors, self.levels, noise, self._filtered_jitter, phase)
            self._corrections[phase] = distance / np.interp(-special.ndtri(np.clip(tail, 1e-30, 0.3)), SCORES, spread)
        return self._corrections[phase]

    def _with_independent_jitter(self, phase: float) -> np.ndarray:
        main, others = self.cursors(phase)
        terms, variance = list[Term](), max(self.noise_v, 1e-9 * self.centres[-1]) ** 2
        for jitter in self._filtered_jitter:
            own, rest = jitter.terms(phase, self.levels)
            terms, variance = terms + own, variance + rest
        return np.append(main, quantiles(np.concatenate(others), self.levels, np.sqrt(variance), terms))

    def scan(self, steps: int) -> np.ndarray:
        """The main cursor and the quantiles, in one row for each multiple of `PHASE_STEP` from -`steps` to `steps`."""
        found = self._found
        if not found:
            found[0] = self._at(0.0)
        if not steps:
            return found[0][None]
        thresholds = (self.centres[1:] + self.centres[:-1]) / 2
        for direction in (-1, 1):
            place = 0
            while abs(place) < steps:
                errors = np.trace(self.below(found[place][None], thresholds)[0, 1:]) * 2 / len(self.levels)
                is_closed = errors > _CLOSED and abs(place) >= 64
                place += direction * (128 if abs(place) >= 512 else 32 if is_closed else 8)
                if place not in found:
                    found[place] = self._at(place * PHASE_STEP)
        # The contours of an eye are smooth in the phase, while its error ratios jump by many decades.
        places = sorted(found)
        rows = scipy.interpolate.CubicSpline(places, [found[place] for place in places])(np.arange(-steps, steps + 1))
        rows[:, 1:] = np.sort(rows[:, 1:], axis=1)
        return rows

    def below(self, rows: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The probabilities (rows of a scan, levels, amplitudes) that the slicer's input is below each amplitude."""
        places = (amplitudes - row[0] * self.levels[:, None] for row in rows)
        scores = [np.interp(own, row[1:], SCORES, -np.inf, np.inf) for own, row in zip(places, rows, strict=True)]
        return special.ndtr(scores)

    def slicer(self, *jitters: Jitter, phase: float = 0.0) -> Slicer:
        """What the slicer sees when it samples at `phase` from the cursor, on average."""
        weights, shift = joint_weights(jitters), round(phase / PHASE_STEP)
        rows = self.scan(len(weights) // 2 + abs(shift))[abs(shift) + shift :][: len(weights)]
        # The thresholds lie on this grid, so that the error ratio needs no interpolation.
        spacing = self.centres[1] - self.centres[0]
        steps = _TABLE_POINTS // (4 * len(self.levels))
        amplitudes = np.arange(-2 * len(self.levels) * steps, 2 * len(self.levels) * steps + 1) * spacing / steps
        below = np.tensordot(weights, self.below(rows, amplitudes), 1)
        scores = special.ndtri(np.clip(below, 1e-300, 1 - 1e-16))
        others = self.cursors(phase)[1]
        products = sum(np.correlate(np.pad(row, (0, LAGS - 1)), row) for row in others)
        covariances = self.noise_v**2 * self._noise_correlation + np.mean(self.levels**2) * products
        covariances[0] = max(covariances[0], (1e-9 * spacing) ** 2)
        residual = others[0][self._precursors - LAGS + 1 : self._precursors + LAGS] * self.levels[-1] / self.centres[-1]
        shared = sum((own.covariances(phase, LAGS) for own in self._filtered_jitter), 1e-300 * np.eye(LAGS)[0])
        return Slicer(self.centres, amplitudes, scores, covariances, shared / shared[0], residual)
