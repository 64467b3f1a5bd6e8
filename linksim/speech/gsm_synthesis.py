"""The decoder of GSM 06.10, bit for bit. Numbers are its clauses."""

import numpy as np

from linksim.kernels.jit import inlined, kernel
from linksim.speech.gsm_arithmetic import (
    EXCITATION,
    LATTICE,
    MEMORY,
    REFLECTION,
    SEGMENTS,
    SUBFRAME_FIELDS,
    decode_ratios,
    excite,
    keep_excitation,
    product,
    saturated,
    set_reflection,
)


@inlined
def _filter(state: np.ndarray, samples: np.ndarray) -> None:
    """5.3.4 to 5.3.7: the lattice, the de-emphasis, and the scaling to 13 bits at the top of 16."""
    lattice, reflection, smoothed = state[LATTICE], state[REFLECTION], state[MEMORY, 1]
    for segment in range(4):
        set_reflection(state, segment)
        for time in range(SEGMENTS[segment], SEGMENTS[segment + 1]):
            value = state[EXCITATION, 120 + time]
            for stage in range(7, -1, -1):
                value = saturated(value - product(reflection[stage], lattice[stage]))
                lattice[stage + 1] = saturated(lattice[stage] + product(reflection[stage], value))
            lattice[0], smoothed = value, saturated(value + product(smoothed, 28180))
            samples[time] = (saturated(2 * smoothed) & -8) * (1 / 32768)
    state[MEMORY, 1] = smoothed


@kernel
def synthesize(fields: np.ndarray, states: np.ndarray, frames: np.ndarray) -> None:
    """`fields` (streams, frames, 76) become `frames` (streams, frames, 160) within +-1."""
    for stream in range(len(frames)):
        state = states[stream]
        for frame in range(frames.shape[1]):
            own = fields[stream, frame]
            decode_ratios(state, own)
            for subframe in range(4):
                part = own[8 + SUBFRAME_FIELDS * subframe :]
                # 5.3.2: a lag that no encoder sends gives way to the last one.
                state[MEMORY, 0] = part[0] if 40 <= part[0] <= 120 else max(state[MEMORY, 0], 40)
                excite(state, 40 * subframe, state[MEMORY, 0], part)
            _filter(state, frames[stream, frame])
            keep_excitation(state)
