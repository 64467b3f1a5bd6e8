"""Base of the detectors that search over symbol sequences."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from equalizers.model_based import ModelBasedEqualizer
from equalizers.prepared import Detector
from equalizers.survivors import Search, survivor_detector
from linksim.coding.crc import CRC
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.estimation.tracking import follow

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

    _: KW_ONLY
    depth: Depth = None

    @property
    def traits(self) -> Traits:
        return super().traits.but(decides=True)

    @property
    def _order(self) -> int:
        """The choices at each step: the symbols of all transmit antennas count as one."""
        return len(self.require("constellation").points) ** self._antennas[1]

    @property
    def _step_bits(self) -> int:
        return self._order.bit_length() - 1

    @cached_property
    def _depth(self) -> int:
        return decision_depth(self.depth, self._window[1])

    @property
    def _search(self) -> Search:
        raise NotImplementedError

    def _tracking_detector(self, head: np.ndarray) -> Detector:
        taps, covariances, _ = follow(self._tracking, head, self._training[None])
        points = self.told.constellation.points
        return survivor_detector(
            self._search, self._tracking, taps, points, len(head), head.dtype, covariances, past=self._training
        )


class TrellisDetector(SequenceDetector):
    """Runs the full trellis, and decides a block of `depth` symbols at a time."""

    _most_branches: ClassVar[int]

    @property
    def _affordable_branches(self) -> int:
        return min(self._most_branches, 1 << 14)

    def _kept_share(self, length: int) -> float:
        first, profile = self._window_of(length)[0], self.require("delay_profile")
        return float(profile[first : first + length].sum() / profile.sum())

    def _shortened(self) -> int | None:
        if self.told.delay_profile is None or self.told.channel_span is None:
            return None
        length = (self._affordable_branches.bit_length() - 1) // self._step_bits
        return length if 0 < length < self._window_of(None)[1] and self._kept_share(length) > 0.99 else None

    def advice(self, wire: Wire) -> str:
        if self.channel_length is None and (length := self._shortened()):
            return (
                f"to keep its trellis small, {self.label} models the {length} strongest taps; the others hold "
                f"{1 - self._kept_share(length):.2%} of the power and act as noise. channel_length sets the number"
            )
        if self.gives != "llrs" and not all(isinstance(code, CRC) for code in wire.code):
            remedy = "mmse would give it LLRs" if self._is_matrix else "bcjr would give it LLRs, and gain about 2 dB"
            return f"{self.label} gives the decoder hard decisions; {remedy}"
        return super().advice(wire)

    @property
    def _longest_model(self) -> int:
        return max((_BRANCHES_FOR_BIC.bit_length() - 1) // self._step_bits, 1)

    @cached_property
    def _latency(self) -> int:
        order, length = self._order, self._window[1]
        if order**length > self._most_branches:
            others = "put shortening_filter before it, use reduced_state, m_algorithm or a dfe"
            raise LinksimError(
                f"the trellis for {order} points and {length} taps has {order}^{length - 1} states, too many for "
                f"memory (the limit is 2^{self._most_branches.bit_length() - 1} branches, points^taps); "
                f"{'use mmse_dfe or dfe' if self._is_matrix else others}, or model fewer taps with channel_length"
            )
        check_state_bytes(self.state_bytes(), "lower depth")
        return 2 * self._depth
