"""When in a recording each symbol was received."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim.core.filtering import FixedFilter
from linksim.core.traits import FRAMING
from linksim.reception.converting import Wires
from linksim.reception.running import Receiver

_COMPARED = 48  # Symbols from one anchor to the next.
_SLIP = 2  # Symbols by which a timing loop may jump when it acquires a burst.
_WANDER = 0.012  # How far a timing loop's clock may be off.
_KEPT = 1 << 14  # Symbols whose samples are kept. That is more than any block holds back.
_LEAST_MATCH = 0.4  # The share of the energy.


class Instants:
    """Follows a timing loop, by finding its output again in its input.

    Counting symbols would not do, because the loop's clock wanders in the noise between bursts.
    """

    def __init__(self, receiver: Receiver) -> None:
        stages = receiver.stages
        self._stage = next(index for index, stage in enumerate(stages) if stage.wire.samples_per_symbol == 1)
        before = stages[self._stage - 1].wire if self._stage else receiver.wire
        filters: list[Any] = [stage.block for stage in stages[: self._stage] if isinstance(stage.block, FixedFilter)]
        self._stride, self._delay = int(before.samples_per_symbol), sum((len(own.taps) - 1) / 2 for own in filters)
        self._rate_hz = receiver.link_rate_hz or 1.0
        # What later blocks delay the symbols by is dropped at the start, and so is the loop's own first output.
        dropped = sum(-stage.block.delay for stage in stages if FRAMING in stage.traits.completes)
        last = [stage.wire for stage in stages[self._stage :] if stage.wire.signal_delay][-1:]
        self._lead = dropped - sum(wire.signal_delay - stages[self._stage].wire.signal_delay for wire in last)
        self._samples, self._first_sample = np.zeros(0, complex), 0
        self._symbols, self._first_symbol = np.zeros(0, complex), 0
        self._anchors, self._unsure = [(0, float(before.signal_delay % self._stride))], float(_SLIP)

    def following(self, pieces: Iterator[Wires]) -> Iterator[Wires]:
        for wires in pieces:
            self._add(wires[self._stage], wires[self._stage + 1])
            yield wires

    def of(self, symbol: int) -> float:
        """The time of a recent symbol's middle, in seconds."""
        index = symbol + self._lead
        # The anchor behind the symbol lies in the same burst, which the one before it need not.
        anchor, position = next((pair for pair in self._anchors if pair[0] >= index), self._anchors[-1])
        return max((position + (index - anchor) * self._stride - self._delay) / self._rate_hz, 0.0)

    def _add(self, samples: np.ndarray, symbols: np.ndarray) -> None:
        dropped = max(len(self._samples) - _KEPT * self._stride, 0)
        self._samples, self._first_sample = np.append(self._samples[dropped:], samples), self._first_sample + dropped
        self._symbols, self._anchors = np.append(self._symbols, symbols), self._anchors[-_KEPT // _COMPARED :]
        while len(self._symbols) >= _COMPARED:
            self._anchor(self._symbols[:_COMPARED])
            self._symbols, self._first_symbol = self._symbols[_COMPARED:], self._first_symbol + _COMPARED

    def _anchor(self, symbols: np.ndarray) -> None:
        """Note where the next `symbols` lie. If they are silence, that follows from the count."""
        (anchor, position), stride = self._anchors[-1], self._stride
        expected = position + (self._first_symbol - anchor) * stride
        self._unsure = min(self._unsure + _WANDER * _COMPARED, _KEPT / 16)
        reach = int((self._unsure + _SLIP) * stride)
        starts = np.arange(-reach, reach + 1) + round(expected) - self._first_sample
        indices = np.clip(starts[:, None] + stride * np.arange(_COMPARED), 0, len(self._samples) - 1)
        rows, symbols = self._samples[indices], symbols - symbols.mean()
        rows -= rows.mean(axis=1, keepdims=True)
        energies = np.sum(np.abs(rows) ** 2, axis=1) * np.vdot(symbols, symbols).real
        matches = np.abs(rows @ symbols.conj()) ** 2 / (energies + 1e-300)
        # A repeating pattern matches in several places, of which the nearest is taken.
        best = int(np.argmax(matches - 0.02 * np.abs(np.arange(-reach, reach + 1)) / reach))
        if matches[best] > _LEAST_MATCH:
            expected, self._unsure = float(starts[best] + self._first_sample), 0.0
        self._anchors.append((self._first_symbol, expected))
