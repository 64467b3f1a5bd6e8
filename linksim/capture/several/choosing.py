"""Which channels of a capture to read, and which streams of the sent file."""

import numbers
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from linksim.capture.aligning import Known, known_symbols
from linksim.capture.prbs import prbs_named
from linksim.capture.reading import Capture, Settings, capture_of, length_of, open_values
from linksim.capture.sent import read_patterns
from linksim.core.errors import LinksimError, brief, located
from linksim.io.recording import ChannelChoiceError, Contents, Recording
from linksim.modem.modulator import Modulator

MOST_CHANNELS = 16
_BEYOND_ANY = 1 << 30
Columns = tuple[int, ...]  # One of the file's channels, or the two that hold I and Q.


def count_of(source: Any, what: str, **options: Any) -> int:
    """The channels in a file or an array. Every reader names that number when it is asked for one that it lacks."""
    if isinstance(source, Recording):
        return 1
    try:
        open_values(source, what, **options | {"channel": _BEYOND_ANY})
    except ChannelChoiceError as error:
        return error.count
    except LinksimError:
        open_values(source, what, **options)  # Bare samples have one channel; any other fault shows here too.
    return 1


def has_several(source: Any, options: dict[str, Any]) -> bool:
    """Whether the capture cannot be read as one signal, and no channel was chosen."""
    try:
        open_values(source, "the capture", **options)
    except ChannelChoiceError:
        return options.get("channel") is None
    return False


def chosen_channels(source: Any, channels: Any, options: dict[str, Any]) -> list[Columns]:
    """`channels` is "all", a list of numbers and pairs, or text such as "0,1" or "0+1,2+3"."""
    if options.get("channel") is not None:
        raise LinksimError("channel picks one channel, and channels several; leave one of them out")
    count = count_of(source, "the capture", **options)
    if isinstance(channels, str) and channels.strip().lower() == "all":
        channels = range(count)
    elif isinstance(channels, str) and re.fullmatch(r"\d{1,9}([+,]\d{1,9})*", text := channels.replace(" ", "")):
        channels = [[int(number) for number in item.split("+")] for item in text.split(",")]
    listed = channels if isinstance(channels, list | tuple | range) or np.ndim(channels) else [None]
    if len(listed) > MOST_CHANNELS:
        raise LinksimError(f"{len(listed):,} channels are too many; with channels, list at most {MOST_CHANNELS}")
    chosen: list[Any] = [tuple(item) if isinstance(item, list | tuple | np.ndarray) else (item,) for item in listed]
    columns = [column for own in chosen for column in own]
    if any(len(own) not in (1, 2) for own in chosen) or not all(isinstance(own, numbers.Integral) for own in columns):
        raise LinksimError(
            f"{brief(channels)} lists no channels; give channels as all, as 0,1,2, or as 0+1,2+3 for I+Q"
        )
    if wrong := [column for column in columns if not 0 <= column < count]:
        raise LinksimError(f"the capture has {count} channel(s), numbered from 0, and none is number {wrong[0]}")
    if len(set(columns)) < len(columns):
        raise LinksimError("a channel is listed twice; give channels that differ")
    if len(chosen) < 2:
        raise LinksimError("equalizing together needs at least 2 channels; for a single signal, do not give channels")
    return [tuple(map(int, own)) for own in chosen]


def read_channels(
    source: Any, chosen: list[Columns], settings: Settings, notes: list[str], options: dict[str, Any]
) -> dict[str, Capture]:
    """The channels by name. One that is constant, or a time axis, is left out with a note."""
    captures, remarks = {}, list[str]()
    for columns in chosen:
        name = "+".join(map(str, columns))
        with located(f"channel {name}"):
            opened = _opened(source, columns, options | {"sample_rate_hz": settings.sample_rate_hz})
            steps = np.diff(opened.read(0, min(length_of(opened), 1 << 20)))
            if len(steps) > 8 and (not steps.any() or (np.isrealobj(steps) and (steps >= 0).all())):
                notes.append(f"Channel {name} is constant or only rises, so it is no signal and is left out.")
            else:
                captures[name] = capture_of(opened, settings, remarks, share=-(-len(chosen) // 4))
    notes += dict.fromkeys(remarks)
    if not captures:
        raise LinksimError("no channel of the capture holds a signal; check the file, and its variable")
    return captures


def _opened(source: Any, columns: Columns, options: dict[str, Any]) -> Recording | Contents:
    first, *others = (open_values(source, "the capture", **options | {"channel": column}) for column in columns)
    if not others:
        return first
    if np.iscomplexobj(first.read(0, 1)):
        raise LinksimError("it is complex already, so it is no pair of I and Q; list the channels singly")
    return Contents(
        lambda start, count: first.read(start, count) + 1j * others[0].read(start, count),
        length_of(first),
        first.sample_rate_hz,
        notes=first.notes,
    )


def sent_streams(sent: Any, modulator: Modulator | None, variable: str | None) -> list[Known]:
    """Each column is a stream. But if the constellation is complex, two real columns are I and Q."""
    is_listed = sent is not None and not prbs_named(sent, modulator)
    if is_listed and (not isinstance(sent, str | os.PathLike) or Path(sent).exists()):
        count = count_of(sent, "sent", variable=variable)
        is_pair = count == 2 and not (modulator and np.isrealobj(modulator.points))
        if count > MOST_CHANNELS:
            raise LinksimError(f"sent has {count:,} columns, and at most {MOST_CHANNELS} streams can be told apart")
        if count > 1 and (
            not is_pair or np.iscomplexobj(open_values(sent, "sent", variable=variable, channel=0).read(0, 1))
        ):
            return [read_patterns(sent, modulator, variable, channel) for channel in range(count)]
    return [known_symbols(sent, modulator, variable)]
