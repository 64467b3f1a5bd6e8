"""What the tracking loops share. A loop's state is a column of numbers, and streams go side by side in lanes.

Before each block of symbols, a loop that was not locked jumps to that block's spectral line, if it has a clear one. So
it needs no time to pull in, and finds a burst after any length of noise. Without a line it starts wide instead. Either
way it then narrows as a growing average would.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.core.slicer import Slicer, nearest_point
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined
from linksim.kernels.tiles import lane_count
from linksim.synchronization.lines import FREQUENCY, POWER, STRENGTH, TURNS, Carrier

LEVEL, RECENT_LEVEL, LEVEL_COUNT, LOCK_SUM, LOCK_COUNT, LOCK, AGE, DRIFT, PHASE, GAIN = range(10)
STATE_SIZE = 10
LANES = lane_count(float)
GAIN_PER_BANDWIDTH = 3.2  # With critical damping, the proportional gain is 16/5 of the noise bandwidth.
_LOCKED = 0.1
_COSINE = tuple((-1) ** term / math.factorial(2 * term) for term in range(8, -1, -1))
_SINE = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(8, -1, -1))


class Schedule(NamedTuple):
    narrow: float  # The proportional gain, once settled.
    wide: float
    largest_drift: float
    block: int  # Symbols from one review to the next.


def new_states(streams: int, lanes: int = LANES) -> np.ndarray:
    """(groups of streams, STATE_SIZE, lanes). A review takes one stream's column, and a step takes a whole group."""
    states = simd.aligned_zeros((-(-streams // lanes), STATE_SIZE, lanes), float)
    states[:, GAIN] = 1
    return states


def of_streams(states: np.ndarray, field: int, streams: int) -> np.ndarray:
    """One number of each stream's state."""
    return states[:, field].ravel()[:streams]


@inlined
def clipped(value: Any, limit: float) -> Any:
    return simd.minimum(simd.maximum(value, -limit), limit)


@inlined
def follow_level(state: np.ndarray, power: Any, length: float, short: float) -> Any:
    """The mean power over `length` samples. The average starts anew after a jump of 6 dB within `short` samples.

    `power` is a vector, or a number if the state has one lane.
    """
    lanes = state.shape[1]
    level, recent = simd.fetch(state, LEVEL * lanes, power), simd.fetch(state, RECENT_LEVEL * lanes, power)
    count = simd.fetch(state, LEVEL_COUNT * lanes, power)
    longer = simd.minimum(count + 1, length)
    if_settled = simd.where(level * 0.25 < recent, simd.where(recent < 4 * level, longer, 1.0), 1.0)
    count = simd.where(25 * level < power, 1.0, simd.where(2 * short < count, if_settled, longer))
    weight = 1 / count
    level = simd.maximum(level + (power - level) * weight, power * weight)  # Rounding gives 0 where silence begins.
    simd.put(state, LEVEL_COUNT * lanes, count)
    simd.put(state, RECENT_LEVEL * lanes, recent + (power - recent) * simd.maximum(weight, 1 / short))
    simd.put(state, LEVEL * lanes, level)
    return level + 1e-200


@inlined
def review(state: np.ndarray, schedule: Schedule, line: np.ndarray, turns: float, frequency: float) -> float:
    """By how many cycles to jump, or NaN to stay. `turns` and `frequency` are the loop's, in the line's terms."""
    is_first, lock = not state[LOCK_COUNT], state[LOCK_SUM] / max(state[LOCK_COUNT], 1)
    state[LOCK] += (lock - state[LOCK]) / 2
    state[LOCK_SUM] = state[LOCK_COUNT] = 0
    if not line[STRENGTH]:
        state[AGE] = state[AGE] if max(lock, state[LOCK]) > _LOCKED else 0.0
        return np.nan
    jump = line[TURNS] - turns - math.floor(line[TURNS] - turns + 0.5)
    agrees = abs(jump) < 0.12 and abs(line[FREQUENCY] - frequency) * schedule.block < 0.3
    if not is_first and (lock > line[STRENGTH] / 2 or (agrees and state[AGE] >= schedule.block)):
        return np.nan
    state[AGE], state[LOCK], state[GAIN] = 2.0 * schedule.block, line[STRENGTH], 1.0
    return jump


@inlined
def steer(state: np.ndarray, schedule: Schedule, error: Any, lock: Any) -> Any:
    """The correction for the next symbol. `lock` has the mean 1 when locked, and 0 in noise."""
    age = simd.load_nth(state, AGE) + 1
    gain = simd.maximum(6 / (6 / schedule.wide + age), schedule.narrow)
    drift = clipped(simd.load_nth(state, DRIFT) + gain * gain * 0.25 * error, schedule.largest_drift)
    simd.store_nth(state, LOCK_SUM, simd.load_nth(state, LOCK_SUM) + lock)
    simd.store_nth(state, LOCK_COUNT, simd.load_nth(state, LOCK_COUNT) + 1)
    simd.store_nth(state, AGE, age)
    simd.store_nth(state, DRIFT, drift)
    return gain * error + drift


@inlined
def review_phase(state: np.ndarray, schedule: Schedule, carrier: Carrier, line: np.ndarray) -> None:
    scale = carrier.power / (2 * math.pi)
    jump = review(state, schedule, line, state[PHASE] * scale, state[DRIFT] * scale)
    if jump == jump:
        state[PHASE], state[DRIFT] = state[PHASE] + jump / scale, line[FREQUENCY] / scale
        state[LEVEL], state[RECENT_LEVEL], state[LEVEL_COUNT] = line[POWER], line[POWER], schedule.block


@inlined
def _product(left: Any, right: Any) -> Any:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


@inlined
def _turned_back(sample: Any, phase: Any) -> Any:
    """sample exp(-j phase). Taylor's series is exact for a quarter of the angle, and two squarings give the whole."""
    angle = (simd.floor(phase * (0.5 / math.pi) + 0.5) * (2 * math.pi) - phase) * 0.25
    square = angle * angle
    cosine = sine = angle * 0.0
    for term in range(len(_SINE)):
        cosine, sine = simd.fma(cosine, square, _COSINE[term]), simd.fma(sine, square, _SINE[term])
    quarter = cosine, sine * angle
    half = _product(quarter, quarter)
    return _product(sample, _product(half, half))


@inlined
def _carrier_term(carrier: Carrier, sample: Any, power: Any) -> Any:
    """The M-th power of a sample whose magnitude is kept below 2, over its mean."""
    limited, exponent = simd.minimum(power, 4.0), 1
    wanted = simd.where(carrier.on_circle, 1.0, limited)
    term = pairs.scale(sample, simd.sqrt(wanted / (power + 1e-200)))
    while exponent < carrier.power:
        term, exponent = _product(term, term), 2 * exponent
    weight = simd.where(carrier.on_circle, limited, 1.0)
    return _product(term, (weight * carrier.inverse_mean.real, weight * carrier.inverse_mean.imag))


@inlined
def follow_phase(
    state: np.ndarray, schedule: Schedule, carrier: Carrier, slicer: Slicer, deciding: bool, sample: Any, known: Any
) -> tuple[Any, Any]:
    """One step of a phase loop: the sample turned, and if `deciding` also scaled; and the symbol.

    These are pairs of vectors. `known` is a number, and 0 outside training.
    """
    phase, power = simd.load_nth(state, PHASE), pairs.real_product(sample, sample)
    output, scale = _turned_back(sample, phase), 1 / simd.sqrt(follow_level(state, power, 8192.0, 32.0))
    term = _carrier_term(carrier, pairs.scale(output, scale), power * scale * scale)
    symbol, error = (simd.filled(state, known.real), simd.filled(state, known.imag)), term[1] * (1 / carrier.power)
    if deciding:
        gain = simd.load_nth(state, GAIN)
        output = pairs.scale(output, gain * scale)
        if known == 0:
            symbol = nearest_point(slicer, output[0], output[1])
        match = _product(output, pairs.conjugate(symbol))
        # Decisions on several rings have false lock points, so they steer only once the phase is roughly right.
        least_lock = -math.inf if known != 0 or carrier.on_circle or not carrier.inverse_mean else _LOCKED
        steers = least_lock < simd.load_nth(state, LOCK)
        count = simd.minimum(simd.load_nth(state, LEVEL_COUNT), simd.load_nth(state, AGE) * 0.125)
        weight, shortfall = (
            simd.maximum(1 / (count + 32), schedule.narrow / 2),
            pairs.real_product(symbol, symbol) - match[0],
        )
        better = simd.minimum(simd.maximum(gain + weight * shortfall, 0.5), 2.0)
        error = simd.where(steers, match[1], error)
        simd.store_nth(state, GAIN, simd.where(steers, better, gain))
    phase = phase + steer(state, schedule, error, simd.where(carrier.inverse_mean != 0, term[0], 1.0))
    simd.store_nth(state, PHASE, phase - 2 * math.pi * simd.floor(phase * (0.5 / math.pi)))
    return output, symbol
