"""Bringing a recording to a receiver's sample rate, and streaming it through a row of stages."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import located
from linksim.core.role import role_of
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed
from linksim.core.wire import Wire
from linksim.io.recording import CHUNK, Recording
from linksim.link.row import Row
from linksim.link.stage import Stage

Wires = list[np.ndarray]  # One chunk of each stage's output.
CONSTANT_NOTE = "A constant offset, as simple receivers add, was taken out of the recording."


class Converter:
    """Runs `blocks`, which give `rate_hz` samples a second, on a recording."""

    def __init__(self, blocks: list[Block], recording: Recording, rate_hz: float | None, notes: list[str]) -> None:
        self._blocks, self._recording, self._bias = blocks, recording, _constant_in(recording)
        growth = rate_hz / recording.sample_rate_hz if rate_hz and recording.sample_rate_hz else 1
        self._size = max(int(CHUNK / 4 / max(growth, 1)), 1)
        notes += [CONSTANT_NOTE] * bool(self._bias)

    def with_constant(self) -> "Converter":
        """One that leaves the recording's mean in, since unbalanced data has a mean of its own."""
        other = copy(self)
        other._bias = 0
        return other

    def chunks(self) -> Iterator[np.ndarray]:
        """From the start, with the blocks' delay taken out."""
        row = Row(Wire(kind=SAMPLES), [])
        for block in self._blocks:
            row.add(block.replace(), "the recording")
        to_drop, read = row.wire.signal_delay, self._recording.chunks(self._size)
        for wires in through(row.stages, (chunk.astype(np.result_type(chunk, float)) - self._bias for chunk in read)):
            yield wires[-1][to_drop:]
            to_drop = max(to_drop - len(wires[-1]), 0)


def _constant_in(recording: Recording) -> Any:
    """The mean, if it is large and the same all along; else 0."""
    size = min(max(len(recording) // 32, 1), 1 << 14)
    pieces = np.array([recording.read(start, size) for start in np.linspace(0, len(recording) - size, 32, dtype=int)])
    means = pieces.mean(axis=1, dtype=np.result_type(pieces, float))
    power = abs(means.mean()) ** 2
    return means.mean() if power > max(means.var(), 1e-3 * np.mean(np.abs(pieces) ** 2, dtype=float)) else 0


def through(stages: Sequence[Stage], chunks: Iterable[np.ndarray]) -> Iterator[Wires]:
    """For each chunk, and then for what the blocks still hold: the input and every stage's output."""
    blocks: list[Block] = [stage.block.reset(stage.seed) for stage in stages]
    chunk = None
    for chunk in chunks:
        yield _pass(stages, chunk, flush=False)
    if chunk is not None and blocks:
        yield _pass(stages, chunk[:0], flush=True)


def _pass(stages: Sequence[Stage], chunk: np.ndarray, flush: bool) -> Wires:
    wires = [chunk]
    for stage in stages:
        with located(stage.place):
            output = feed(stage.block, wires[-1][None])
            wires.append(np.concatenate([output, role_of(stage.block).flush()], axis=1)[0] if flush else output[0])
    return wires
