"""The rules that complete a receiver. Before each block, they are tried in the order of `RULES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from equalizers.one_tap import OneTap
from linksim.antennas.combiners import MRC
from linksim.antennas.detector import MIMODetector
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.streaming import given_facts
from linksim.core.traits import BASEBAND, EQUALIZED, SYMBOLS, TIMING, UNIT_GAIN, WHITE_NOISE, Traits, step_of
from linksim.core.wire import Wire, is_apart, is_mixed, noise_correlation_of
from linksim.estimation.noise import LEAST_SYMBOLS, NoiseEstimator
from linksim.link.adapter import is_undeclared, is_users
from linksim.link.antenna_mean import AntennaMean
from linksim.link.levels import level_map_for
from linksim.link.questions import (
    demaps,
    demaps_softly,
    downsamples,
    drops_prefixes,
    gathers,
    is_matched_filter,
    mixes_on,
)
from linksim.link.resolver import Resolver
from linksim.link.row import Row
from linksim.link.soft_scale import calibration_for
from linksim.link.study import Study
from linksim.modem.demapper import HardDecision
from linksim.modem.framing import Deframe
from linksim.modem.modulator import is_differential
from linksim.modem.ofdm import has_training_blocks
from linksim.modem.resampling import Downsample
from linksim.modem.whitening import WhiteningFilter, noise_correlation, predictor
from linksim.synchronization.ofdm.synchronizer import OFDMSynchronizer
from linksim.synchronization.preamble import LEAST_TRAINING, PreambleDetector

_LONGEST_WHITENER = 8
_TRELLIS_BITS = 12  # Of a branch's number.


@dataclass
class Progress:
    """A receiver as far as it is built, and what the rules need to know besides."""

    row: Row
    study: Study
    sent: range | None  # The numbers of the payload's symbols. None for a recording.
    wants_soft: bool  # Its demapper gives LLRs.
    has_own_gain: bool  # The user lists a block that sets the gain.
    is_blind: bool = False  # A blind equalizer has run, so the training is not to be trusted.
    knows_noise: bool = True  # The wire's noise variance is the estimates' error variance.
    starts_undoing: bool = False  # The next block may work on whole frames.
    combines_later: bool = False  # A listed block that is still to come takes the antennas together.


class Completion(NamedTuple):
    name: str
    reason: str  # In this text, {} stands for the block that comes next.
    block_before: Callable[[Progress, Block, Traits], Block | None]


def _synchronize(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    is_unplaced = progress.sent is None and wire.delay_uncertainty != 0 and has_training_blocks(wire)
    relies = step_of(traits.needs) >= step_of((BASEBAND,)) and TIMING not in traits.completes
    return OFDMSynchronizer(channel="estimated") if is_unplaced and relies else None


def _downsample(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    has_symbols = wire.constellation is not None or not is_users(block)  # FSK has no sample that stands for a symbol.
    is_needed = SYMBOLS in traits.needs and wire.samples_per_symbol != 1 and has_symbols and not demaps(block)
    return Downsample() if is_needed else None


def _is_unsettled(progress: Progress, block: Block, traits: Traits) -> bool:
    """Whether `block` relies on delay and rotation being known."""
    wire = progress.row.wire
    picks_symbols = SYMBOLS in traits.needs or downsamples(block) or wire.samples_per_symbol == 1
    relies = (_takes_training(block) and _can_detect(progress)) or (picks_symbols and not traits.blind)
    return wire.kind == SAMPLES and TIMING not in traits.completes and relies


def _takes_training(block: Block) -> bool:
    return "training" in block.ports or "antenna_training" in block.ports


def _can_detect(progress: Progress) -> bool:
    wire = progress.row.wire
    training = None if wire.format.is_superposed and wire.transmit_antennas > 1 else wire.training
    return training is not None and len(training) >= LEAST_TRAINING and not progress.is_blind


def _detect(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    # In a simulation, a receiver that has no use for the training is left to show what a delay does.
    is_unplaced = wire.delay_uncertainty != 0 and (_takes_training(block) or progress.sent is None)
    is_needed = _can_detect(progress) and (wire.synchronization.ambiguity or is_unplaced)
    return PreambleDetector() if is_needed and _is_unsettled(progress, block, traits) else None


def _resolve(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    if progress.sent is None or not wire.synchronization.ambiguity or wire.samples_per_symbol != 1:
        return None
    is_needed = _is_unsettled(progress, block, traits)
    return Resolver(wire.synchronization.ambiguity, progress.study.payload_on(wire).stop) if is_needed else None


def _whiten(progress: Progress, block: Block, traits: Traits) -> Block | None:
    row, wire = progress.row, progress.row.wire
    if WHITE_NOISE not in traits.needs or row.completes(WHITE_NOISE, EQUALIZED):
        return None
    if (lags := noise_correlation_of(wire, _LONGEST_WHITENER + 1)) is not None and "taps" in block.ports:
        order = 0 if WHITE_NOISE in traits.completes or is_undeclared(block) else _whitener_order(lags, wire)
        return WhiteningFilter(order) if order else None
    if wire.pulse is None or not any(is_matched_filter(stage.block) for stage in row.stages):
        return None
    correlation = noise_correlation(wire.pulse, wire.transmitter)
    return WhiteningFilter() if np.sum(np.abs(correlation[1:]) ** 2) > 1e-3 else None


def _whitener_order(lags: np.ndarray, wire: Wire) -> int:
    """The lowest that comes within 0.1 dB of the highest. Each one multiplies a trellis's states, so those cap it."""
    first, end = wire.channel_span or (0, 1)
    room = _TRELLIS_BITS // getattr(wire.constellation, "bits_per_symbol", 1) - (end - first)
    shares = np.array(
        [predictor(lags[: order + 1])[1] for order in range(int(np.clip(room, 0, _LONGEST_WHITENER)) + 1)]
    )
    return int(np.argmax(shares < 1.023 * shares[-1]))


