"""Bases of the blocks that synchronise."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.parameters import about
from linksim.core.role import role_of
from linksim.core.streaming import feed, feed_silence, wire_at
from linksim.core.wire import Wire
from linksim.modem.offset import crosstalk_of, offset_waveform
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.lines import Carrier, carrier_of

Bandwidth = Annotated[
    float | None,
    about(
        "The loop's noise bandwidth once it has settled, in symbol rates. Default: suits the constellation.",
        gt=0,
        le=0.1,
    ),
]
Acquisition = Annotated[
    int | None,
    about(
        "Symbols buffered for a first estimate; 0 for a plain feedback loop. Default: suits the constellation.",
        ge=0,
        le=1 << 16,
    ),
]
PLAIN_BLOCK = 256  # Symbols between the reviews of a loop that does not look ahead.


class SymbolSynchronizer(Synchronizer):
    """Knows what the constellation shows of its carrier."""

    @property
    def _points(self) -> np.ndarray:
        if self.told.constellation is None and wire_at(self).transmitter:
            sender = untrained_sender(wire_at(self))
            remedy = "use ofdm_synchronizer" if hasattr(sender, "subcarriers") else "remove it"
            raise LinksimError(f"{self.label} is made for PSK, PAM and QAM, not for {sender.label}; {remedy}")
        return self.require("constellation").points

    @cached_property
    def _carrier(self) -> Carrier:
        """Interference from the neighbours weakens the carrier's spectral line, and makes the magnitude informative."""
        carrier, wire = carrier_of(self._points), wire_at(self)
        if offset := offset_waveform(wire):
            weakness = (1 + crosstalk_of(offset)) / (1 - crosstalk_of(offset))
            return carrier._replace(inverse_mean=complex(weakness), variance=weakness**2)
        if wire.samples_per_symbol == 1 and np.diff(wire.channel_span or (0, 1))[0] > 1 and carrier.power <= 4:
            return carrier._replace(on_circle=False, variance=max(carrier.variance, 5))
        return carrier

    def check(self) -> None:
        if 0 < (getattr(self, "acquisition", None) or 0) < 32:
            raise LinksimError("acquisition is too short to show a spectral line; make it 32 or more, or 0")

    def _flush_groups(self, groups: Groups) -> np.ndarray:
        """The output for the samples that still wait for a block to fill."""
        waiting = groups.waiting
        return feed_silence(self, -waiting % groups.length)[:, :waiting]


class FreeRunning(SymbolSynchronizer):
    """Each stream gives its output at its own pace. A batch gives what all have ready, and keeps the rest."""

    def _produce(self, signal: np.ndarray) -> list[np.ndarray]:
        raise NotImplementedError

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._queues: list[np.ndarray] = [np.zeros(0, dtype)] * streams

    def process(self, signal: np.ndarray) -> np.ndarray:
        self._queues = [np.concatenate(pair) for pair in zip(self._queues, self._produce(signal), strict=True)]
        count = min(map(len, self._queues))
        output = np.array([queue[:count] for queue in self._queues])
        self._queues = [queue[count:] for queue in self._queues]
        return output

    def process_frames(self, *arrays: np.ndarray) -> Any:
        """A frame that loses lock comes out padded, so that it does not cut the others short."""
        ready, length = feed(self, *arrays), self.output_length(arrays[0].shape[1])
        output = np.zeros((len(ready), length), ready.dtype)
        for row, *parts in zip(output, ready, self._queues, strict=True):
            joined = np.concatenate(parts)[:length]
            row[: len(joined)] = joined
        return output


def untrained_sender(wire: Wire) -> Block:
    """The block whose waveform carries no symbols one by one, and so no training either."""
    return next((block for block in wire.transmitter if role_of(block).traits.training is None), wire.transmitter[0])
