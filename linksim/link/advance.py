"""Bringing the signal forward for an equalizer that learns from the training, and does not ask how late that comes."""

import numpy as np

from linksim.core.block import Block
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire

_NEGLIGIBLE = 0.01  # Of the channel's energy.


def idle_samples(block: Block, wire: Wire) -> int:
    """The whole symbols, in samples, that pass before the channel's response begins, if `block` cannot know of them."""
    powers = wire.response.tap_powers
    knows = {"signal_delay", "channel_span", "taps", "moving_taps", "matrix_taps", "delay_profile"} & set(block.ports)
    if (
        knows
        or {"training", "antenna_training"}.isdisjoint(block.ports)
        or powers is None
        or wire.synchronization.ambiguity
    ):
        return 0
    first = min(int(np.argmax(np.cumsum(powers) > _NEGLIGIBLE * np.sum(powers))), wire.signal_delay)
    return first - first % max(int(wire.samples_per_symbol), 1)


class Advance(Role):
    """Drops the first `samples` samples."""

    samples: int

    takes = SAMPLES
    traits = Traits(place="receiver")

    @property
    def label(self) -> str:
        return "advance"

    @property
    def delay(self) -> int:
        return -self.samples

    def backlog(self, length: int) -> int:
        return self.samples

    def describe(self, wire: Wire) -> Wire:
        end = (wire.channel_span or (0, 1))[1]
        span = (0, max(end - self.samples, 1))
        return wire.but(signal_delay=wire.signal_delay - self.samples, taps=None, channel_span=span)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._to_drop = self.samples

    def process(self, signal: np.ndarray) -> np.ndarray:
        dropped = min(self._to_drop, signal.shape[1])
        self._to_drop -= dropped
        return signal[:, dropped:]