def _combine(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    if max(wire.antennas, wire.transmit_antennas) == 1 or is_apart(wire) or wire.kind != SAMPLES:
        return None
    # A carrier loop decides on symbols too. Before a listed combiner, it is meant for each antenna.
    decides = SYMBOLS in traits.needs and "constellation" in block.ports and EQUALIZED not in traits.completes
    is_loop = decides and "taps" not in block.ports and not progress.combines_later
    if not (UNIT_GAIN in traits.needs or is_loop) or (mixes_on(block, wire) and not gathers(block)):
        return None
    is_unknown = wire.matrix_taps is None or wire.synchronization.free_phase
    if is_unknown and wire.transmit_antennas == 1 and is_differential(wire.constellation):
        return AntennaMean()
    if wire.matrix_taps is None and wire.training is None:
        raise LinksimError(
            "the antennas cannot be combined, because a block that is no fixed filter has made the channel's true taps "
            "unknown; send training symbols, as with training = 100, and the link will estimate them"
        )
    channel: Literal["known", "estimated"] = "estimated" if is_unknown and wire.training is not None else "known"
    return MRC(channel=channel) if wire.transmit_antennas == 1 else MIMODetector(method="mmse", channel=channel)


def _divide(progress: Progress, block: Block, traits: Traits) -> Block | None:
    is_needed = UNIT_GAIN in traits.needs and not progress.has_own_gain
    is_needed = is_needed and not is_mixed(progress.row.wire) and gain_matters(progress.row.wire, progress.wants_soft)
    return OneTap() if is_needed else None


def _level(progress: Progress, block: Block, traits: Traits) -> Block | None:
    return level_map_for(progress.row, progress.study) if demaps(block) and progress.sent is not None else None


def _measure_noise(progress: Progress, block: Block, traits: Traits) -> Block | None:
    wire = progress.row.wire
    is_wanted = demaps_softly(block) or (drops_prefixes(block) and progress.wants_soft)
    is_unknown = (wire.noise_variance is None or not progress.knows_noise) and not wire.response.variances
    return NoiseEstimator() if is_wanted and is_unknown and can_measure_noise(progress.row) else None


def _calibrate(progress: Progress, block: Block, traits: Traits) -> Block | None:
    row = progress.row
    has_model = block.gives == LLRS and {"taps", "noise_variance"} <= set(block.ports)
    is_wanted = demaps_softly(block) or (drops_prefixes(block) and progress.wants_soft) or has_model
    if not is_wanted or progress.sent is None or "noise_variance" in given_facts(block):
        return None
    return calibration_for(row, progress.study, has_model)


def can_measure_noise(row: Row) -> bool:
    """Whether the training symbols show how good the estimates are. A prepared equalizer gives them out as sent."""
    hides_errors = any(
        (EQUALIZED in stage.traits.completes and not stage.traits.adaptive and not stage.is_undeclared)
        or drops_prefixes(stage.block)
        for stage in row.stages
    )
    has_training = row.wire.training is not None and len(row.wire.training) >= LEAST_SYMBOLS
    return has_training and not hides_errors and not is_differential(row.wire.constellation)


def takes_payload(progress: Progress, block: Block, traits: Traits) -> bool:
    takes_words = traits.in_words and block.takes != SAMPLES and traits.place == "receiver"
    return block.takes in (BITS, LLRS) or demaps(block) or takes_words or progress.starts_undoing


def _deframe(progress: Progress, block: Block, traits: Traits) -> Block | None:
    return deframer(progress.row) if takes_payload(progress, block, traits) else None


def deframer(row: Row) -> Block | None:
    return Deframe() if row.wire.signal_delay + row.wire.preamble else None


def _decide(progress: Progress, block: Block, traits: Traits) -> Block | None:
    return HardDecision() if block.takes == BITS and progress.row.wire.kind == LLRS else None


SYNCHRONIZE = Completion("synchronize", "{} needs timing and carrier, which a recording leaves open", _synchronize)
DOWNSAMPLE = Completion("downsample", "{} takes one sample for each symbol", _downsample)
DETECT = Completion("detect", "delay or phase is unknown, and the training shows them to {}", _detect)
RESOLVE = Completion("resolve", "a blind block leaves delay and rotation unknown", _resolve)
WHITEN = Completion("whiten", "the noise is coloured, and {} takes it to be white", _whiten)
COMBINE = Completion("combine", "each antenna has a channel of its own, and {} takes plain symbols", _combine)
DIVIDE = Completion("divide", "the channel's gain would move the decisions or LLRs of {}", _divide)
LEVEL = Completion("level", "the levels are unevenly spaced, which would move the thresholds of {}", _level)
MEASURE_NOISE = Completion("measure noise", "LLRs need the error variance, which no block knows", _measure_noise)
CALIBRATE = Completion("calibrate", "the errors differ from the noise that {} would assume", _calibrate)
DEFRAME = Completion("deframe", "{} takes the payload alone, with no delay or training before it", _deframe)
DECIDE = Completion("decide", "{} takes bits, and LLRs arrive", _decide)
RULES = (
    SYNCHRONIZE,
    DOWNSAMPLE,
    DETECT,
    RESOLVE,
    WHITEN,
    COMBINE,
    DIVIDE,
    LEVEL,
    MEASURE_NOISE,
    CALIBRATE,
    DEFRAME,
    DECIDE,
)


def gain_matters(wire: Wire, is_soft: bool = False) -> bool:
    """Whether the main tap would move the decisions, or scale the LLRs."""
    is_coherent_fsk = bool(wire.transmitter) and getattr(wire.transmitter[0], "detection", "") == "coherent"
    if not is_coherent_fsk and (wire.constellation is None or is_differential(wire.constellation)):
        return False
    if wire.taps is None:
        return wire.moving_taps is not None
    gain = wire.response.main_tap
    on_circle = is_coherent_fsk or (np.allclose(np.abs(wire.constellation.points), 1) and not is_soft)
    return not np.isclose(
        gain / abs(gain) if on_circle and gain else gain, 1, atol=1e-3 if wire.pulse is not None else 1e-8
    )
