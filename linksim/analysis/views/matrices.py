"""Watching a link with several antennas: the channel's matrix taps, and what an equalizer makes of them."""

from typing import Any

import numpy as np

from linksim.core.wire import Wire

_MOST_VALUES = 1 << 14


def first_matrix_taps(wire: Wire) -> np.ndarray | None:
    """(receive, transmit, taps) as the first frame begins. The channel must have just run that frame."""
    if (matrix := wire.matrix_taps) is None or wire.carrier:
        return None
    if np.prod(matrix.antennas) * matrix.shapes.shape[1] > _MOST_VALUES:
        return None
    return matrix.open(1, np.dtype(float)).matrices(1)[0, ..., 0]


def combined_matrix(wire: Wire, facts: dict[str, Any], delay: int) -> np.ndarray | None:
    """From each stream's symbols to each output of the equalizer, with correct decisions fed back."""
    taps = first_matrix_taps(wire) if wire.matrix_taps and wire.matrix_taps.is_static else None
    if taps is None:
        return None
    stride, feedback = int(wire.samples_per_symbol), facts["feedback_weights"]
    forward = np.array(
        [[sum(map(np.convolve, weights, sent)) for sent in taps.swapaxes(0, 1)] for weights in facts["weights"]]
    )[..., delay % stride :: stride]
    if not feedback.size:
        return forward
    start = delay // stride + 1
    length = max(start + feedback.shape[2], forward.shape[2])
    return _placed(forward, 0, length) + _placed(feedback, start, length)


def _placed(taps: np.ndarray, start: int, length: int) -> np.ndarray:
    return np.pad(taps, ((0, 0), (0, 0), (start, length - start - taps.shape[2])))
