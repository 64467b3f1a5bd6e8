"""The parts of an aligned capture: what the equalizers learn from, and what they are judged on."""

from typing import Any, NamedTuple

import numpy as np

from linksim.capture.aligning import Aligned
from linksim.core.errors import LinksimError

MOST_TRAINING = 1 << 16
LEAST_SYMBOLS = 64
_GUARD = 128  # The last symbols lack the samples that a filter needs after them.


class Parts(NamedTuple):
    """Sample k x `samples_per_symbol` is the cursor of symbol k."""

    samples: np.ndarray
    symbols: np.ndarray
    samples_per_symbol: int
    modulator: Any  # None if a waveform was sent.
    training: int  # The first so many symbols.
    skipped: int  # Symbols of a very long training part that came before these.
    period: int | None
    prbs_order: int | None
    is_blind: bool
    streams: int = 1  # With several, their symbols alternate, and `training` counts those of all.

    @property
    def held_out(self) -> slice:
        return slice(self.training, len(self.symbols) - self.guard)

    @property
    def guard(self) -> int:
        """The most symbols after the cursor that a filter may use."""
        return self.streams * min(_GUARD, (len(self.symbols) - self.training) // self.streams // 16)


def parts_of(aligned: Aligned) -> Parts:
    """Of several channels and streams, it takes the first."""
    samples, symbols = np.atleast_2d(aligned.samples)[0], np.atleast_2d(aligned.symbols)[0]
    stride, skipped = aligned.samples_per_symbol, max(aligned.training - MOST_TRAINING, 0)
    count = min(len(symbols), len(samples) // stride)
    if min(aligned.training, count - aligned.training) < LEAST_SYMBOLS:
        raise LinksimError(
            f"of {count} symbols, {aligned.training} are for training and {count - aligned.training} are held out; "
            f"each part needs at least {LEAST_SYMBOLS}. Use a longer capture, or another training_share"
        )
    samples, symbols = samples[skipped * stride : count * stride], symbols[skipped:count]
    return Parts(
        samples.astype(np.result_type(samples, symbols, float), copy=False),
        symbols.astype(np.result_type(symbols, float), copy=False),
        stride,
        aligned.modulator,
        aligned.training - skipped,
        skipped,
        aligned.period if aligned.period and aligned.period < count else None,
        aligned.prbs_order,
        aligned.is_blind,
    )
