"""Completing a receiver: the listed blocks, with what undoes the transmitter fitted in around them."""

from typing import Any, cast

import numpy as np

from channels.awgn import AWGN
from channels.fir import FIR
from equalizers.adaptive import AdaptiveEqualizer
from equalizers.ofdm import OFDMReceiver
from equalizers.one_tap import OneTap
from equalizers.prepared import PreparedEqualizer
from linksim.core.block import Block
from linksim.core.coder import Decoder, Encoder
from linksim.core.errors import LinksimError
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.steps import Step
from linksim.core.wire import Wire
from linksim.estimation.noise import LEAST_SYMBOLS, NoiseEstimator
from linksim.experiment.receiver_notes import receiver_notes
from linksim.experiment.resolver import Resolver
from linksim.experiment.row import Row
from linksim.experiment.stage import Stage, is_users
from linksim.experiment.tail import sent_symbols
from linksim.modem.cyclic_prefix import CyclicPrefix, RemovePrefix
from linksim.modem.demapper import Demapper, HardDecision
from linksim.modem.dpsk import DPSK
from linksim.modem.framing import Deframe, Training
from linksim.modem.fsk import FSK, FSKDetector
from linksim.modem.lowpass import Lowpass
from linksim.modem.modulator import Modulator
from linksim.modem.ofdm import OFDM
from linksim.modem.offset import OffsetModulator
from linksim.modem.passband import Upconvert
from linksim.modem.pulse import MatchedFilter, Pulse
from linksim.modem.resampling import Downsample, Upsample
from linksim.modem.whitening import WhiteningFilter, noise_correlation
from linksim.synchronization.base import Synchronizer
from linksim.synchronization.preamble import LEAST_TRAINING, PreambleDetector

_SENDERS = (Modulator, OffsetModulator, FSK, Training, Upsample, Pulse, OFDM, CyclicPrefix, Upconvert)


def assemble_receiver(
    name: str, listed: list[Block], front: list[Stage], bits: int, notes: list[str], wire: Wire | None = None
) -> list[Stage]:
    """`wire` describes a recording, if that takes the channel's place. What was sent is then unknown."""
    builder = _Builder(
        f"receivers.{name}",
        listed,
        front,
        Row(wire or front[-1].wire, notes),
        sent_symbols(front, bits) if wire is None else None,
    )
    stages = builder.build().named(f"{name}.")
    notes += receiver_notes(name, wire or front[-1].wire, stages, gain_matters)
    return stages


