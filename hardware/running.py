"""Any block graph on a card."""

import inspect
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from hardware.air import Repeating
from hardware.cards import Card
from hardware.session import Folder, LiveRun, Session, Watch, card_of, samples_in
from linksim.core.block import Block
from linksim.core.errors import DivergenceError, LinksimError, NotFiniteError, blaming_user_code, brief
from linksim.core.function import Function
from linksim.core.graph import Graph
from linksim.core.streaming import checked_output
from linksim.core.units import SOUND_RATE

_REHEARSAL_S = 2.5


class _OfTwo(Block):
    function: Any

    def process(self, played: np.ndarray, microphone: np.ndarray) -> np.ndarray:
        return checked_output(self, np.atleast_2d(self.function(played[0].copy(), microphone[0].copy())))


def _takes_two(function: Any) -> bool:
    with suppress(ValueError):  # Some built-in functions have no signature.
        return sum(own.default is own.empty for own in inspect.signature(function).parameters.values()) == 2
    return False


def run_live(
    block: Any,
    card: Card | None = None,
    duration_s: float = 10,
    *,
    source: Any = None,
    sample_rate_hz: float | None = None,
    out: Folder = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> LiveRun:
    """Run a block in real time on a sound card.

    The sound is processed 16 ms at a time, until the time is up or you press Ctrl-C.

    - `block`: a block, chain, graph or function. Its last inputs get the card's input channels. Its first output is
      played, unless there is a `source`.
    - `card`: a `SoundCard` or a `SimulatedCard`. The default is the system's sound card.
    - `duration_s`: how long to run, in seconds.
    - `source`: samples (time,) to play in a loop. If the block has one input more than the card has channels, its first
      input gets these samples as they are played.
    - `sample_rate_hz`: by default the block's own rate, or else 16 kHz.
    - `out`: a folder that gets each signal as a WAV file. Without it, the signals stay in memory.
    - `overwrite`: replace the files in that folder.
    - `watch`: a function `watch(time_s, tracks)` that is called with each piece of the signals.

    It returns a `LiveRun`.

    >>> far = 2 * ls.echo_scene(6).far
    >>> run = ls.run_live(ls.EchoCanceller(), ls.SimulatedCard(), 6, source=far)
    >>> bool(np.var(run.tracks["output"][-16000:]) < 1e-3 * np.var(run.tracks["microphone"][-16000:]))
    True
    """
    if callable(block) and not isinstance(block, Block | type):
        block = _OfTwo(block) if source is not None and _takes_two(block) else Function(block)
    card = card_of(card)
    if not isinstance(block, Block):
        raise LinksimError(f"run_live takes a block such as ls.Gain(1) first, not {brief(block)}")
    own_rate, channels = getattr(block, "sample_rate_hz", None), len(card.input_channels)
    rate = SOUND_RATE.check(sample_rate_hz or own_rate or SOUND_RATE.default)
    if own_rate not in (None, rate):
        raise LinksimError(f"sample_rate_hz is {rate:g}, but the block's is {own_rate:g}; give one of them")
    if len(block.inputs) not in (channels, channels + (source is not None)):
        raise LinksimError(
            f"{block.label} takes {', '.join(block.inputs)}, but the card has {channels} input channel(s). Give one "
            "for each, or a source for the first"
        )
    if source is None and block.rate != 1:
        raise LinksimError(f"{block.label} changes the rate, so its output cannot be played; give a source to play")
    inputs = ["speaker", "microphone", *(f"microphone_{number + 2}" for number in range(channels - 1))]
    outputs = [f"{name}_output" if name in inputs else name for name in block.outputs]
    outputs = outputs if len(outputs) > 1 else ["output"]
    length, feed = samples_in(duration_s, rate), None if source is None else Repeating(source, "source")
    files = [f"{name}.wav" for name in inputs + outputs]
    session = Session(card, rate, out, files, overwrite, watch, is_closed_loop=source is None)
    if others := _rates_within(block) - {rate}:
        session.note(
            f"A block in {block.label} is made for {min(others):g} Hz, but runs at {rate:g} Hz, which shifts its times "
            "and frequencies. Give it and run_live the same sample_rate_hz."
        )
    rehearse(block, rate, session.block)
    with session:
        drive(session, block, length, feed, inputs + outputs)
    return session.run


def _rates_within(block: Block) -> set[float]:
    """Those that its members are made for. Where one of them changes the rate, they may rightly differ."""
    if not isinstance(block, Graph):
        return set(filter(None, [getattr(block, "sample_rate_hz", None)]))
    members = block.blocks.values()
    return set() if any(member.rate != 1 for member in members) else set().union(*map(_rates_within, members))


def drive(session: Session, block: Block, length: int, feed: Any, names: list[str], added: Any = None) -> None:
    """`feed(count)` gives what to play; without it the block's output is played, plus `added(count)`."""
    waiting, heard = np.zeros(session.block), None
    for start in range(0, length, session.block):
        count = min(session.block, length - start)
        samples = feed(count) if feed else waiting[:count] + (added(count) if added else 0)
        signals = session.exchange(samples, heard)
        try:
            outputs = _step(block, signals[-len(block.inputs) :])
        except (DivergenceError, NotFiniteError) as error:
            raise LinksimError(f"the speaker was muted at {session.run.duration_s:.1f} s: {error}") from None
        if not feed:
            waiting, heard = outputs[0], signals[1]
        session.keep(**dict(zip(names, [*signals, *outputs], strict=False)))


def rehearse(block: Block, rate: float, count: int) -> None:
    """Run a copy on noise and its echo. That compiles every kernel, and shows mistakes before the speaker sounds."""
    copy, noise = block.copy(), np.random.default_rng(0).normal(0, 0.01, round(_REHEARSAL_S * rate) // count * count)
    signals = np.array([np.roll(noise, 4 * count * index) for index in range(len(block.inputs))])
    with warnings.catch_warnings(action="ignore"), suppress(DivergenceError, NotFiniteError):
        for piece in np.hsplit(signals, len(noise) // count):
            _step(copy, piece)


def _step(block: Block, signals: np.ndarray) -> list[np.ndarray]:
    with blaming_user_code(block.label):
        outputs = block(*signals)
    outputs = list(outputs) if isinstance(outputs, tuple) else [outputs]
    if any(np.iscomplexobj(output) for output in outputs):
        raise LinksimError(f"{block.label} gives complex samples, but sound is real; end it with ls.Upconvert()")
    if block.rate == 1 and len(outputs[0]) != signals.shape[1]:
        raise LinksimError(f"{block.label} gave {len(outputs[0])} samples for {signals.shape[1]}; declare its rate")
    return outputs
