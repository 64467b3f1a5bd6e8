"""What may be wrong with a receiver, each with a change that would fix it. The likeliest come first."""

import itertools
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from equalizers.mlse import MLSE
from equalizers.mmse_dfe import MMSEDFE
from equalizers.ofdm import OFDMReceiver
from linksim.analysis.diagnosis.variants import listed_in, untold, with_block, with_frame, with_receiver
from linksim.coding.convolutional import Convolutional
from linksim.coding.interleavers import RandomInterleaver
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.signals import LLRS
from linksim.core.streaming import given_facts, wire_at
from linksim.core.traits import EQUALIZED
from linksim.link.adapter import is_users, traits_of
from linksim.link.layout import Layout, parts_of
from linksim.link.plan import Plan
from linksim.link.questions import gathers, learns
from linksim.link.stage import Stage
from linksim.modem.framing import training_length
from linksim.modem.modulator import is_differential
from linksim.modem.ofdm import LEAST_TRAINING_BLOCKS
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.ofdm.synchronizer import OFDMSynchronizer
from linksim.synchronization.phase import DecisionDirectedLoop
from linksim.synchronization.preamble import LEAST_TRAINING
from linksim.synchronization.timing import Gardner

_LOOP_TRAINING = 100
_MOST_TRAINING = 20_000


class Remedy(NamedTuple):
    cause: str
    change: str  # Completes "With ...".
    layout: Layout


