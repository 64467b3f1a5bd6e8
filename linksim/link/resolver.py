"""Taking out the delay and the rotation that a blind receiver cannot know."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.geometry import symmetry
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import TIMING, Traits
from linksim.core.wire import Wire, delayed

_SYMBOLS_COMPARED = 256


class Resolver(Role):
    """Removes the unknown delay and rotation that a blind receiver leaves.

    It compares the end of each frame with the symbols that were sent, and shifts and turns the whole frame once. A real
    receiver could not do that, so it counts as part of the error counter. With several transmit antennas, it also puts
    the outputs back into their order.
    """

    reach: int
    symbols: int  # Sent in one frame, up to the payload's end.

    takes = SAMPLES
    ports = ("constellation", "signal_delay")

    @property
    def label(self) -> str:
        return "resolve"

    @property
    def delay(self) -> int:
        return self.reach

    @property
    def traits(self) -> Traits:
        wire = wire_at(self)
        return Traits(completes=(TIMING,), mixes_antennas=wire.antennas == wire.transmit_antennas > 1)

    @cached_property
    def _rotations(self) -> int:
        return symmetry(self.require("constellation").points)

    def describe(self, wire: Wire) -> Wire:
        return delayed(wire, self.reach).but(ambiguity=0, free_phase=False, delay_uncertainty=0)

    def process(self, signal: np.ndarray, sent: np.ndarray) -> np.ndarray:
        if signal.ndim == 2:
            return self._resolved(signal, sent)[0]
        from scipy.optimize import linear_sum_assignment  # Slow to import.

        frames, antennas, length = signal.shape
        shape = (frames, antennas, antennas, length)  # Each transmit antenna's symbols against each output.
        outputs, symbols = np.broadcast_to(signal[:, None], shape), np.broadcast_to(sent[:, :, None], shape)
        versions, matches = self._resolved(outputs.reshape(-1, length), symbols.reshape(-1, length))
        order = [linear_sum_assignment(own, maximize=True)[1] for own in matches.reshape(shape[:3])]
        return versions.reshape(shape)[np.arange(frames)[:, None], np.arange(antennas), order]

    def _resolved(self, signal: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame shifted and turned, and how well it then matches."""
        length, span = signal.shape[1], 2 * self.reach
        # versions[:, shift] is the signal delayed by span - shift; the middle one has the declared delay.
        versions = sliding_window_view(np.pad(signal, ((0, 0), (span, 0))), length, axis=1)
        late = self.told.signal_delay + self.reach
        end = max(min(self.symbols, length - late), 0)
        start = max(end - _SYMBOLS_COMPARED, 0)
        compared = versions[:, :, late + start : late + end]
        if wire_at(self).response.variances:  # A symbol from a deep fade may be large enough to outvote all others.
            compared = compared / np.maximum(np.abs(compared) / (2 * wire_at(self).power ** 0.5), 1)
        matches = np.einsum("fst,ft->fs", compared, sent[:, start:end].conj())
        frames, shifts = np.arange(len(signal)), np.argmax(np.abs(matches), axis=1)
        sector, angles = 2 * np.pi / self._rotations, np.angle(matches[frames, shifts])
        is_free = wire_at(self).synchronization.free_phase
        turns = np.exp(-1j * (angles if is_free else sector * np.rint(angles / sector)))
        turns = turns if np.iscomplexobj(signal) else np.rint(turns.real)
        return versions[frames, shifts] * turns[:, None].astype(signal.dtype), np.abs(matches[frames, shifts])
