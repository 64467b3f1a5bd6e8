"""The antenna axis. Several signals travel as (streams, antennas, time), and one signal as (streams, time).

A block that does not mix antennas gets them folded into its streams: row `stream x antennas + antenna`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError

MAX_ANTENNAS = 64
_ANTENNA_PORTS = frozenset({"matrix_taps", "antenna_training", "antennas"})


def antennas_of(signal: np.ndarray) -> int:
    return signal.shape[1] if signal.ndim == 3 else 1


def with_antenna_axis(signal: np.ndarray) -> np.ndarray:
    return signal if signal.ndim == 3 else signal[:, None]


def folded(signal: np.ndarray) -> np.ndarray:
    """Each antenna as one more stream."""
    return signal.reshape(len(signal) * signal.shape[1], signal.shape[2]) if signal.ndim == 3 else signal


def unfolded(signal: np.ndarray, antennas: int) -> np.ndarray:
    """Undo `folded`."""
    if antennas == 1 or signal.ndim == 3:
        return signal
    return signal.reshape(len(signal) // antennas, antennas, signal.shape[1])


def in_turn(signal: np.ndarray) -> np.ndarray:
    """One sample from each antenna in turn: (..., antennas, time) becomes (..., time x antennas)."""
    output = np.empty((*signal.shape[:-2], signal.shape[-1] * signal.shape[-2]), signal.dtype)
    for antenna in range(signal.shape[-2]):  # Far quicker than one copy whose inner loop runs over the antennas.
        output[..., antenna :: signal.shape[-2]] = signal[..., antenna, :]
    return output


def padded(signal: np.ndarray, before: int, after: int) -> np.ndarray:
    """With so many zeros before and after it in time."""
    return np.pad(signal, [*[(0, 0)] * (signal.ndim - 1), (before, after)])


def mixes(block: Any) -> bool:
    """Whether `block` gets the antenna axis."""
    return block._mixes


def asks_for_antennas(block: Any) -> bool:
    """Whether a user's function, or the `process` of a user's class, has a port that only a mixing block can use."""
    if block._built_in:
        return hasattr(block, "function") and not _ANTENNA_PORTS.isdisjoint(block.ports)
    return not _ANTENNA_PORTS.isdisjoint(block._process_ports)


def antennas_fed(block: Any) -> int:
    """How many antennas `block` has started on."""
    return block._antennas_fed


def on_each_antenna(block: Any, work: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """What `work` gives for `arrays`, with the antennas folded into the streams unless `block` mixes them."""
    if arrays[0].ndim == 2 or block._mixes:
        return work(*arrays)
    antennas = note_antennas(block, arrays[0])
    if any(antennas_of(array) not in (1, antennas) for array in arrays):
        raise LinksimError(f"the inputs of {block.label} differ in their antennas; list a detector before it")
    # A second input that is one signal, such as the sent symbols, serves every antenna.
    rows = [folded(array) if array.ndim == 3 else np.repeat(array, antennas, axis=0) for array in arrays]
    return each_output(work(*rows), lambda output: unfolded(output, antennas))


def note_antennas(block: Any, signal: np.ndarray) -> int:
    antennas = signal.shape[1]
    if block._streams and antennas != block._antennas_fed:
        raise LinksimError(
            f"{block.label} holds {block._antennas_fed} antenna(s), but got {antennas}; call reset() first"
        )
    block._antennas_fed = antennas
    return antennas


def each_output(output: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    return tuple(map(change, output)) if isinstance(output, tuple) else change(output)


def without_single_antenna(signal: np.ndarray) -> np.ndarray:
    return signal[:, 0] if signal.ndim == 3 and signal.shape[1] == 1 else signal
