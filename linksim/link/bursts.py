"""Running an equalizer that learns once, from the training, on each burst of a frame."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from linksim.core.antennas import antennas_of, padded, unfolded
from linksim.core.block import Block
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, wire_at, wire_up
from linksim.core.traits import EQUALIZED, Traits
from linksim.core.variances import VarianceReader, has_published, publish
from linksim.core.wire import Wire
from linksim.link.questions import mixes_on


def learns_once(block: Block, traits: Traits, wire: Wire) -> bool:
    """Whether `block` would keep its first estimate, although each burst of `wire` begins with the whole training."""
    if wire.known_symbols is None or wire.training is None or EQUALIZED not in traits.completes:
        return False
    estimates = (
        bool({"training", "antenna_training"} & set(block.ports))
        and getattr(block, "channel", "estimated") == "estimated"
    )
    return estimates and not traits.adaptive and len(wire.known_symbols) % _period(wire) == len(wire.training)


def _period(wire: Wire) -> int:
    """The symbols from one burst's training to the next."""
    is_known = np.isfinite(cast(np.ndarray, wire.known_symbols))
    return int(np.flatnonzero(is_known[1:] & ~is_known[:-1])[0]) + 1


class EachBurst(Role):
    """Gives `equalizer` the bursts of whole frames as streams of their own, each with the samples that it runs into."""

    equalizer: Any

    takes = SAMPLES

    @property
    def label(self) -> str:
        return self.equalizer.label

    @property
    def ports(self) -> tuple[str, ...]:
        return self.equalizer.ports

    @property
    def gives(self) -> str:
        return self.equalizer.gives

    @property
    def rate(self) -> int:
        return self.equalizer.rate

    @property
    def delay(self) -> int:
        return self.equalizer.delay

    @property
    def traits(self) -> Traits:
        return self.equalizer.traits

    @cached_property
    def _mixes(self) -> bool:
        return mixes_on(self.equalizer, wire_at(self))

    def describe(self, wire: Wire) -> Wire:
        output = wire_up(self.equalizer, wire)
        return output.but(variances=(self,)) if output.response.variances[:1] == (self.equalizer,) else output

    def state_bytes(self) -> int:
        return self.equalizer.state_bytes() * self._count

    @property
    def _count(self) -> int:
        return len(cast(np.ndarray, wire_at(self).known_symbols)) // _period(wire_at(self)) + 1

    def process(self, signal: np.ndarray) -> np.ndarray:
        period, size, frames, length = _period(wire_at(self)), int(self.rate), len(signal), signal.shape[-1]
        late = wire_at(self).signal_delay + self.delay // size
        span = max(period + late, length - (self._count - 1) * period)
        longer = padded(signal, 0, max((self._count - 1) * period + span - length, 0))
        bursts = np.stack(
            [longer[..., start : start + span] for start in range(0, self._count * period, period)], axis=1
        )

        def joined(values: np.ndarray, size: int) -> np.ndarray:
            parts = np.moveaxis(values.reshape(frames, self._count, *values.shape[1:]), 1, 0)
            middle = parts[:-1, ..., late * size : (late + period) * size]
            whole = np.concatenate([parts[0, ..., : late * size], *middle, parts[-1, ..., late * size :]], axis=-1)
            return whole[..., : length * size]

        output = feed(self.equalizer.reset(), bursts.reshape(-1, *bursts.shape[2:]))
        if has_published(self.equalizer):
            variances = joined(unfolded(VarianceReader([self.equalizer], feed)(span), antennas_of(output)), 1)
            publish(self, variances, variances.shape)
        return joined(output, size)