class _Builder:
    def __init__(self, section: str, listed: list[Block], front: list[Stage], row: Row, sent: range | None) -> None:
        self._section, self._listed, self._row, self._sent = section, listed, row, sent
        self._undoing = _first_undoing(listed, front)
        self._is_blind = False
        self._pending = [block for stage in reversed(front) for block in stage.block.inverse()]
        self._encoders = [stage.block for stage in reversed(front) if isinstance(stage.block, Encoder)]
        replaced = {block._undoes for block in listed if isinstance(block, Decoder)}
        in_use = [*listed, *(block for block in self._pending if getattr(block, "_undoes", None) not in replaced)]
        if any(block.takes == LLRS or (isinstance(block, Decoder) and block._is_soft) for block in in_use):
            self._pending = [Demapper("exact") if isinstance(block, Demapper) else block for block in self._pending]
        if any(isinstance(block, Decoder) and block.takes == SAMPLES for block in in_use):
            self._pending = [block for block in self._pending if not isinstance(block, Demapper)]
        if _has_own_filter(listed):
            self._pending = [block for block in self._pending if not isinstance(block, MatchedFilter | Lowpass)]

    def build(self) -> Row:
        row = self._row
        for position, block in enumerate(self._listed):
            if isinstance(block, (*_SENDERS, Encoder)) or (isinstance(block, AWGN) and not block._level_name):
                home = "channel" if isinstance(block, AWGN) else "transmitter"
                raise LinksimError(f"{self._section}[{position}]: {block.label} belongs in the {home}; move it there")
            for other in self._due_before(block):
                if isinstance(other, Downsample) and "training" in block.ports:
                    self._resolve(block)  # While it can still pick the sample.
                self._add(other)
            self._add(block, position)
            if is_users(block) and block.takes in (BITS, LLRS) and self._decodes(block, row.wire.code):
                row.stages[-1].wire = row.wire = row.wire.but(code=row.wire.code[:-1])
            if row.wire.kind != SAMPLES:  # The user's own detector has done the demapper's work.
                self._pending = [other for other in self._pending if other.takes != SAMPLES]
        for block in self._pending:
            self._add(block)
        if row.wire.kind == LLRS:
            row.add(HardDecision(), self._section)
        if row.wire.kind != BITS:
            raise LinksimError(
                f'{self._section}: it ends in {row.wire.kind}; end it with a block that declares gives = "bits"'
            )
        self._align()
        return row

    def _due_before(self, block: Block) -> list[Block]:
        """Take from the pending blocks those that must come first, and the one that `block` stands for."""
        pending = self._pending
        same = [i for i, other in enumerate(pending) if type(other) is type(block) and other.label == block.label]
        decoders = [i for i, other in enumerate(pending) if isinstance(other, Decoder)]
        encoders = self._encoders[len(self._encoders) - len(decoders) :]
        same = [i for i, code in zip(decoders, encoders, strict=True) if self._decodes(block, (code,))] or same
        if same and isinstance(block, Decoder) and block.takes == SAMPLES:  # It stands for all that lies between.
            self._pending = pending[same[0] + 1 :]
            return [other for other in pending[: same[0]] if other._completes]
        if same:
            count = same[0]
        elif block.takes in (BITS, LLRS) or (isinstance(block, Decoder) and block.takes != SAMPLES):
            count = sum(other.takes == SAMPLES for other in pending)
        else:
            steps = [other._completes for other in pending]
            count = max((i + 1 for i, step in enumerate(steps) if step and step <= block._needs), default=0)
        self._pending = pending[count + bool(same) :]
        return pending[:count]

    @staticmethod
    def _decodes(block: Block, codes: tuple[Any, ...]) -> bool:
        """Whether `block` undoes the last of `codes`. A user's block does if it has the rate for it."""
        if isinstance(block, Decoder) or not codes:
            return bool(codes) and isinstance(codes[-1], cast(Decoder, block)._undoes)
        is_candidate = is_users(block) and block.takes in (BITS, LLRS) and block.rate < 1
        return is_candidate and abs(block.rate * codes[-1].rate - 1) < 0.1

    def _add(self, block: Block, position: int | None = None) -> None:
        row = self._row
        if isinstance(block, Downsample) and position is None and row.wire.samples_per_symbol == 1:
            return  # A timing loop or a fractionally spaced equalizer has done this.
        if block._needs == Step.SYMBOLS and row.wire.samples_per_symbol != 1 and not isinstance(block, Demapper):
            self._add(Downsample())
        if row.wire.kind == SAMPLES and not isinstance(block, PreambleDetector):
            self._resolve(block)
        if block._models_channel and _is_colored(row):
            row.add(WhiteningFilter(), self._section)
        decides = isinstance(block, Demapper | RemovePrefix | FSKDetector)
        if decides and gain_matters(row.wire) and not any(isinstance(other, OneTap) for other in self._listed):
            row.add(OneTap(), self._section)
        if (isinstance(block, Demapper) and block.method != "hard") or isinstance(block, RemovePrefix):
            self._measure_noise(block)
        if (
            block.takes in (BITS, LLRS)
            or isinstance(block, Demapper)
            or (position is not None and position == self._undoing)
        ):
            self._align()
        if isinstance(block, Decoder) and block.takes != SAMPLES:
            self._align()
        if block.takes == BITS and row.wire.kind == LLRS:
            row.add(HardDecision(), self._section)
        before = row.wire._ambiguity
        row.add(block, self._section, position)
        self._is_blind |= row.wire._ambiguity > before and not isinstance(block, Synchronizer)

    def _resolve(self, block: Block) -> None:
        """Settle delay and rotation, if they are open and `block` relies on them."""
        wire = self._row.wire
        can_detect = wire.training is not None and len(wire.training) >= LEAST_TRAINING and not self._is_blind
        wants_training = "training" in block.ports and can_detect
        picks_symbols = block._needs == Step.SYMBOLS or isinstance(block, Downsample) or wire.samples_per_symbol == 1
        if not wants_training and (block._synchronizes or not picks_symbols):
            return
        # In a simulation, a receiver that has no use for the training is left to show what a delay does.
        is_unplaced = wire.delay_uncertainty != 0 and (wants_training or self._sent is None)
        if can_detect and (wire._ambiguity or is_unplaced):
            self._row.add(PreambleDetector(), self._section)
        elif wire._ambiguity and self._sent is not None and wire.samples_per_symbol == 1:
            self._row.add(Resolver(wire._ambiguity, self._sent.stop), self._section)

    def _measure_noise(self, block: Block) -> None:
        """Scale the LLRs by the training, where no block knows how large the estimates' errors are."""
        row, wire = self._row, self._row.wire
        is_wanted = isinstance(block, Demapper) or any(
            isinstance(other, Demapper) and other.method != "hard" for other in self._pending
        )
        is_unknown = (
            wire.noise_variance is None or row.holds(AdaptiveEqualizer) or any(is_users(s.block) for s in row.stages)
        )
        can_measure = (
            wire.training is not None
            and len(wire.training) >= LEAST_SYMBOLS
            and not row.holds((PreparedEqualizer, RemovePrefix))
        )
        if (
            is_wanted
            and is_unknown
            and can_measure
            and not wire._variances
            and not isinstance(wire.constellation, DPSK)
        ):
            row.add(NoiseEstimator(), self._section)

    def _align(self) -> None:
        if self._row.wire.signal_delay + self._row.wire.preamble:
            self._row.add(Deframe(), self._section)
        self._row.is_aligned = True


