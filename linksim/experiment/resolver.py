"""Taking out the delay and the rotation that a blind receiver cannot know."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.block import Block
from linksim.core.geometry import symmetry
from linksim.core.signals import SAMPLES
from linksim.core.wire import Wire

_SYMBOLS_COMPARED = 256


class Resolver(Block):
    """Shifts and turns each whole frame, once, to match the end of the payload. It is part of the error counter."""

    reach: int
    symbols: int  # Sent in one frame, up to the payload's end.

    takes = SAMPLES
    _ports = ("constellation", "signal_delay")

    @property
    def label(self) -> str:
        return "resolve"

    @property
    def delay(self) -> int:
        return self.reach

    @cached_property
    def _rotations(self) -> int:
        return symmetry(self.require("constellation").points)

    def describe(self, wire: Wire) -> Wire:
        return wire._delayed(self.reach).but(_ambiguity=0, delay_uncertainty=0)

    def process(self, signal: np.ndarray, sent: np.ndarray) -> np.ndarray:
        length, span = signal.shape[1], 2 * self.reach
        # versions[:, shift] is the signal delayed by span - shift; the middle one has the declared delay.
        versions = sliding_window_view(np.pad(signal, ((0, 0), (span, 0))), length, axis=1)
        late = self.told.signal_delay + self.reach
        end = max(min(self.symbols, length - late), 0)
        start = max(end - _SYMBOLS_COMPARED, 0)
        matches = np.einsum("fst,ft->fs", versions[:, :, late + start : late + end], sent[:, start:end].conj())
        frames, shifts = np.arange(len(signal)), np.argmax(np.abs(matches), axis=1)
        sector = 2 * np.pi / self._rotations
        turns = np.exp(-1j * sector * np.rint(np.angle(matches[frames, shifts]) / sector))
        turns = turns if np.iscomplexobj(signal) else np.rint(turns.real)
        return versions[frames, shifts] * turns[:, None].astype(signal.dtype)
