"""One run on a card: it guards the speaker, records, counts dropouts, and ends cleanly whatever happens."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from hardware.air import Air
from hardware.cards import Card, SoundCard
from hardware.care import Guard, MicrophoneCheck
from hardware.losses import Loss, Tally
from hardware.recorder import MOST_SAMPLES, Recorder
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parameter, about
from linksim.io.atomic import check_folder

Watch = Callable[[float, dict[str, np.ndarray]], None]
Folder = str | os.PathLike[str] | None
_MOST_LISTED = 1000
_OPEN_LOOP_S = 0.5  # If what is played does not depend on what is heard, it can be queued long before.


class Dropout(NamedTuple):
    time_s: float
    length_s: float  # An estimate, if the card itself lost it.
    cause: str


@dataclass
class LiveRun:
    """The signals of a run on a sound card, and whether any sound was lost.

    - `tracks`: the signals (time,) by name, unless they went to a folder.
    - `dropout_count`: how often sound was lost. `dropouts` has `time_s`, `length_s` and `cause` of the first thousand.
    - `lost_s` and `lost_share`: the sound that was lost, in seconds and as a share of the run.
    - `worst_block_s`: the longest time that one block of samples took to process. More than `deadline_s` causes a
      dropout.
    - `latency_s`: the latency that a real card granted, for the slower of input and output.

    >>> run = ls.run_live(ls.Gain(0.5), ls.SimulatedCard(), 0.5)
    >>> run.duration_s, run.dropouts, list(run.tracks)
    (0.5, [], ['speaker', 'microphone', 'output'])
    """

    sample_rate_hz: float
    deadline_s: float
    card: str = ""
    duration_s: float = 0.0
    worst_block_s: float = 0.0
    dropout_count: int = 0
    dropouts: list[Dropout] = field(default_factory=list)
    interrupted: bool = False
    notes: list[str] = field(default_factory=list)
    tracks: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    lost_s: float = 0.0
    lost_share: float = 0.0
    latency_s: float = 0.0


def card_of(card: Any) -> Card:
    if card is not None and not isinstance(card, Card):
        raise LinksimError(f"card must be ls.SoundCard(...) or ls.SimulatedCard(...), not {brief(card)}")
    return card or SoundCard()


def samples_in(duration_s: Any, rate: float) -> int:
    allowed = Annotated[float, about("", ge=0.1, le=MOST_SAMPLES // rate)]
    return round(Parameter("duration_s", allowed, 0).check(duration_s) * rate)


class Session:
    """Use it in a `with` block, which Ctrl-C leaves quietly. `files` are all that will be written to `out`.

    Unless it `listens`, it needs no microphone, and a real card's input channels are zeros; a simulated one still gives
    what a listener would hear. Unless it `plays`, it needs no speaker, and only the length of what is queued counts.
    `lead` may grow as the block is entered, to cover the latency that the card grants.
    """

    def __init__(
        self,
        card: Card | None,
        rate: float,
        out: Folder = None,
        files: Iterable[str] = (),
        overwrite: bool = False,
        watch: Watch | None = None,
        is_closed_loop: bool = False,
        *,
        listens: bool = True,
        plays: bool = True,
    ) -> None:
        self._listens, self._plays = listens, plays
        self.card, self.rate, self.folder = card_of(card), rate, None if out is None else Path(out)
        if self.folder:
            check_folder(self.folder, files, overwrite)
        self.block = round(0.016 * rate)
        self.lead = round((self.card.latency_s if is_closed_loop else _OPEN_LOOP_S) * rate) + self.block
        self.run, self.guard = LiveRun(rate, self.lead / rate), Guard(self.card.level_db, rate)
        self._air, self._check = Air(self.card, rate), MicrophoneCheck(rate)
        self._recorder, self._watch, self._time = Recorder(self.folder, rate), watch, 0
        self._busy_since: float | None = None
        self._must_stop, self._busy_s, self._tally = False, 0.0, Tally()

    def __enter__(self) -> Self:
        Air(self.card, self.rate)(np.zeros(self.block))  # This compiles its kernel.
        with ExitStack() as stack:
            gc.freeze()  # A full collection would hold up the callback for a tenth of a second.
            stack.callback(gc.unfreeze)
            self._stream = self.card._open(self.rate, self._listens, self._plays)
            stack.callback(self._stream.close)
            # A card may ask for all of its buffer at once, so we must be at least that far ahead.
            self.lead = max(self.lead, round(self._stream.latency_s * self.rate) + self.block)
            self.run.deadline_s, self.run.latency_s = self.lead / self.rate, self._stream.latency_s
            self._stream.begin(self.lead)
            if threading.current_thread() is threading.main_thread():  # So that no track ends before another.
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._ask_to_stop))
            self.run.card, self._stack = self._stream.description, stack.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        self._stack.close()
        self.run.tracks, self.run.interrupted = self._recorder.close(), isinstance(error, KeyboardInterrupt)
        if isinstance(error, LinksimError) and self.folder and any(self.folder.glob("*.wav")):
            error.args = (f"{error}. The {self.run.duration_s:.1f} s recorded so far are in {self.folder}",)
        if error is None or self.run.interrupted:
            self._sum_up()
        return self.run.interrupted

    def _ask_to_stop(self, *_: Any) -> None:
        if self._must_stop:  # A second Ctrl-C reaches a block that never returns.
            raise KeyboardInterrupt
        self._must_stop = True

    def exchange(self, samples: np.ndarray, heard: np.ndarray | None = None) -> np.ndarray:
        """Queue samples (time,) within +-1. Gives what is being played meanwhile, and then each input channel."""
        if self._must_stop:
            raise KeyboardInterrupt
        was_muted, waited_s = self.guard.cause, self._stream.waited_s
        signals = self._stream.exchange(self.guard(samples if self._plays else np.zeros(len(samples)), heard))
        is_finite = np.isfinite(signals)
        signals[~is_finite] = 0  # Before the filters, which would never forget it.
        signals[1] = self._air(signals[1])
        now = time.perf_counter()
        if self._busy_since is not None:
            busy_s = now - self._busy_since - self._stream.waited_s + waited_s
            self.run.worst_block_s, self._busy_s = max(self.run.worst_block_s, busy_s), self._busy_s + busy_s
        self._busy_since, self._time = now, self._time + len(samples)
        self.run.duration_s = self._time / self.rate
        for loss in self._stream.losses():
            self._count(loss)
        if not is_finite.all():
            length_s = len(samples) / self.rate
            self._count(Loss(self.run.duration_s - length_s, length_s, "the card gave NaN"))
        self._tally.advance(self.run.duration_s)
        self.run.lost_s, self.run.lost_share = self._tally.lost_s, self._tally.share
        if self.guard.cause and not was_muted:
            self.note(f"The speaker was muted at {self.guard.muted_s:.1f} s, since {self.guard.cause}.")
        if self._listens:
            self.note(self._check(signals[0], signals[1:]))
        return signals.astype(np.float32).astype(float)  # As they are recorded, so that a replay is exact.

    def keep(self, **tracks: np.ndarray) -> None:
        for name, samples in tracks.items():
            self._recorder.add(name, samples)
        if self._watch:
            self._watch(self.run.duration_s, tracks)

    def play(self, samples: np.ndarray) -> np.ndarray:
        """Play and record a whole signal. The first sample that it returns was heard as the first was played."""
        samples, heard = np.pad(samples, (0, self.lead)), []
        for start in range(0, len(samples), 4 * self.block):
            played, microphone, *_ = self.exchange(samples[start : start + 4 * self.block])
            self.keep(speaker=played, microphone=microphone)
            heard.append(microphone)
        return np.concatenate(heard)[self.lead :]

    def catch_up(self) -> None:
        """After long work in silence, take what was heard meanwhile. That work counts as no block."""
        self._busy_since = None
        while self._stream.behind_s * self.rate > self.block:
            played, microphone, *_ = self.exchange(np.zeros(self.block))
            self.keep(speaker=played, microphone=microphone)

    def note(self, text: str) -> None:
        if text:
            self.run.notes.append(text)
            warnings.warn_explicit(text, UserWarning, "linksim", 0)

    def _count(self, loss: Loss) -> None:
        self._tally.add(loss)
        dropout = Dropout(loss.time_s, loss.length_s + loss.skipped_s, loss.cause)
        last = self.run.dropouts[-1] if self.run.dropouts else None
        if last and last.cause == dropout.cause and 0 <= dropout.time_s - last.time_s < last.length_s + 0.1:
            length_s = max(loss.time_s + loss.length_s - last.time_s, last.length_s) + loss.skipped_s
            self.run.dropouts[-1] = last._replace(length_s=length_s)
            return
        self.run.dropout_count += 1
        if len(self.run.dropouts) < _MOST_LISTED:
            self.run.dropouts.append(dropout)

    def _sum_up(self) -> None:
        if self._stream.description != "simulated" and self._busy_s > 1.02 * self.run.duration_s > 0:
            self.note(
                f"The work took {self._busy_s:.1f} s for {self.run.duration_s:.1f} s of sound. No latency fixes "
                "that; make the block faster." + f" Sound was lost for {lost_text(self.run)}." * bool(self.run.lost_s)
            )
        elif self.run.dropouts:
            self.note(
                f"Sound dropped out {self.run.dropout_count} time(s), for {lost_text(self.run)}. The first was at "
                f"{self.run.dropouts[0].time_s:.2f} s, where {self.run.dropouts[0].cause}. Raise the latency from "
                f"{self.card.latency_s:g} s, or close other programs."
            )
        if self.guard.limited > 0.01 * self._time and not self.guard.cause:
            self.note(
                f"The limiter worked {self.guard.limited / self._time:.0%} of the time; keep the signal within +-1."
            )


def lost_text(run: LiveRun) -> str:
    return f"{run.lost_s:.2f} s, {run.lost_share:.1%} of the run"


def run_lines(run: LiveRun) -> list[tuple[str, str]]:
    times = ", ".join(f"{dropout.time_s:.2f}" for dropout in run.dropouts[:8])
    return [
        ("Card", run.card + f", stopped by Ctrl-C after {run.duration_s:.1f} s" * run.interrupted),
        (
            "Dropouts",
            f"{run.dropout_count}" + f", at {times} s" * bool(times) + " and later" * (run.dropout_count > 8),
        ),
        *[("Sound lost", lost_text(run))] * bool(run.dropout_count),
        (
            "Worst block",
            f"{1000 * run.worst_block_s:.1f} ms, against a deadline of {1000 * run.deadline_s:.0f} ms",
        ),
    ]