def remedies(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    """For the one receiver of `layout`, whose stages are in `plan`."""
    kinds = (
        _told,
        _antennas,
        _order,
        _ofdm_synchronizer,
        _synchronizers,
        _tracking,
        _ofdm,
        _learning,
        _equalizers,
        _sizes,
        _code,
    )
    for kind in (_learning, _ofdm) if plan.study.blocks else kinds:
        with suppress(LinksimError):  # A setting may be at its limit already.
            yield from kind(layout, plan)


def _set(cause: str, layout: Layout, block: Block, **changes: Any) -> Remedy:
    text = " and ".join(f"{key} = {json.dumps(value)}" for key, value in changes.items())
    return Remedy(cause, f"{text} in {block.label}", with_block(layout, block, block.replace(**changes)))


def _put_first(cause: str, layout: Layout, *blocks: Block) -> Remedy:
    """Loops find the frame and the phase from training symbols."""
    listed, change = listed_in(layout), " and ".join(block.label for block in blocks)
    changed = with_receiver(layout, [*blocks, *listed])
    change += f" before {listed[0].label}" if listed else " in the receiver"
    can_train = all(traits_of(block).training is not None for block in layout.transmitter)
    if can_train and training_length(layout.frame.training) < LEAST_TRAINING:
        return Remedy(cause, f"{change}, and training = {_LOOP_TRAINING}", with_frame(changed, training=_LOOP_TRAINING))
    return Remedy(cause, change, changed)


def _left(plan: Plan) -> frozenset[str]:
    """The impairments that no block of the receiver takes out."""
    return [*plan.front, *next(iter(plan.backs.values()))][-1].wire.synchronization.impairments


def _told(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    for block in listed_in(layout):
        if facts := " and ".join(given_facts(block)):
            cause = f"what {block.label} was given as {facts} is wrong"
            yield Remedy(cause, f"the link's own {facts}", with_block(layout, block, untold(block)))


def _antennas(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    wire = plan.front[-1].wire
    streams = wire.transmit_antennas
    is_multiplexed = any(gathers(stage.block) for back in plan.backs.values() for stage in back)
    for block in layout.channel if is_multiplexed and wire.antennas < streams else ():
        if "receive_antennas" in block.parameters:
            cause = f"{wire.antennas} receive antenna(s) are too few to separate {streams} streams"
            yield _set(cause, layout, block, receive_antennas=streams)


def _order(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    listed = listed_in(layout)
    for index, (first, second) in enumerate(itertools.pairwise(listed)):
        if isinstance(second, Synchronizer) or (isinstance(first, Synchronizer) and traits_of(second).blind):
            swapped = with_receiver(layout, [*listed[:index], second, first, *listed[index + 2 :]])
            yield Remedy("its blocks are in the wrong order", f"{second.label} before {first.label}", swapped)


def _ofdm_synchronizer(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    left, listed = _left(plan), listed_in(layout)
    for sender in (block for block in layout.transmitter if "training_blocks" in block.parameters):
        blocks = sender.parameters["training_blocks"]
        if names := ["timing"] * ("timing" in left) + ["carrier"] * bool(left & {"phase", "rotation"}):
            remedy = _put_first(f"it does not recover the {' and the '.join(names)}", layout, OFDMSynchronizer())
            if blocks < LEAST_TRAINING_BLOCKS:
                more = _set(remedy.cause, remedy.layout, sender, training_blocks=LEAST_TRAINING_BLOCKS)
                remedy = more._replace(change=f"{remedy.change}, and {more.change}")
            yield remedy
        for block in (block for block in listed if {"max_offset", "max_ppm"} <= set(block.parameters)):
            widest = sender.parameters["subcarriers"] // 2
            yield _set("the carrier offset lies beyond its search", layout, block, max_offset=widest)
            yield _set("the clock offset is more than it follows", layout, block, max_ppm=2000)
            yield _set("the training is too short for this noise", layout, sender, training_blocks=min(4 * blocks, 16))


def _synchronizers(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    left, wire, listed = _left(plan), plan.front[-1].wire, listed_in(layout)
    turns = bool(left & {"phase", "rotation"})
    if "timing" in left:
        yield _put_first("it does not follow the symbol timing", layout, Gardner())
        if turns:
            yield _put_first("it follows neither timing nor carrier", layout, Gardner(), DecisionDirectedLoop())
    elif turns and wire.format.is_offset:
        yield _put_first("it does not follow the carrier's phase", layout, Gardner())
    if turns and not any(traits_of(block).adaptive for block in listed):
        yield _put_first(
            "it does not follow the carrier's phase, so the symbols are rotated", layout, DecisionDirectedLoop()
        )
        last = with_receiver(
            with_frame(layout, training=max(training_length(layout.frame.training), _LOOP_TRAINING)),
            [*listed, DecisionDirectedLoop()],
        )
        if listed:
            yield Remedy(
                "it does not follow the carrier's phase",
                f"decision_directed_loop after {listed[-1].label}, and training",
                last,
            )
    for block in listed:
        if isinstance(block, Synchronizer) and "bandwidth" in block.parameters:
            yield _set(
                f"{block.label} follows too slowly",
                layout,
                block,
                bandwidth=min(5 * (block.parameters["bandwidth"] or 0.004), 0.1),
            )
            yield _set(
                f"{block.label} slips in the noise",
                layout,
                block,
                bandwidth=(block.parameters["bandwidth"] or 0.002) / 4,
            )


def _tracking(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    wire, turns = plan.front[-1].wire, "phase" in _left(plan)
    moves = bool(wire.moving_taps and not wire.moving_taps.is_static) or "timing" in _left(plan)
    what = "the carrier's phase" if turns else "the time-varying channel"
    for block in listed_in(layout) if moves or turns else ():
        settings, cause = block.parameters, f"it tracks {what} too slowly"
        if settings.get("track") is False:
            yield _set(f"it stops adapting, and so loses {what}", layout, block, track=True)
        for forgetting in (0.99, 0.97) if "forgetting" in settings else ():
            if forgetting < (settings["forgetting"] or 1):
                yield _set(cause, layout, block, forgetting=forgetting)
        if settings.get("step"):
            yield _set(cause, layout, block, step=_rounded(4 * settings["step"]))
        if turns and traits_of(block).adaptive:
            yield _put_first(cause, layout, DecisionDirectedLoop())
        if "tracker" in settings and settings["channel"] == "estimated":
            yield _set(f"it keeps its first estimate, and does not follow {what}", layout, block, channel="tracked")
        if "tracker" in settings and settings["channel"] == "tracked":
            yield _set(
                cause, layout, block, tracker="rls", tracker_forgetting=0.95, tracker_step=None, tracker_doppler=None
            )
    if (
        moves
        and training_length(layout.frame.training)
        and layout.frame.bursts == 1
        and not is_differential(wire.constellation)
    ):
        for bursts in (
            bursts for bursts in (20, 10, 8, 4) if not (layout.frame.bits // max(plan.symbol_bits, 1)) % bursts
        ):
            cause = "the channel changes too much between one training and the next"
            yield Remedy(cause, f"bursts = {bursts}", with_frame(layout, bursts=bursts))
            break


def _ofdm(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    first, end = plan.front[-1].wire.channel_span or (0, 1)
    for sender in (block for block in layout.transmitter if "prefix" in block.parameters):
        settings = sender.parameters
        if settings["prefix"] < end - first - 1:
            yield _set("the prefix is shorter than the channel", layout, sender, prefix=end - first - 1)
        for block in listed_in(layout):
            if settings.get("pilot_spacing") and block.parameters.get("estimator") == "least_squares":
                cause = "the pilots are too few for a straight line between them"
                yield _set(cause, layout, block, estimator="mmse")
        estimates = any(block.parameters.get("channel") == "estimated" for block in listed_in(layout))
        for key in ("pilot_spacing", "pilot_period") if estimates else ():
            if (settings.get(key) or 0) > 2:
                yield _set("there are too few pilots", layout, sender, **{key: 2})
        if (
            settings.get("subcarriers")
            and not settings["used"]
            and _left(plan) & {"phase", "rotation", "timing"}
            and not estimates
        ):
            piloted = with_block(layout, sender, sender.replace(pilot_spacing=4, pilot_period=None))
            change = 'pilot_spacing = 4 in ofdm, and ofdm_receiver with channel = "estimated"'
            yield Remedy(
                "it does not follow the carrier's phase", change, with_receiver(piloted, [OFDMReceiver("estimated")])
            )
        if (
            settings.get("subcarriers", 0) >= 4 * max(settings["prefix"], 4)
            and not settings["used"]
            and plan.front[-1].wire.doppler
        ):
            cause = "the channel changes within a block, so the subcarriers interfere"
            yield _set(cause, layout, sender, subcarriers=settings["subcarriers"] // 4)


def _learning(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    back, training = next(iter(plan.backs.values())), training_length(layout.frame.training)
    learners = [stage for stage in back if stage.address and (stage.traits.blind or learns(stage.block))]
    if not learners or (training and plan.front[-1].wire.training is None):
        return
    if not isinstance(layout.frame.training, int):
        cause = "its training sequence is too weak, or leaves part of the band unexcited"
        yield Remedy(cause, f"{training} pseudo-random training symbols", with_frame(layout, training=training))
    is_blind = all(stage.traits.blind and not isinstance(stage.block, Synchronizer) for stage in learners)
    cause = "it has not converged when the payload begins" if is_blind else "it has too little training to converge"
    if any(stage.traits.adaptive for stage in learners) and not is_blind:
        cause += ", and then adapts on wrong decisions"
    for more in dict.fromkeys(min(max(factor * training, 250 * factor // 4), _MOST_TRAINING) for factor in (8, 50)):
        if more > training:
            yield Remedy(cause, f"training = {more}", with_frame(layout, training=more))
    for block in listed_in(layout) if not plan.study.blocks else ():
        settings = block.parameters
        if settings.get("step"):
            yield _set("its step is too large", layout, block, step=_rounded(settings["step"] / 4))
            yield _set("its step is too small to converge", layout, block, step=_rounded(4 * settings["step"]))
        if settings.get("track") and not traits_of(block).blind:
            yield _set("it drifts on wrong decisions", layout, block, track=False)
        if (settings.get("forgetting") or 1) < 0.995:
            yield _set("it forgets too fast", layout, block, forgetting=0.999)
        if "rule" in settings and settings["rule"] != "rls" and training:
            cause = (
                "its blind rule does not open the eye" if traits_of(block).blind else "its rule converges too slowly"
            )
            yield _set(cause, layout, block, rule="rls")


def _equalizers(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    back, wire = next(iter(plan.backs.values())), plan.front[-1].wire
    equalizers = [stage.block for stage in back if EQUALIZED in stage.traits.completes and stage.rule != "combine"]
    if wire.constellation is None or plan.is_flat or wire.response.tap_powers is None:
        return
    first, end = wire.channel_span or (0, 1)
    feedback = int(np.clip((end - first) // max(int(wire.samples_per_symbol), 1), 2, 16))
    listed = [block for block in listed_in(layout) if EQUALIZED in traits_of(block).completes]
    if not equalizers:
        loops = [block for block in listed_in(layout) if isinstance(block, Synchronizer)]
        cause = "nothing equalizes the intersymbol interference"
        yield Remedy(cause, "mmse_dfe as the equalizer", with_receiver(layout, [*loops, MMSEDFE(15, feedback)]))
        yield Remedy(cause, "mlse as the equalizer", with_receiver(layout, [*loops, MLSE()]))
    for block in listed:
        if not (traits_of(block).decides or block.parameters.get("feedback") or block.gives == LLRS):
            cause = "a linear equalizer cannot undo the channel's deep dip"
            if _only_combines(block):
                cause = f"{block.label} does not equalize the intersymbol interference"
            yield Remedy(
                cause, f"mmse_dfe in the place of {block.label}", with_block(layout, block, MMSEDFE(15, feedback))
            )


def _only_combines(block: Block) -> bool:
    """Whether it joins antennas from the main tap alone."""
    sizes = {"length", "forward", "channel_length"}
    return traits_of(block).mixes_antennas and not (sizes & block.parameters.keys() or is_users(block))


def _code(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    has_subcarriers = any("subcarriers" in block.parameters for block in layout.transmitter)
    if has_subcarriers and not (plan.is_flat or plan.front[-1].wire.code or _left(plan)):
        coded = replace(layout, transmitter=[Convolutional(), RandomInterleaver(), *layout.transmitter])
        cause = "some subcarriers lie in a deep dip of the channel, and no code makes up for them"
        yield Remedy(cause, "convolutional and random_interleaver in the transmitter", coded)


def _sizes(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    first, end = plan.front[-1].wire.channel_span or (0, 1)
    memory = (end - first - 1) // max(int(plan.front[-1].wire.samples_per_symbol), 1)
    for block in listed_in(layout):
        settings = block.parameters
        if EQUALIZED not in traits_of(block).completes:
            continue
        if 0 < (settings.get("feedback") or 0) < memory <= 128:
            yield _set("its feedback is shorter than the channel's last echo", layout, block, feedback=memory)
        for key in ("channel_length", "decision_delay"):
            if isinstance(settings.get(key), int):
                cause = (
                    "its model of the channel is too short"
                    if key == "channel_length"
                    else "its decision delay does not suit the channel"
                )
                yield Remedy(cause, f"the default {key}", with_block(layout, block, block.replace(**{key: None})))
        if sizes := {
            key: 3 * settings[key]
            for key in ("length", "forward", "feedback", "survivors")
            if isinstance(settings.get(key), int) and 0 < settings[key] <= 40
        }:
            yield _set(
                "it is too short for the channel" if "survivors" not in sizes else "it keeps too few survivors",
                layout,
                block,
                **sizes,
            )
        if traits_of(block).adaptive and (length := settings.get("forward")) and settings.get("decision_delay") is None:
            yield _set("its decision delay does not suit the channel", layout, block, decision_delay=length // 2)


def culprits(layout: Layout, plan: Plan) -> Iterator[Remedy]:
    """The link without each block of the receiver, and then of the channel. That names a cause, if no remedy."""
    for block in reversed(listed_in(layout)):
        if not _only_combines(block):  # In its place the link would add one with perfect channel knowledge.
            yield Remedy(f"its {block.label} does harm here", f"no {block.label}", with_block(layout, block, None))
    stages = {stage.address[1]: stage for stage in plan.front if stage.section == "channel" and stage.address}
    for position, block in reversed(list(enumerate(layout.channel))):
        if not any(traits_of(part).adds_noise for _, part in parts_of(block)):
            yield Remedy(_harm_of(block, stages.get(position)), f"no {block.label}", with_block(layout, block, None))


def _harm_of(block: Block, stage: Stage | None) -> str:
    if stage is not None:
        before, after = wire_at(stage.block), stage.wire
        spans = [np.diff(wire.channel_span or (0, 1))[0] for wire in (before, after)]
        harms = ["intersymbol interference"] if spans[1] > spans[0] else []
        if after.moving_taps is not None and before.moving_taps is None:
            harms.append("depth of the fades" if after.moving_taps.is_static else "time variation")
        if harms:
            return f"the {' and '.join(harms)} of the channel's {block.label} is more than it can undo"
    return f"it cannot cope with the channel's {block.label}"


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
