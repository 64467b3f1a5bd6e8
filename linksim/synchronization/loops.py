"""What the tracking loops share. A loop's state is one row of numbers.

Before each block of symbols, a loop that was not locked jumps to that block's spectral line, if it has a clear one. So
it needs no time to pull in, and finds a burst after any length of noise. Without a line it starts wide instead. Either
way it then narrows as a growing average would.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.core.slicer import Slicer, nearest_point
from linksim.kernels.jit import inlined
from linksim.synchronization.lines import FREQUENCY, POWER, STRENGTH, TURNS, Carrier

LEVEL, RECENT_LEVEL, LEVEL_COUNT, LOCK_SUM, LOCK_COUNT, LOCK, AGE, DRIFT, PHASE, GAIN = range(10)
STATE_SIZE = 10
GAIN_PER_BANDWIDTH = 3.2  # With critical damping, the proportional gain is 16/5 of the noise bandwidth.
_LOCKED = 0.1


class Schedule(NamedTuple):
    narrow: float  # The proportional gain, once settled.
    wide: float
    largest_drift: float
    block: int  # Symbols from one review to the next.


def new_states(streams: int) -> np.ndarray:
    states = np.zeros((streams, STATE_SIZE))
    states[:, GAIN] = 1
    return states


@inlined
def follow_level(state: np.ndarray, power: float, length: float, short: float) -> float:
    """The mean power over `length` samples. The average starts anew after a jump of 6 dB within `short` samples."""
    level, recent, count = state[LEVEL], state[RECENT_LEVEL], state[LEVEL_COUNT]
    has_jumped = power > 25 * level or (count > 2 * short and not level / 4 < recent < 4 * level)
    state[LEVEL_COUNT] = count = 1.0 if has_jumped else min(count + 1, length)
    state[RECENT_LEVEL] = recent + (power - recent) / min(count, short)
    state[LEVEL] = level + (power - level) / count
    return state[LEVEL] + 1e-200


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
def steer(state: np.ndarray, schedule: Schedule, error: float, lock: float) -> float:
    """The correction for the next symbol. `lock` has the mean 1 when locked, and 0 in noise."""
    state[LOCK_SUM], state[LOCK_COUNT], state[AGE] = state[LOCK_SUM] + lock, state[LOCK_COUNT] + 1, state[AGE] + 1
    gain = max(schedule.narrow, 1 / (1 / schedule.wide + state[AGE] / 6))
    state[DRIFT] = min(max(state[DRIFT] + gain * gain / 4 * error, -schedule.largest_drift), schedule.largest_drift)
    return gain * error + state[DRIFT]


@inlined
def review_phase(state: np.ndarray, schedule: Schedule, carrier: Carrier, line: np.ndarray) -> None:
    scale = carrier.power / (2 * math.pi)
    jump = review(state, schedule, line, state[PHASE] * scale, state[DRIFT] * scale)
    if jump == jump:
        state[PHASE], state[DRIFT] = state[PHASE] + jump / scale, line[FREQUENCY] / scale
        state[LEVEL], state[RECENT_LEVEL], state[LEVEL_COUNT] = line[POWER], line[POWER], schedule.block


@inlined
def _carrier_term(carrier: Carrier, sample: Any, power: float) -> Any:
    term, magnitude, exponent = sample * (1 / math.sqrt(power + 1e-200)), math.sqrt(min(power, 4.0)), 1
    while exponent < carrier.power:
        term, magnitude, exponent = term * term, magnitude * magnitude, 2 * exponent
    return term * carrier.inverse_mean * (min(power, 4.0) if carrier.on_circle else magnitude)


@inlined
def follow_phase(
    state: np.ndarray, schedule: Schedule, carrier: Carrier, slicer: Slicer, deciding: bool, sample: Any, known: Any
) -> tuple[Any, Any, Any]:
    """One step of a phase loop: the sample turned, that also scaled, and the symbol. `known` is 0 outside training."""
    turned = sample * complex(math.cos(state[PHASE]), -math.sin(state[PHASE]))
    power = sample.real * sample.real + sample.imag * sample.imag
    level = follow_level(state, power, 8192.0, 32.0)
    term = _carrier_term(carrier, turned * (1 / math.sqrt(level)), power / level)
    scaled, symbol, error = turned * (state[GAIN] / math.sqrt(level)), known, term.imag / carrier.power
    if deciding:
        if known == 0:
            real, imaginary = nearest_point(slicer, scaled.real, scaled.imag)
            symbol = complex(real, imaginary)
        match = scaled * symbol.conjugate()
        # Decisions on several rings have false resting points, so they steer only once the phase is roughly right.
        if known != 0 or carrier.on_circle or state[LOCK] > _LOCKED or not carrier.inverse_mean:
            error, shortfall = match.imag, symbol.real * symbol.real + symbol.imag * symbol.imag - match.real
            weight = max(schedule.narrow / 2, 1 / (state[LEVEL_COUNT] + 32), 1 / (state[AGE] / 8 + 32))
            state[GAIN] = min(max(state[GAIN] + weight * shortfall, 0.5), 2.0)
    phase = state[PHASE] + steer(state, schedule, error, term.real if carrier.inverse_mean else 1.0)
    state[PHASE] = phase - 2 * math.pi * math.floor(phase / (2 * math.pi))
    return turned, scaled, symbol
