"""What a reader of the curves should know about the blocks that the link added to a receiver."""

from collections.abc import Iterator
from typing import Any

from linksim.core.role import NO_TRAITS
from linksim.core.signals import BITS, LLRS
from linksim.core.streaming import wire_at
from linksim.core.traits import EQUALIZED, SOFT
from linksim.core.wire import Wire
from linksim.link.adapter import is_users
from linksim.link.completion import DIVIDE, gain_matters
from linksim.link.questions import (
    demaps,
    demaps_softly,
    detects,
    downsamples,
    filters,
    filters_as_given,
    is_matched_filter,
    learns,
)
from linksim.link.stage import Stage
from linksim.modem.modulator import is_differential


def receiver_notes(name: str, wire: Wire, stages: list[Stage]) -> list[str]:
    """`wire` is the receiver's input."""
    return [f"Receiver '{name}' {note}." for note in _notes(wire, stages)]


def _notes(wire: Wire, stages: list[Stage]) -> Iterator[str]:
    listed = [stage for stage in stages if stage.address]
    is_uninformed = listed and all(
        is_users(stage.block) and not (stage.block.ports or stage.measured) and stage.traits is NO_TRAITS
        for stage in listed
    )
    if is_uninformed and gain_matters(wire) and listed[0].block.takes not in (BITS, LLRS):
        yield "gets the signal with the channel's gain on it. If your blocks leave it there, list one_tap first"
    for index, stage in enumerate(stages):
        block, earlier = stage.block, [other.block for other in stages[:index]]
        has_fir = any(map(filters_as_given, earlier))
        if downsamples(block) and not (stage.address or wire.format.is_in_volts or any(map(filters, earlier))):
            yield "drops all but one sample of each symbol. A matched fir before it would use them"
        if is_matched_filter(block) and not stage.address and (has_fir or any(map(is_users, earlier))):
            yield (
                "gets a matched filter after your blocks. If they are the filter, list downsample after them; "
                "if they equalize symbols, list downsample before them"
            )
        is_hard = detects(block) and block.gives == BITS
        if is_hard and any(SOFT in later.traits.needs for later in stages[index:]):
            remedy = '. Its method = "exact" would give LLRs' if demaps(block) else ""
            yield f"gives a soft decoder the hard decisions of {block.label}, which costs about 2 dB{remedy}"
        is_scaled = any(_measures_noise(other) for other in stages[:index])
        if demaps_softly(block) and not is_scaled and wire_at(block).response.assumed:
            yield "takes your blocks to leave gain and noise as they were. With training, it would measure both"
        if stage.rule == DIVIDE.name and wire.moving_taps is None and not wire.format.is_in_volts:
            yield "divides by the channel's main tap. To see the gain's effect, list one_tap with gain = 1"
    channels = [getattr(stage.block, "channel", "known") for stage in listed]
    if (
        wire.constellation is None
        or "tracked" in channels
        or any(is_users(s.block) or s.traits.adaptive for s in listed)
    ):
        return
    left = stages[-1].wire.synchronization.impairments - ({"rotation", "timing"} if "estimated" in channels else set())
    if left & {"phase", "rotation"} and not is_differential(wire.constellation):
        yield "does not follow the carrier's phase; decision_directed_loop would"
    if "timing" in left:
        yield "does not follow the symbol timing; gardner would"


def _measures_noise(stage: Stage) -> bool:
    return stage.block in stage.wire.response.variances or any("variance" in text for text in stage.measured)


def training_notes(frame: Any, backs: dict[str, list[Stage]]) -> list[str]:
    """A short sequence may suit a receiver better or worse than most, and no interval shows that."""
    if frame.random_training or not isinstance(frame.training, int) or not frame.training:
        return []
    names = [
        f"'{name}'" for name, back in backs.items() if any(frame.training < _ample_training(stage) for stage in back)
    ]
    if not names:
        return []
    return [
        f"The training is short, and the same in every frame, so the BER of {' and '.join(names)} holds for this one "
        "sequence alone. random_training = true averages over all."
    ]


def _ample_training(stage: Stage) -> int:
    """With twice as many symbols as unknowns, and some to spare, one sequence is much like another."""
    block, wire = stage.block, wire_at(stage.block)
    if not (learns(block) and wire.training is not None and EQUALIZED in stage.traits.completes):
        return 0
    first, end = wire.channel_span or (0, 1)
    sizes = [block.parameters.get(key) for key in ("length", "forward", "feedback")]
    unknowns = end - first if "channel" in block.parameters else sum(size for size in sizes if isinstance(size, int))
    return max(2 * unknowns * (wire.transmit_antennas if "channel" in block.parameters else wire.antennas), 32)
