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
from linksim.core.coder import Decoder, Encoder
from linksim.core.signals import SAMPLES
from linksim.core.wire import Wire
from linksim.experiment.stage import Stage, is_users
from linksim.modem.framing import Deframe
from linksim.modem.modulator import Modulator


class Tail(Block):
    """Appends random bits or symbols to whole frames, or zeros where the signal is no longer plain symbols."""

    length: int
    symbolic: bool

    _ports = ("constellation",)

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
    last = max((index for index, stage in enumerate(front) if isinstance(stage.block, Encoder)), default=None)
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
            lead = max(lead, decoder._lead / rates_along([*front[last + 1 :], *back[:first]])[-1])
        else:
            back[first].input_length = coded
    needed, inner = _plan_uncoded(coded, spare + math.ceil(lead), front[last + 1 :], inner_backs)
    tail = Tail(needed - coded, False)
    stages = [Stage(tail, encoder.section, None, tail._wire_up(encoder.wire), name="coded_tail", seed=encoder.seed + 1)]
    return bits, [*front[: last + 1], *stages * (needed > coded), *inner]


def _plan_uncoded(bits: int, spare: int, front: list[Stage], backs: list[list[Stage]]) -> tuple[int, list[Stage]]:
    rows = [[*front, *back] for back in backs]
    lags = [_lags_in_bits(row) for row in rows]
    held = max(_held_bits(row, bits) for row in rows)
    sending = [stage for stage in front if stage.section != "channel"]
    modulator = next((stage for stage in front if isinstance(stage.block, Modulator)), None)
    whole = modulator.block.rate.denominator if modulator else 1
    if not any(is_users(stage.block) for stage in sending) or sending[-1].wire.kind != SAMPLES:
        return math.ceil((bits + spare + held + max(map(sum, lags))) / whole) * whole, front

    position = max(i for i, stage in enumerate(sending) if is_users(stage.block) or stage.block._sends_symbols)
    last, rate = front[position], rates_along(front)[position + 1]
    source_bits = bits + spare + math.ceil(last.wire.signal_delay / rate + max(sum(lag[1:]) for lag in lags))
    for row in rows:
        for stage, before in zip(row, rates_along(row), strict=False):
            if stage is modulator:
                stage.input_length = math.ceil(source_bits * before / whole) * whole
            elif stage.is_aligned:
                stage.input_length = math.ceil(source_bits * before)
    length = math.ceil((held + max(sum(lag[:1]) for lag in lags)) * rate)
    if not length:
        return source_bits, front
    tail = Tail(length, last.block._sends_symbols)
    stage = Stage(tail, "transmitter", None, tail._wire_up(last.wire), name="tail", seed=last.seed + 1)
    return source_bits, [*front[: position + 1], stage, *front[position + 1 :]]


def rates_along(stages: list[Stage]) -> list[Fraction]:
    """Samples for each source bit, before each stage and after the last."""
    return list(
        accumulate((Fraction(stage.block.rate).limit_denominator() for stage in stages), mul, initial=Fraction(1))
    )


def sent_symbols(front: list[Stage], bits: int) -> range:
    """The numbers of the symbols that carry the payload. The training symbols come before them."""
    sender = max((index for index, stage in enumerate(front) if stage.block._sends_symbols), default=0)
    first = front[sender].wire.preamble
    coders = [index for index, stage in enumerate(front) if isinstance(stage.block, Encoder)]
    start, bits = (coders[-1] + 1, front[coders[-1]].wire.frame_length or 0) if coders else (0, bits)
    return range(first, first + int(bits * rates_along(front[start : sender + 1])[-1]))


def _lags_in_bits(stages: list[Stage]) -> list[Fraction]:
    """The delay that each `Deframe` takes out."""
    pairs = zip(stages, rates_along(stages), strict=False)
    return [stage.block.told.signal_delay / rate for stage, rate in pairs if isinstance(stage.block, Deframe)]


def _held_bits(stages: list[Stage], bits: int) -> Fraction:
    """What blocks that work on groups, or at their own pace, may hold back."""
    pairs = zip(stages, rates_along(stages), strict=False)
    return sum(
        (stage.block._backlog(int(bits * rate) + stage.wire.preamble) / rate for stage, rate in pairs), Fraction(0)
    )
