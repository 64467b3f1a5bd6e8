"""One point of the tail of a disturbance in which jitter and interference depend on the same symbols.

The disturbance is linear in the symbols, and a sum over the jittered instants. So with its distribution tilted
exponentially, either can be drawn given the other. A population of draws is tilted step by step until it reaches the
point, and the steps' weights multiply to its probability. The seed is fixed, and the error is about 5%.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from linksim.theory.eye.filtered_jitter import REACH, FilteredJitter

_DRAWS = 4000
_DRAWN_INSTANTS = 10
_DRAWN_CURSORS = 64
_TIMES = 41
_MOST_STEPS = 60


def tail_with_jitter(
    distance: float,
    cursors: np.ndarray,
    levels: np.ndarray,
    noise: float,
    jitters: Sequence[FilteredJitter],
    phase: float,
) -> float:
    """The probability that the disturbance lifts a symbol below the highest level by more than `distance`.

    `cursors` begin with the 2 `REACH` + 1 that jitter changes, and they hold its mean change. The main one is 0.
    """
    changes, chances, variance = _instants(jitters, phase)
    sizes = cursors**2
    sizes[: 2 * REACH + 1] += np.einsum("it,itc->c", chances, changes**2)
    sizes[REACH] = np.inf
    drawn, lumped = np.split(np.argsort(-sizes), [_DRAWN_CURSORS])
    variance = noise**2 + (variance + sizes[lumped].sum()) * np.mean(levels**2)
    cursors, changes = cursors[drawn], changes.take(drawn, 2, mode="clip") * (drawn <= 2 * REACH)
    priors, instants = np.zeros((len(levels), 1, len(drawn))), np.arange(len(changes))
    priors[-1, 0, 0] = -np.inf
    with np.errstate(divide="ignore"):
        time_priors = np.log(chances).T[:, None]
    random, tilt, logarithm = np.random.default_rng(0), 0.0, 0.0
    present = np.tile(cursors, (_DRAWS, 1))
    for _ in range(_MOST_STEPS):
        symbols = levels[_draw(priors + tilt * levels[:, None, None] * present, random)]
        times = _draw(time_priors + tilt * (symbols @ changes.transpose(1, 2, 0)), random)
        present = sum((changes[instant, times[:, instant]] for instant in instants), cursors)
        values = np.sum(symbols * present, axis=1)
        spread, missing = np.sqrt(values.var() + variance), distance - values.mean() - tilt * variance
        if missing < 0.5 * spread:
            break
        step = min(0.5 / (values.std() + 1e-3 * spread), missing / spread**2)
        weights = special.softmax(step * values)
        tilt, logarithm = tilt + step, logarithm + special.logsumexp(step * values, b=1 / _DRAWS)
        present = present[np.searchsorted(np.cumsum(weights)[:-1], (np.arange(_DRAWS) + random.random()) / _DRAWS)]
    tails = special.log_ndtr((values - distance) / np.sqrt(variance))
    return float(np.exp(logarithm + special.logsumexp(tails - tilt * values, b=1 / _DRAWS)))


def _instants(jitters: Sequence[FilteredJitter], phase: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The strongest instants' changes (instants, times, cursors) and chances, and the others' sum of squares."""
    changes, chances = [], []
    for jitter in jitters:
        times, weights = jitter.times()
        # Neighbouring times are gathered at their mean.
        groups = np.arange(len(times)) * _TIMES // len(times)
        gathered = np.bincount(groups, weights, _TIMES)
        means = np.bincount(groups, weights * times, _TIMES) / np.maximum(gathered, 1e-300)
        own = jitter.instants.changes(phase, means * jitter.jitter.rms_ui / np.sqrt(gathered @ means**2))
        changes += list(
            own - jitter.instants.changes(phase, np.array([-1, 1]) * jitter.jitter.rms_ui).mean(1, keepdims=True)
        )
        chances += [gathered] * len(own)
    squares = np.einsum("it,itc->i", chances, np.square(changes))
    drawn, lumped = np.split(np.argsort(-squares), [_DRAWN_INSTANTS])
    return np.array(changes)[drawn], np.array(chances)[drawn], float(squares[lumped].sum())


def _draw(exponents: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Indices along the first axis, with probabilities in proportion to the exponentials."""
    sums = np.exp(np.maximum(exponents - exponents.max(axis=0), -60).astype(np.float32))
    for index in range(1, len(sums)):
        sums[index] += sums[index - 1]
    return np.sum(sums[:-1] < sums[-1] * random.random(sums.shape[1:]), axis=0)
