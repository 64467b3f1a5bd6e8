"""Running a canceller over whole recordings, a piece at a time."""

import os
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from channels.scene import EchoScene
from linksim.cancellers.echo import for_mono, for_stereo
from linksim.cancellers.feedback import FeedbackCanceller
from linksim.cleaning.aligned import AlignedRun
from linksim.cleaning.cancellation import Cancellation
from linksim.cleaning.history import History
from linksim.cleaning.leak import LeakCheck
from linksim.cleaning.survey import survey
from linksim.cleaning.tracks import Reader, Track, open_track
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, located
from linksim.io.atomic import check_apart
from linksim.io.sound.writing import check_sound_name, writing_sound

_MARGIN_S = 0.008  # Where the strongest echo is put, if the reference must be moved.


def cancel(
    canceller: Block, *inputs: Any, out: str | os.PathLike[str] | None = None, keep_order: bool = False
) -> Cancellation:
    """Remove echo or noise from whole recordings.

    - `canceller`: a block such as `EchoCanceller` or `NoiseCanceller`. A fresh copy of it is run.
    - `inputs`: one recording for each of its inputs, such as the far end and then the microphone. Each is a sound file,
      or an array (time,) or (channels, time) at the canceller's `sample_rate_hz`. One `EchoScene` may stand for all.
    - `out`: a WAV or FLAC file for the output. With it, memory does not grow with the recording's length.
    - `keep_order`: accept inputs that look swapped, which are otherwise refused.

    It returns a `Cancellation`, whose output is aligned with the last input, sample for sample. That input sets the
    rate, the length and the channels. The far end or reference is resampled, mixed and padded to fit, and is shifted in
    time if its echo comes too early or too late. `EchoCanceller` has one filter for each channel of a stereo far end.

    >>> scene = ls.echo_scene(8, delay_s=0.2)
    >>> result = ls.cancel(ls.EchoCanceller(linear=True), scene)
    >>> result.output.shape, result.erle_db > 25
    ((128000,), True)
    """
    canceller = for_mono(canceller)
    check_canceller(canceller, "cancel")
    if len(inputs) == 1 and isinstance(scene := inputs[0], EchoScene):
        canceller = at_rate(canceller, scene.sample_rate_hz)
        inputs = (scene.far, scene.microphone)[-len(canceller.inputs) :]
    if len(inputs) != len(canceller.inputs):
        raise LinksimError(f"{canceller.label} takes {', '.join(canceller.inputs)}. Give one recording for each")
    rate = getattr(canceller, "sample_rate_hz", None) or 16000
    tracks = [open_track(source, rate, name) for source, name in zip(inputs, canceller.inputs, strict=True)]
    heard, names = tracks[-1], [str(track.path or name) for track, name in zip(tracks, canceller.inputs, strict=True)]
    if out is not None:
        check_sound_name(out := Path(out))
        check_apart(out, *(track.path for track in tracks if track.path))
    with located(names[-1]):
        canceller = at_rate(canceller, heard.rate)
    if len(tracks) == 2 and tracks[0].channels == 2:
        canceller = for_stereo(canceller)
    notes, history = [track.damage for track in tracks if track.damage], History(heard.rate)
    reference = _Reference(canceller, tracks, names, keep_order, notes) if len(tracks) == 2 else None
    channel, kept, check_leak = _loudest(heard), [], LeakCheck(canceller, heard.rate)
    saving = out and writing_sound(out, heard.rate, heard.channels, heard.subtype, heard.length)
    with saving or nullcontext() as write:
        for rows in _aligned(canceller, heard, reference):
            history.add(*rows[:, channel])
            notes += check_leak(*rows[:3, channel])
            write(rows[2]) if write else kept.append(rows[2:].copy())
    if reference and reference.reader.missing > 0.1 * heard.rate:
        notes.append(f"{names[0]} ends {reference.reader.missing / heard.rate:.1f} s early, and is silent from there.")
    notes += level_notes(history, names)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    output = decision = None
    if kept:
        output, decision = np.concatenate(kept, axis=2)[:, 0 if getattr(heard, "is_flat", heard.channels == 1) else ...]
        decision = decision.astype(np.uint8) if "decision" in canceller.outputs else None
    name, shift = Path(names[-1]).name, reference.shift if reference else 0
    return Cancellation(output, decision, canceller, notes, history, name, channel, shift)


