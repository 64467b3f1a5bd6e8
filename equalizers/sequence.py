"""Base of the detectors that search over symbol sequences."""

from functools import cached_property
from typing import Annotated, ClassVar

from equalizers.model_based import ModelBasedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.parameters import about

Depth = Annotated[
    int | None,
    about(
        "Samples by which decisions lag, at least. Default: 16 times the channel's memory, from 32 to 256.",
        ge=1,
        le=100_000,
    ),
]
_BRANCHES_FOR_BIC = 1 << 12
MAX_STATE_BYTES = 1 << 24


def decision_depth(depth: int | None, channel_length: int) -> int:
    """The given depth, checked, or the default."""
    if depth is not None and depth < channel_length:
        raise LinksimError(
            f"depth = {depth} is shorter than the channel's {channel_length} taps; raise it or leave it out"
        )
    return depth or max(min(max(32, 16 * (channel_length - 1)), 256), 2 * channel_length)


def check_state_bytes(size: int, remedy: str) -> None:
    """Refuse a detector whose state, for a batch of 16 streams, would take more than 256 MB."""
    if size > MAX_STATE_BYTES:
        raise LinksimError(f"its state would take {size >> 16} MB of memory, and the limit is 256; {remedy}")


class SequenceDetector(ModelBasedEqualizer):
    """Has a decision depth, and knows the size of its full trellis."""

    depth: Depth = None

    @property
    def _order(self) -> int:
        return len(self.require("constellation").points)

    @cached_property
    def _depth(self) -> int:
        return decision_depth(self.depth, self._window[1])


class TrellisDetector(SequenceDetector):
    """Runs the full trellis, and decides a block of `depth` symbols at a time."""

    _most_branches: ClassVar[int]

    @property
    def _longest_model(self) -> int:
        return max((_BRANCHES_FOR_BIC.bit_length() - 1) // self.require("constellation").bits_per_symbol, 1)

    @cached_property
    def _latency(self) -> int:
        order, length = self._order, self._window[1]
        if order**length > self._most_branches:
            raise LinksimError(
                f"the trellis for {order} points and {length} taps has {order}^{length - 1} states, too many for "
                "memory "
                f"(the limit is 2^{self._most_branches.bit_length() - 1} branches, points^taps); "
                "use reduced_state, m_algorithm or a dfe"
            )
        check_state_bytes(self.state_bytes(), "lower depth")
        return 2 * self._depth
