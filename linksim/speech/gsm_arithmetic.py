"""The 16-bit arithmetic of GSM 06.10, and the steps that its encoder and decoder share. Numbers are its clauses."""

import numpy as np

from linksim.kernels.jit import inlined

SUBFRAME_FIELDS = 17
# Table 5.1, for each log-area ratio: scale, offset, half the number of levels, and the scale's inverse.
RATIO_CODING = np.array(
    [
        [20480, 20480, 20480, 20480, 13964, 15360, 8534, 9036],
        [0, 0, 2048, -2560, 94, -1792, -341, -1144],
        [32, 32, 16, 16, 8, 8, 4, 4],
        [13107, 13107, 13107, 13107, 19223, 17476, 31454, 29708],
    ]
)
PITCH_GAINS = np.array([3277, 11469, 21299, 32767])
SEGMENTS = np.array([0, 13, 27, 40, 160])  # Within each, the filter is constant.
_MANTISSAS = np.array([18431, 20479, 22527, 24575, 26623, 28671, 30719, 32767])
# Rows of one stream's state. Each has room for a frame and the 120 samples before it.
MEMORY, RATIOS, NEW_RATIOS, LATTICE, REFLECTION, EXCITATION, SIGNAL, SCRATCH, OTHER_SCRATCH = range(9)
STATE_SHAPE = (9, 280)


@inlined
def saturated(value: int) -> int:
    return min(max(value, -32768), 32767)


@inlined
def product(left: int, right: int) -> int:
    """Of two fractions, rounded."""
    return (left * right + 16384) >> 15


@inlined
def headroom(value: int) -> int:
    """The left shifts that bring a positive 32-bit number to the top of its range."""
    shifts = 0
    while value << shifts < 1 << 30:
        shifts += 1
    return shifts


@inlined
def decode_ratios(state: np.ndarray, fields: np.ndarray) -> None:
    """5.2.8."""
    for index in range(8):
        value = saturated(((fields[index] - RATIO_CODING[2, index]) << 10) - 2 * RATIO_CODING[1, index])
        state[RATIOS, index] = state[NEW_RATIOS, index]
        state[NEW_RATIOS, index] = saturated(2 * product(RATIO_CODING[3, index], value))


@inlined
def set_reflection(state: np.ndarray, segment: int) -> None:
    """5.2.9: from the last frame's ratios towards this one's, and then to reflection coefficients."""
    for index in range(8):
        old, ratio = state[RATIOS, index], state[NEW_RATIOS, index]
        if segment == 1:
            ratio = (old >> 1) + (ratio >> 1)
        elif segment < 3:
            ratio = (old >> 2) + (ratio >> 2) + ((ratio if segment else old) >> 1)
        size = min(abs(ratio), 32767)
        size = 2 * size if size < 11059 else size + 11059 if size < 20070 else saturated((size >> 2) + 26112)
        state[REFLECTION, index] = -size if ratio < 0 else size


@inlined
def split_maximum(code: int) -> tuple[int, int]:
    """5.2.15: the exponent and the mantissa of a coded block maximum."""
    exponent = max((code >> 3) - 1, 0)
    mantissa = code - (exponent << 3)
    if not mantissa:
        return -4, 7
    while mantissa < 8:
        exponent, mantissa = exponent - 1, 2 * mantissa + 1
    return exponent, mantissa - 8


@inlined
def excite(state: np.ndarray, start: int, lag: int, fields: np.ndarray) -> None:
    """5.2.16 to 5.2.18: a subframe's pulses, added to the excitation of one pitch `lag` ago."""
    excitation, (exponent, mantissa) = state[EXCITATION], split_maximum(np.int64(fields[3]))
    for time in range(120 + start, 160 + start):
        excitation[time] = product(PITCH_GAINS[fields[1]], excitation[time - lag])
    for pulse in range(13):
        time, shift = 120 + start + fields[2] + 3 * pulse, 6 - exponent
        value = saturated(
            product(_MANTISSAS[mantissa], (2 * np.int64(fields[4 + pulse]) - 7) << 12) + (1 << shift >> 1)
        )
        excitation[time] = saturated(excitation[time] + (value >> shift))


@inlined
def keep_excitation(state: np.ndarray) -> None:
    for time in range(120):
        state[EXCITATION, time] = state[EXCITATION, 160 + time]
