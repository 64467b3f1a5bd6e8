"""Running a block that learns from one training sequence on antennas that each have their own."""

from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np

from linksim.core.block import Block
from linksim.core.random import derive_seed
from linksim.core.role import Role, role_of, run_frames
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, given_facts, seed_of, wire_at, wire_up
from linksim.core.traits import Traits
from linksim.core.variances import VarianceReader, has_published, publish
from linksim.core.wire import Wire, is_apart
from linksim.link.questions import mixes_on
from linksim.modem.framing import known_on_antennas


def needs_own_training(block: Block, wire: Wire) -> bool:
    asks = "training" in block.ports and "training" not in given_facts(block)
    return asks and is_apart(wire) and wire.training is not None and not mixes_on(block, wire)


class EachAntenna(Role):
    """Runs a copy of `block` on the whole frames of each antenna, with that antenna's training."""

    block: Any

    takes = SAMPLES

    @property
    def label(self) -> str:
        return self.block.label

    @property
    def ports(self) -> tuple[str, ...]:
        return self.block.ports

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.block.inputs

    @property
    def gives(self) -> str:
        return self.block.gives

    @property
    def rate(self) -> Fraction | int:
        return self._copies[0][0].rate

    @property
    def delay(self) -> int:
        return self._copies[0][0].delay

    @property
    def traits(self) -> Traits:
        return role_of(self._copies[0][0]).traits.but(mixes_antennas=True)

    @cached_property
    def _copies(self) -> list[tuple[Block, Wire]]:
        """Each antenna's block, with the wire of its output."""
        wire, copies = wire_at(self), []
        known, alone = known_on_antennas(wire), wire.but(antennas=1, transmit_antennas=1, variances=())
        for antenna, training in enumerate(cast(np.ndarray, wire.antenna_training)):
            block, own = self.block.copy(), None if known is None else known[antenna]
            copies.append((block, wire_up(block, alone.but(training=training, known_symbols=own))))
        return copies

    def describe(self, wire: Wire) -> Wire:
        output = self._copies[0][1]
        return output.but(
            antennas=wire.antennas,
            transmit_antennas=wire.transmit_antennas,
            antenna_training=None if output.training is None else wire.antenna_training,
            variances=(self,) if output.response.variances else (),
        )

    def backlog(self, length: int) -> int:
        return role_of(self._copies[0][0]).backlog(length)

    def state_bytes(self) -> int:
        return sum(block.state_bytes() for block, _ in self._copies)

    def process(self, *signals: np.ndarray) -> np.ndarray:
        (seed, first_frame), outputs, variances = seed_of(self), [], []
        for antenna, (block, _) in enumerate(self._copies):
            block.reset(derive_seed(seed, antenna), first_frame)
            outputs.append(run_frames(block, *(signal[:, antenna] for signal in signals)))
            if has_published(block):
                variances.append(VarianceReader([block], feed)(outputs[-1].shape[1]))
        output = np.stack(outputs, axis=1)
        if variances:
            publish(self, np.stack(variances, axis=1), output.shape)
        return output