def at_rate(canceller: Block, rate: float) -> Block:
    """A fresh copy for sound at `rate`."""
    return canceller.replace(sample_rate_hz=rate) if hasattr(canceller, "sample_rate_hz") else canceller.copy().reset()


def level_notes(history: History, names: list[str]) -> list[str]:
    energies = history.energies[2 - len(names) : 2]
    floors = [0, 1e-9 * history.length][-len(names) :]  # A microphone's silence may be dithered.
    levels = zip(names, energies, floors, strict=True)
    notes = [
        f"{name} is silent." for name, energy, floor in levels if energy <= floor and history.length > history.rate
    ]
    if history.clipped > 1e-4 * history.length:
        share = history.clipped / history.length
        notes.append(f"{names[-1]} clips in {share:.2%} of its samples, which no filter can cancel; record it quieter.")
    return notes


def _loudest(track: Track) -> int:
    return (
        int(np.argmax(Reader(track, track.rate).read(round(10 * track.rate)).var(axis=1))) if track.channels > 1 else 0
    )


def check_canceller(canceller: Any, caller: str) -> None:
    """Refuse what cannot run on one or two tracks of sound."""
    if not isinstance(canceller, Block):
        raise LinksimError(f"{caller} takes a block such as ls.EchoCanceller() first, not {brief(canceller)}")
    if canceller.outputs[0].startswith("speaker") or isinstance(canceller, FeedbackCanceller):
        raise LinksimError(f"{canceller.label} must hear its own speakers; run it with ls.close_loop")
    if "frequency_hz" in canceller.inputs:
        raise LinksimError(f"{caller} takes sound alone; with a tachometer, call the block itself")
    if len(canceller.inputs) > 2 or canceller.rate != 1:
        raise LinksimError(f"{caller} runs blocks with one or two inputs that keep the rate, so not {canceller.label}")


class _Reference:
    """The first of two inputs, fitted to the second."""

    def __init__(
        self, canceller: Block, tracks: list[Track], names: list[str], keep_order: bool, notes: list[str]
    ) -> None:
        rate, shift = tracks[1].rate, 0
        if tracks[0].path and tracks[1].path and tracks[0].path.samefile(tracks[1].path):
            raise LinksimError(
                f"both inputs are {names[0]}; give the {canceller.inputs[0]} and then the {canceller.inputs[-1]} file"
            )
        weights, mixing, lag, tail = survey(*tracks)
        self._weights: np.ndarray = weights[None]
        if len(canceller.inputs) > 2:  # It has an input for each channel.
            self._weights, mixing = np.eye(len(weights)), ""
        changes = [f"resampled from {tracks[0].rate:g} to {rate:g} Hz" * (tracks[0].rate != rate), mixing]
        if any(changes):
            notes.append(f"{names[0]} was {' and '.join(filter(None, changes))}.")
        is_echo = canceller.inputs[0] == "far"
        earliest, latest = getattr(canceller, "_lags", (0, getattr(canceller, "length", round(rate)) // 2))
        if (
            lag is not None
            and not keep_order
            and is_echo
            and tail < (1.15 if lag < 0 else 0.5 if lag < 0.002 * rate else 0)
        ):
            raise LinksimError(
                f"{names[0]} sounds like the echo of {names[1]}, so they look swapped. Give the loudspeaker's signal "
                "first and the microphone second; if they are, give keep_order"
            )
        if lag is not None and not earliest <= lag <= latest:
            shift = lag - min(round(_MARGIN_S * rate), latest // 2)
            way = f"{1000 * abs(lag) / rate:.0f} ms {'before' if lag < 0 else 'after'}"
            doubt = " Check that they are not swapped." * (lag < 0 and not is_echo and not keep_order)
            notes.append(f"The sound reaches {names[1]} {way} {names[0]}, which was moved to fit.{doubt}")
        self.shift, self.reader = shift, Reader(tracks[0], rate, shift)

    def read(self, count: int) -> np.ndarray:
        """Shape (the canceller's references, count)."""
        return self._weights @ self.reader.read(count)


def _aligned(canceller: Block, heard: Track, reference: _Reference | None) -> Iterator[np.ndarray]:
    """Pieces (4, channels, time) of reference, input, output and decision."""
    run = AlignedRun(canceller)
    for chunk in heard.chunks():
        played = reference.read(chunk.shape[1]) if reference else np.zeros((0, 0))
        yield run(*(np.tile(row, (len(chunk), 1)) for row in played), chunk)
    yield run.flush()
