"""What follows the payload, so that its last bit gets through every delay.

Normally the source simply runs on. A user's block in the transmitter may work on whole frames, as an interleaver does,
so then the extra symbols join behind it, and the receiver cuts them off again before it undoes that block.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import accumulate
from operator import mul

import numpy as np

from linksim.core.block import Block
from linksim.core.role import NO_TRAITS, role_of
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at, wire_up
from linksim.core.traits import FRAMING
from linksim.core.wire import Wire
from linksim.link.adapter import is_users
from linksim.link.stage import Stage
from linksim.modem.framing import later_known
from linksim.roles.coder import Decoder, Encoder


class Tail(Block):
    """Lengthens each frame, so that its last bit gets through the delays of the channel and the receiver.

    It appends random bits or symbols. Where the signal is no longer plain symbols, it appends zeros.
    """

    length: int
    symbolic: bool

    ports = ("constellation",)

    @property
    def label(self) -> str:
        return "tail"

    def describe(self, wire: Wire) -> Wire:
        return wire

    def process(self, signal: np.ndarray) -> np.ndarray:
        tail = (
            self.random.bits(self.length)
            if signal.dtype == np.uint8
            else np.zeros((len(signal), self.length), signal.dtype)
        )
        if self.symbolic:
            points = self.told.constellation.points
            tail[:] = points[(self.random.uniform(self.length) * len(points)).astype(int)]
        return np.concatenate([signal, tail], axis=1)


def plan_tail(bits: int, spare: int, front: list[Stage], backs: Iterable[list[Stage]]) -> tuple[int, list[Stage]]:
    """How many bits the source gives, and the front with a `Tail` where one is needed. `spare` bits are added."""
    last = _last_encoder(front)
    if last is None:
        return _plan_uncoded(bits, spare, front, list(backs))
    # Encoders get exactly the frame. From the last one to the first decoder lies a link like any other.
    encoder, inner_backs = front[last], []
    coded, lead = encoder.wire.frame_length or 0, Fraction(0)
    for back in backs:
        first = next(
            (i for i, stage in enumerate(back) if len(stage.wire.code) < len(encoder.wire.code)), len(back) - 1
        )
        inner_backs.append(back[:first])
        if isinstance(decoder := back[first].block, Decoder):
            lead = max(lead, decoder.lead / rates_along([*front[last + 1 :], *back[:first]])[-1])
        else:
            back[first].input_length = coded
    needed, inner = _plan_uncoded(coded, spare + math.ceil(lead), front[last + 1 :], inner_backs)
    tail = [_tail_after(encoder, needed - coded, "coded_tail", encoder.section)] if needed > coded else []
    return bits, [*front[: last + 1], *tail, *inner]


def _plan_uncoded(bits: int, spare: int, front: list[Stage], backs: list[list[Stage]]) -> tuple[int, list[Stage]]:
    rows = [[*front, *back] for back in backs]
    lags = [_lags_in_bits(row) for row in rows]
    held = max(_held_bits(row, bits) for row in rows)
    sending = [stage for stage in front if stage.section != "channel"]
    modulator = next((stage for stage in front if stage.wire.constellation is stage.block), None)
    whole = modulator.block.rate.denominator if modulator else 1
    if not any(is_users(stage.block) for stage in sending) or sending[-1].wire.kind != SAMPLES:
        return math.ceil((bits + spare + held + max(map(sum, lags))) / whole) * whole, front

    position = _last_whole(front)
    last, rate = front[position], rates_along(front)[position + 1]
    source_bits = bits + spare + math.ceil(last.wire.signal_delay / rate + max(sum(lag[1:]) for lag in lags))
    for row in rows:
        for stage, before in zip(row, rates_along(row), strict=False):
            if stage is modulator:
                stage.input_length = math.ceil(source_bits * before / whole) * whole
            elif stage.is_aligned:
                stage.input_length = math.ceil(source_bits * before)
    length = math.ceil((held + max(sum(lag[:1]) for lag in lags)) * rate)
    return source_bits, with_tail(front, length)


def with_tail(front: list[Stage], length: int) -> list[Stage]:
    """`front`, with `length` more samples behind the last block that may need exactly the frame."""
    position = _last_whole(front)
    tail = [_tail_after(front[position], length, "tail", "transmitter")] if length else []
    return [*front[: position + 1], *tail, *front[position + 1 :]]


def has_symbolic_tail(front: list[Stage]) -> bool:
    return front[_last_whole(front)].traits.sends_symbols


def _tail_after(last: Stage, length: int, name: str, section: str) -> Stage:
    tail, reason = Tail(length, last.traits.sends_symbols), "the payload's last bit must get through every delay"
    return Stage(
        tail, section, None, wire_up(tail, last.wire), NO_TRAITS, "tail", reason, name=name, seed=last.seed + 1
    )


def _last_whole(front: list[Stage]) -> int:
    sending = [stage for stage in front if stage.section != "channel"]
    return max(i for i, stage in enumerate(sending) if is_users(stage.block) or stage.traits.sends_symbols)


def _last_encoder(front: list[Stage]) -> int | None:
    return max((index for index, stage in enumerate(front) if isinstance(stage.block, Encoder)), default=None)


def rates_along(stages: list[Stage]) -> list[Fraction]:
    """Samples for each source bit, before each stage and after the last."""
    return list(
        accumulate((Fraction(stage.block.rate).limit_denominator() for stage in stages), mul, initial=Fraction(1))
    )


def sent_symbols(front: list[Stage], bits: int) -> range:
    """The numbers of the symbols that carry the payload. The training symbols come before them."""
    sender = max((index for index, stage in enumerate(front) if stage.traits.sends_symbols), default=0)
    first = front[sender].wire.preamble
    last = _last_encoder(front)
    start, bits = (0, bits) if last is None else (last + 1, front[last].wire.frame_length or 0)
    return range(
        first, first + int(bits * rates_along(front[start : sender + 1])[-1]) + later_known(front[sender].wire)
    )


def _lags_in_bits(stages: list[Stage]) -> list[Fraction]:
    """The delay that each `Deframe` takes out."""
    pairs = zip(stages, rates_along(stages), strict=False)
    return [wire_at(stage.block).signal_delay / rate for stage, rate in pairs if FRAMING in stage.traits.completes]


def _held_bits(stages: list[Stage], bits: int) -> Fraction:
    """What blocks that work on groups, or at their own pace, may hold back."""
    pairs = zip(stages, rates_along(stages), strict=False)
    return sum(
        (
            (
                role_of(stage.block).backlog(
                    int(bits * rate)
                    + stage.wire.preamble
                    + int(later_known(stage.wire) * stage.wire.samples_per_symbol)
                )
                + stage.lookahead
            )
            / rate
            for stage, rate in pairs
        ),
        Fraction(0),
    )
