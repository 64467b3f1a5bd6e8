"""What a block tells a link about itself."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from linksim.core.errors import match_name

# A signal reaches these three steps in turn: off its carrier, through the receive filter, one sample for each symbol.
STEPS = BASEBAND, FILTERED, SYMBOLS = ("baseband", "filtered", "symbols")
WHITE_NOISE, UNIT_GAIN, SOFT = "white_noise", "unit_gain", "soft"
EQUALIZED, TIMING, FRAMING = "equalized", "timing", "framing"


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A block's declaration of what it needs and what it does.

    A link reads the traits to decide which blocks to add around it. A `Role` sets `traits = ls.Traits(...)`, or makes
    that a property.

    - `place`: where the block may stand: "transmitter", "channel", "receiver" or "any".
    - `needs`: what its input must be: "baseband", "filtered" (by the receive filter), "symbols" (one sample for each
      symbol), "white_noise", "unit_gain" or "soft" (LLRs).
    - `completes`: what it does to the signal. This is any of the words above, or "equalized" (it equalizes), "timing"
      (it finds the frame) or "framing" (its output begins with the payload).
    - `blind`: it works on a signal whose delay and phase are still unknown.
    - `linear`: it is a fixed linear operation, so the method `semi_analytic` can handle it.
    - `adaptive`: it learns from the training symbols as they pass.
    - `decides`: it gives hard decisions, which are points of the constellation.
    - `optimal`: it finds the most likely sequence, or the most likely value of each bit.
    - `memoryless`: each output depends on one input.
    - `rearranges`: it only drops or reorders its input.
    - `mixes_antennas`: `process` gets all antennas together, as (streams, antennas, time). Any other block sees each
      antenna as one more stream.
    - `in_words`: it works on whole words, and `flush` fills up the last one.
    - `adds_noise`: it adds Gaussian noise, and does nothing else.
    - `sends_symbols`: the link takes its output as the symbols that were sent.
    - `symbol_bits`: for a modulator, the bits in one symbol.
    - `overhead`: the factor by which its prefixes and pilots raise the transmitted energy.
    - `frame_bits`: the payload bits of a frame, if this block comes first and the link gives no `bits`.
    - `training`: the number of training symbols that it needs if the frame has none. None means that it cannot send
      any.
    - `parts`: the blocks that a link runs in its place, so that it can insert the training symbols between them.
    - `real_time`: it plays through a device, so only one worker runs it, and only for frames that are counted.
    - `data_digest`: a hash of the file that it reads, by which a resumed sweep notices a change.

    >>> class Notch(ls.Role):
    ...     traits = ls.Traits(needs=("symbols",))  # After the matched filter and the downsampler.
    ...     def process(self, signal):
    ...         return signal - signal.mean(axis=1, keepdims=True)
    >>> list(ls.Link(ls.PSK(2) >> ls.Pulse(), receivers={"own": Notch()}).probe(ebn0_db=9))[4:7]
    ['own.matched_filter', 'own.downsample', 'own.notch']
    """

    place: str = "any"
    needs: tuple[str, ...] = ()
    completes: tuple[str, ...] = ()
    blind: bool = False
    linear: bool = False
    adaptive: bool = False
    decides: bool = False
    optimal: bool = False
    memoryless: bool = False
    rearranges: bool = False
    mixes_antennas: bool = False
    in_words: bool = False
    adds_noise: bool = False
    sends_symbols: bool = False
    symbol_bits: int = 0
    overhead: Fraction | int = 1
    frame_bits: int | None = None
    training: int | None = 0
    parts: tuple[Any, ...] = ()
    real_time: bool = False
    data_digest: str = ""

    def __post_init__(self) -> None:
        vars(self)["place"] = match_name("place", self.place, ("any", "transmitter", "channel", "receiver"))
        known = (*STEPS, WHITE_NOISE, UNIT_GAIN, SOFT, EQUALIZED, TIMING, FRAMING)
        for key in ("needs", "completes"):
            words = [vars(self)[key]] if isinstance(vars(self)[key], str) else vars(self)[key]
            vars(self)[key] = tuple(match_name(f"word in {key}", word, known) for word in words)

    def but(self, **changes: Any) -> Self:
        """A copy with some traits changed."""
        return replace(self, **changes)


def step_of(words: tuple[str, ...]) -> int:
    """How many of the three steps the last one among `words` takes."""
    return max((STEPS.index(word) + 1 for word in words if word in STEPS), default=0)
