"""The base of the equalizers."""

import functools
from fractions import Fraction
from typing import Any

import numpy as np

from linksim.core.antennas import asks_for_antennas
from linksim.core.block import Block
from linksim.core.parameters import keep_attributes
from linksim.core.role import Role
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.streaming import stream_count, wire_at
from linksim.core.traits import EQUALIZED, FILTERED, SYMBOLS, WHITE_NOISE, Traits


class Equalizer(Role):
    """The base class of equalizers, which estimate the sent symbols from the received samples.

    `process` turns samples (streams, time) into estimates (streams, time):

    $$
    y[n] = s[n - D] + e[n],
    $$

    where $s$ is the sent symbols, $D$ the delay and $e$ the error that remains. A link puts the equalizer after the
    matched filter, at one sample for each symbol. It measures the delay, the gain and the error variance on frames that
    are not counted, so that decisions and LLRs come out right.

    - Set `blind = True` to have the link resolve delay and phase rotation once for each frame.
    - Define `fit(received, sent)` to train beforehand. It runs once for each point, on aligned arrays (frames, symbols)
      with about `fit_symbols` symbols in all, by default 32768. What it stores on `self` is kept.
    - Ask for the port `samples_per_symbol`, or set a `rate` below 1, to make it fractionally spaced.
    - If `process` asks for `matrix_taps` or `antenna_training`, it gets (streams, antennas, time).
    - `process` may return a pair (estimates, their error variances), or LLRs if the class sets `gives = "llrs"`.

    >>> class Inverse(ls.Equalizer):
    ...     def process(self, signal, *, taps):
    ...         size = 2 * signal.shape[1]
    ...         return np.fft.irfft(np.fft.rfft(signal, size) / np.fft.rfft(taps, size))[:, : size // 2]
    >>> link = ls.Link(ls.PSK(2), ls.FIR([0.5, 1]) >> ls.AWGN(), Inverse())
    >>> ls.sweep(link, ebn0_db=16, stop={"max_bits": 1e5}).rows[0]["bit_errors"]
    0
    """

    takes = SAMPLES
    blind = False

    def __init_subclass__(cls, name: str = "", **options: Any) -> None:
        super().__init_subclass__(name, **options)
        if fit := vars(cls).get("fit"):

            @functools.wraps(fit)
            def fit_and_keep(self: Equalizer, *arguments: Any, **keywords: Any) -> Any:
                result = fit(self.reset(), *arguments, **keywords)
                keep_attributes(self)
                return result

            setattr(cls, fit.__name__, fit_and_keep)

    @property
    def traits(self) -> Traits:
        return equalizer_traits(self, self.blind)

    @property
    def rate(self) -> Fraction | int:
        wire = wire_at(self)
        bits = wire.constellation.bits_per_symbol if self.gives in (BITS, LLRS) and wire.constellation else 1
        if self.gives in (BITS, LLRS) and wire.transmit_antennas > 1 and asks_for_antennas(self):
            bits *= wire.transmit_antennas  # Those of all transmit antennas come in one stream.
        return bits / wire.samples_per_symbol if "samples_per_symbol" in self.ports else bits

    def flush(self) -> np.ndarray:
        # Few filters are written to take an empty chunk.
        return super().flush() if self.delay or self.backlog(0) else np.zeros((stream_count(self), 0), np.float32)

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        """Its filter for the views, once it has processed `signal` (streams, time). By default that is measured.

        The keys are `weights` and `delay`, the sample at which the first symbol is decided. An adaptive filter may add
        `feedback_weights`, `misadjustment`, and its `weight_history` (snapshots, weights) at `history_symbols`.
        """
        return {}


def equalizer_traits(block: Block, is_blind: bool) -> Traits:
    """What an equalizer's ports say about it."""
    is_fractional = "samples_per_symbol" in block.ports or block.rate < 1
    is_model_based = not is_fractional and not {"taps", "moving_taps"}.isdisjoint(block.ports)
    mixes = asks_for_antennas(block)
    return Traits(
        place="receiver",
        needs=(FILTERED if is_fractional else SYMBOLS, *([WHITE_NOISE] if is_model_based else [])),
        completes=(EQUALIZED,),
        blind=is_blind,
        adaptive=is_blind or "training" in block.ports or (mixes and "antenna_training" in block.ports),
        mixes_antennas=mixes,
    )
