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
    """A role's answers to the link's questions. A class sets `traits = ls.Traits(...)`, or makes it a property.

    Attributes:
        place: Where it may stand: "transmitter", "channel", "receiver" or "any".
        needs: What the link must provide before it: "baseband", "filtered", "symbols" (one sample for each),
            "white_noise", "unit_gain" or "soft" (LLRs).
        completes: What it provides: one of those, "equalized", "timing" (the frame is found) or "framing" (the
            signal begins with the payload).
        blind: It works on a signal whose delay and phase are still unknown.
        linear: It is a fixed linear operation, so `semi_analytic` can take it.
        adaptive: It learns from the training symbols as they pass.
        decides: It gives points of the constellation, and not estimates of them.
        optimal: It finds the likeliest sequence, or the likeliest value of each bit.
        memoryless: Each output depends on one input.
        rearranges: It only drops or reorders its input.
        in_words: It works on whole words, and `flush` completes the last one.
        adds_noise: It adds Gaussian noise, and does nothing else.
        sends_symbols: Its output is what the link takes for the sent symbols.
        symbol_bits: For a modulator, the bits in one symbol.
        overhead: By what factor its prefixes and pilots raise the energy that is sent.
        frame_bits: The frame that suits it, if it comes first and the link gives no `bits`.
        training: The training symbols that it needs if the frame has none; None if it cannot send any.
        parts: The blocks that a link runs in its place, with the training symbols in between.
        real_time: It plays through a device, so one worker runs it, and only for frames that count.
        data_digest: Stands for the contents of its file, when a sweep is resumed.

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