def _is_colored(row: Row) -> bool:
    """Whether a matched filter has left the noise correlated from symbol to symbol."""
    if not row.holds(MatchedFilter) or row.holds((WhiteningFilter, AdaptiveEqualizer, PreparedEqualizer, OFDMReceiver)):
        return False
    return row.wire.pulse is not None and bool(
        np.sum(np.abs(noise_correlation(row.wire.pulse, row.wire.transmitter)[1:]) ** 2) > 1e-3
    )


def _has_own_filter(listed: list[Block]) -> bool:
    """Whether the list has a matched filter, or a filter of its own followed by `downsample`."""
    samplers = [i for i, block in enumerate(listed) if isinstance(block, Downsample)]
    is_filter = [isinstance(block, FIR | Lowpass) or is_users(block) for block in listed]
    return any(isinstance(block, MatchedFilter) for block in listed) or bool(samplers and any(is_filter[: samplers[0]]))


def _first_undoing(listed: list[Block], front: list[Stage]) -> int | None:
    """If the user's own block shapes the transmitted samples, the position from which the receiver's may undo it.

    Such a pair may work on whole frames, as an FFT does, so the delays must go first. That is safe for a last run of
    blocks that neither add a delay nor ask about one.
    """
    shaping = any(
        is_users(stage.block) and stage.section != "channel" and stage.wire.kind == SAMPLES for stage in front
    )
    if not shaping or front[-1].wire.preamble:
        return None
    timing = {"signal_delay", "taps", "channel_span"}
    timed = [
        i
        for i, block in enumerate(listed)
        if timing & set(block.ports) or block._needs or (block.takes not in (BITS, LLRS) and block.delay)
    ]
    return max(timed, default=-1) + 1


def gain_matters(wire: Wire) -> bool:
    """Whether the main tap would move the decisions."""
    is_coherent_fsk = bool(wire.transmitter) and getattr(wire.transmitter[0], "detection", "") == "coherent"
    if not is_coherent_fsk and (wire.constellation is None or isinstance(wire.constellation, DPSK)):
        return False
    if wire.taps is None:
        return wire.moving_taps is not None
    gain = wire._main_tap
    on_circle = is_coherent_fsk or np.allclose(np.abs(wire.constellation.points), 1)
    return not np.isclose(
        gain / abs(gain) if on_circle and gain else gain, 1, atol=1e-3 if wire.pulse is not None else 1e-8
    )
