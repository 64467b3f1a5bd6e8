"""Taking out the delay and the rotation that a blind receiver cannot know."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.antennas import padded, with_antenna_axis
from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import TIMING, Traits
from linksim.core.wire import Wire, delayed, is_apart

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
        return Traits(completes=(TIMING,), mixes_antennas=wire_at(self).transmit_antennas > 1)

    @cached_property
    def _rotations(self) -> int:
        return symmetry(self.require("constellation").points)

    def describe(self, wire: Wire) -> Wire:
        return delayed(wire, self.reach).but(ambiguity=0, free_phase=False, delay_uncertainty=0)

    def _training(self) -> np.ndarray:
        if (training := wire_at(self).antenna_training) is None:
            raise LinksimError("with a space-time code, the delay after a timing loop is found from training; add some")
        return training

    def process(self, signal: np.ndarray, sent: np.ndarray) -> np.ndarray:
        shape, signal, sent = signal.shape, with_antenna_axis(signal), with_antenna_axis(sent)
        length, span = signal.shape[2], 2 * self.reach
        # versions[:, :, shift] is the signal delayed by span - shift; the middle one has the declared delay.
        versions = sliding_window_view(padded(signal, span, 0), length, axis=2)
        late = self.told.signal_delay + self.reach
        end = max(min(self.symbols, length - late), 0)
        start = max(end - _SYMBOLS_COMPARED, 0)
        if sent.shape[1] < wire_at(self).transmit_antennas:  # Of a space-time code, only the training stands as sent.
            sent = self._training()[None]
            start, end = 0, min(sent.shape[2], length - late)
        compared = versions[..., late + start : late + end]
        if wire_at(self).response.variances:  # A symbol from a deep fade may be large enough to outvote all others.
            compared = compared / np.maximum(np.abs(compared) / (2 * wire_at(self).power ** 0.5), 1)
        matches = np.einsum("frst,fxt->fxrs", compared, sent[..., start:end].conj())
        frames, antennas = np.arange(len(signal))[:, None], np.arange(signal.shape[1])
        if wire_at(self).transmit_antennas > 1 and not is_apart(wire_at(self)):
            # Each antenna holds a mix of all symbols, so it has a delay but no rotation.
            return versions[frames, antennas, np.argmax(np.sum(np.abs(matches) ** 2, axis=1), axis=2)]
        outputs = _best_order(np.abs(matches).max(axis=3))
        matches = matches[frames, antennas, outputs]
        shifts = np.argmax(np.abs(matches), axis=2)
        sector, angles = 2 * np.pi / self._rotations, np.angle(matches[frames, antennas, shifts])
        is_free = wire_at(self).synchronization.free_phase
        turns = np.exp(-1j * (angles if is_free else sector * np.rint(angles / sector)))
        turns = turns if np.iscomplexobj(signal) else np.rint(turns.real)
        return (versions[frames, outputs, shifts] * turns[..., None].astype(signal.dtype)).reshape(shape)


def _best_order(matches: np.ndarray) -> np.ndarray:
    """For each frame and transmit antenna, the output that holds it, from `matches` (frames, transmit, outputs)."""
    if matches.shape[1] == 1:
        return np.zeros((len(matches), 1), int)
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    return np.array([linear_sum_assignment(frame, maximize=True)[1] for frame in matches])
