"""What a link guesses about a plain block or function, which has no role to answer for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.core.antennas import antennas_of, mixes, unfolded
from linksim.core.block import Block
from linksim.core.digests import text_digest
from linksim.core.parameters import is_shipped
from linksim.core.role import NO_TRAITS, role_of
from linksim.core.signals import ANY, BITS, LLRS, SAMPLES
from linksim.core.streaming import feed
from linksim.core.traits import BASEBAND, FILTERED, Traits, step_of
from linksim.core.wire import Wire, after_given_filter, begun
from linksim.roles.equalizer import equalizer_traits
from linksim.roles.linearity import causal_response, matrix_response

_EQUALIZERS_PORTS = {"taps", "moving_taps", "training", "constellation", "matrix_taps", "antenna_training"}


def is_users(block: Block) -> bool:
    """Whether `block` is, or wraps, a block that linksim did not write."""
    return not is_shipped(block) or hasattr(block, "function") or hasattr(block, "wires")


def holds_user_code(block: Block) -> bool:
    """Also true of a shipped block with a user's rule or equalizer in it."""
    return is_users(block) or bool(text_digest([block]))


def traits_of(block: Block) -> Traits:
    """What it declares."""
    return role_of(block).traits


def receiver_traits(listed: Sequence[Block]) -> list[Traits]:
    """The traits of a receiver's blocks. A plain one that asks about channel or symbols is taken for an equalizer."""
    traits = list(map(traits_of, listed))
    for position in reversed(range(len(listed))):
        block, later = listed[position], traits[position + 1 :]
        is_plain = is_users(block) and traits[position] is NO_TRAITS and block.takes in (ANY, SAMPLES)
        if not is_plain:
            continue
        is_fractional = block.rate < 1 and block.gives in (ANY, SAMPLES)
        asks = not _EQUALIZERS_PORTS.isdisjoint(block.ports) and "pulse" not in block.ports
        has_symbol_rate = block.rate >= 1 and "samples_per_symbol" not in block.ports
        # Where the user does the filtering or the sampling later on, this block belongs before that.
        comes_early = any({BASEBAND, FILTERED} & set(own.needs) or step_of(own.completes) for own in later)
        if asks and not comes_early and (is_fractional or has_symbol_rate):
            traits[position] = equalizer_traits(block, False).but(place="any")
    return traits


def undoes_code(block: Block, encoder: Any) -> bool:
    """Whether a plain `block` has the kind and the rate of a decoder for `encoder`."""
    is_candidate = is_users(block) and block.takes in (BITS, LLRS) and block.rate < 1
    return is_candidate and abs(block.rate * encoder.rate - 1) < 0.1


def first_undoing(listed: Sequence[Block], front: Sequence[Any]) -> int | None:
    """If the user's own block shapes the transmitted samples, the position from which the receiver's may undo it.

    Such a pair may work on whole frames, as an FFT does, so the delays must go first. That is safe for a last run of
    blocks that neither add a delay nor ask about one.
    """
    shaping = any(
        is_users(stage.block) and stage.section != "channel" and stage.wire.kind == SAMPLES for stage in front
    )
    if not shaping or front[-1].wire.preamble:
        return None
    timed = [
        position
        for position, block in enumerate(listed)
        if {"signal_delay", "taps", "channel_span"} & set(block.ports)
        or step_of(traits_of(block).needs)
        or (block.takes not in (BITS, LLRS) and block.delay)
    ]
    return max(timed, default=-1) + 1


def is_undeclared(block: Block) -> bool:
    """Whether it is a user's block that does not describe its output."""
    return is_users(block) and type(block).describe is Block.describe


def linear_facts(block: Block, before: Wire, may_rotate: bool = True) -> Wire | None:
    """The wire after a plain block that turns out to be a fixed, causal filter, as it would be after `fir`."""
    dtype = np.dtype(complex if before.is_complex else float)
    if (
        not is_undeclared(block)
        or block.ports
        or block.rate != 1
        or block.gives in (BITS, LLRS)
        or len(block.inputs) > 1
    ):
        return None
    if mixes(block):
        return None
    if (taps := causal_response(block, dtype)) is None:
        return None
    main = int(np.argmax(np.abs(taps)))
    if not may_rotate and abs(np.angle(taps[main])) > 1e-6:
        return None
    return after_given_filter(begun(before), taps, main).but(textbook=False)


def matrix_facts(block: Block, before: Wire) -> Wire | None:
    """The wire after a channel that mixes antennas and does not describe that, if it turns out to be a fixed filter."""
    if not (is_undeclared(block) and mixes(block)) or block.rate != 1 or len(block.inputs) > 1:
        return None
    if (taps := matrix_response(block, before.antennas, np.dtype(complex if before.is_complex else float))) is None:
        return None
    return before.mixed(taps, int(np.argmax(np.sum(np.abs(taps) ** 2, axis=(0, 1))))).but(textbook=False)


def with_antennas_found(block: Block, before: Wire, after: Wire) -> Wire:
    """`after`, with as many antennas as a user's mixing block, which does not describe them, gives for noise."""
    shape = (before.antennas, 2 * (before.signal_delay + before.preamble) + (before.frame_length or 0) + 64)
    noise = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    signal = unfolded(noise if before.is_complex else noise.real, before.antennas)
    sent = unfolded(np.ones((before.transmit_antennas, shape[1]), signal.dtype), before.transmit_antennas)
    with np.errstate(all="ignore"):
        antennas = antennas_of(feed(block.copy().reset(0), *[signal, sent][: len(block.inputs)]))
    return after.but(antennas=antennas)


def parts_of_row(block: Block) -> list[Block]:
    """The blocks that a link runs for `block`. A graph that is a plain row stands for its blocks, as a chain does."""
    parts = traits_of(block).parts
    return [own for part in parts for own in parts_of_row(part)] if parts else [block]
