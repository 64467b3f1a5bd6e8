"""The trellis of a convolutional code, and its distance spectrum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError

MAX_MEMORY = 12
MAX_OUTPUTS = 8


@dataclass(frozen=True, eq=False)
class Trellis:
    """Tables by state and input. In an input or an output, the first bit is the highest."""

    next_states: np.ndarray
    outputs: np.ndarray
    output_bits: int

    @property
    def input_bits(self) -> int:
        return self.next_states.shape[1].bit_length() - 1

    @cached_property
    def ending(self) -> tuple[np.ndarray, int]:
        """For each state, the input that leads towards state 0; and the steps that get there from any."""
        distances = np.where(np.arange(len(self.next_states)), np.inf, 0)
        for _ in range(2 * MAX_MEMORY):
            distances = np.minimum(distances, 1 + distances[self.next_states].min(axis=1))
        if self.next_states[0, 0] or not np.isfinite(distances).all():
            raise LinksimError("this trellis cannot return to state 0 and stay there; is it a linear code's?")
        return np.argmin(distances[self.next_states], axis=1), int(distances.max())

    @cached_property
    def butterflies(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For a shift register: outputs and inputs (pairs, 4) from states 2 j, 2 j + 1 to j, j + pairs."""
        pairs = len(self.next_states) // 2
        low = np.arange(2 * pairs) // 2
        if (
            self.input_bits != 1
            or not pairs
            or (np.sort(self.next_states) != np.column_stack([low, low + pairs])).any()
        ):
            return None
        inputs = np.argsort(self.next_states)
        outputs = np.take_along_axis(self.outputs, inputs, axis=1)
        return outputs.reshape(pairs, 2, 2).mT.reshape(pairs, 4).copy(), inputs.reshape(pairs, 2, 2).mT.reshape(
            pairs, 4
        ).astype(np.uint8)


def from_polynomials(generators: list[int], feedback: int | None) -> Trellis:
    """The highest bit of the longest polynomial takes the current input, which also becomes the state's highest."""
    memory = max(polynomial.bit_length() for polynomial in [*generators, feedback or 0]) - 1
    if not 1 <= memory <= MAX_MEMORY:
        raise LinksimError(f"the constraint length is {memory + 1}; it must lie between 2 and {MAX_MEMORY + 1}")
    if feedback and feedback.bit_length() <= memory:
        raise LinksimError("feedback must be as long as the longest generator; pad it with zeros on the right")
    states = np.arange(1 << memory)[:, None]
    registers = states | (np.arange(2) ^ (np.bitwise_count(states & (feedback or 0)) & 1)) << memory
    outputs = sum(
        (np.bitwise_count(registers & mask).astype(int) & 1) << place for place, mask in enumerate(generators[::-1])
    )
    return Trellis(registers >> 1, np.asarray(outputs), len(generators))


def from_tables(tables: dict[str, Any]) -> Trellis:
    """From `next_states`, `outputs` and `output_bits`."""
    try:
        states, outputs, bits = (
            np.array(tables["next_states"], int),
            np.array(tables["outputs"], int),
            int(tables["output_bits"]),
        )
        fits = states.shape == outputs.shape and states.shape[1] in (2, 4, 8, 16) and len(states) <= 1 << MAX_MEMORY
        if (
            fits
            and 1 <= bits <= MAX_OUTPUTS
            and 0 <= states.min() <= states.max() < len(states)
            and not (outputs >> bits).any()
        ):
            return Trellis(states, outputs, bits)
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise LinksimError(f"give a CommPy Trellis with at most 2^{MAX_MEMORY} states, 4 inputs and {MAX_OUTPUTS} outputs")


def distance_spectrum(trellis: Trellis, kept: np.ndarray, terms: int = 24) -> tuple[np.ndarray, np.ndarray] | None:
    """From the free distance on: the distances, and the wrong input bits at each for one input bit sent.

    `kept` (steps, outputs) is one period of the puncturing. The result is None for a catastrophic code.
    """
    states, inputs = trellis.next_states.shape
    masks = kept @ (1 << np.arange(trellis.output_bits))[::-1]
    width = terms + trellis.output_bits * (states.bit_length() + 1)
    # For each phase of the puncturing, state and output weight: the paths that are under way, and their input weight.
    paths, totals = np.zeros((2, len(masks), states, width)), np.zeros(width)
    paths[0, :, 0, 0] = 1
    for step in range(40 * width):
        later = np.zeros_like(paths)
        for phase, mask in enumerate(masks):
            weights = np.bitwise_count(trellis.outputs & mask)
            for choice in range(0 if step else 1, inputs):
                for weight in np.unique(weights[:, choice]):
                    rows = np.flatnonzero(weights[:, choice] == weight)
                    moved = paths[:, phase, rows, : width - weight].copy()
                    moved[1] += choice.bit_count() * moved[0]
                    target = later[:, (phase + 1) % len(masks), :, weight:]
                    np.add.at(target.swapaxes(0, 1), trellis.next_states[rows, choice], moved.swapaxes(0, 1))
        totals += later[1, :, 0].sum(axis=0)
        later[:, :, 0], paths = 0, later
        if totals.any():
            paths[..., np.flatnonzero(totals)[0] + terms :] = 0
        if not paths.any():
            distances = np.flatnonzero(totals)[0] + np.arange(terms)
            return distances, np.pad(totals, (0, terms))[distances] / (len(masks) * trellis.input_bits)
    return None


def is_catastrophic(trellis: Trellis, kept: np.ndarray) -> bool:
    """Whether some input can go on for ever, away from state 0 or with ones in it, and send only zeros."""
    masks = kept @ (1 << np.arange(trellis.output_bits))[::-1]
    is_silent = (trellis.outputs & masks[:, None, None]) == 0
    is_silent[:, 0, 0] = False
    alive = np.ones(is_silent.shape[:2], bool)
    while not np.array_equal(
        alive, alive := (is_silent & np.roll(alive, -1, axis=0)[:, trellis.next_states]).any(axis=2)
    ):
        pass
    return bool(alive.any())
