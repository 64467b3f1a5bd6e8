"""Bringing all channels of a capture, and all sent streams, into step."""

from dataclasses import replace
from typing import Any

import numpy as np

from linksim.capture.aligning import WITHOUT_SENT, Aligned, check_parts
from linksim.capture.findings import delay_of, findings_of, notes_on
from linksim.capture.levels import Pattern
from linksim.capture.locking import Lock
from linksim.capture.prbs import prbs_named
from linksim.capture.reading import Capture, Settings
from linksim.capture.sampling import Sampled, at_cursors, training_count
from linksim.capture.sent import modulator_of
from linksim.capture.several.choosing import chosen_channels, read_channels, sent_streams
from linksim.capture.several.locating import find_leader, following, streams_in_step
from linksim.capture.several.refining import refined, responses_of
from linksim.core.errors import LinksimError
from linksim.modem.modulator import Modulator

_OWN_FINDINGS = ("first_sample", "gain", "dc_offset", "polarity", "rotation_deg", "carrier_offset_hz", "is_conjugate")


def align_channels(
    capture: Any,
    sent: Any,
    modulation: Any,
    channels: Any,
    settings: Settings,
    sent_variable: str | None,
    **options: Any,
) -> Aligned:
    """Like `align`. The findings are those of the channel that matches best, and under "channels" each one's own."""
    modulator, notes = modulator_of(modulation), list[str]()
    chosen = chosen_channels(capture, channels, options)
    streams, prbs = sent_streams(sent, modulator, sent_variable), prbs_named(sent, modulator)
    captures = read_channels(capture, chosen, settings, notes, options)
    _check(captures, streams, modulator)
    leader, own_locks = find_leader(captures, streams, modulator)
    patterns, lags = (
        streams_in_step(captures, leader, streams) if len(streams) > 1 else ([leader.lock.track.pattern], [0])
    )
    notes += [
        f"Stream {number} arrives {lag:+,} symbols after stream {leader.stream}."
        for number, lag in enumerate(lags)
        if lag
    ]
    locks, own_locks = {}, own_locks | {leader.name: leader.lock}
    for name, read in captures.items():
        if lock := own_locks.get(name) or following(read, leader.lock, patterns):
            locks[name] = lock
        else:
            notes.append(f"The sent symbols do not show in channel {name}, so it is left out.")
    indices = _covered(list(locks.values()), leader.lock.track.indices, patterns, lags)
    locks = dict(zip(locks, refined(list(locks.values()), patterns, indices), strict=True))
    sampled = {name: _sampled(lock, patterns, settings.training_share) for name, lock in locks.items()}
    first, last = max(own.indices[0] for own in sampled.values()), min(own.indices[-1] for own in sampled.values())
    indices, step = np.arange(first, last + 1), leader.lock.waveform.samples_per_symbol
    samples = np.array(
        [own.samples[(first - own.indices[0]) * step :][: len(indices) * step] for own in sampled.values()]
    )

    found = {name: findings_of(captures[name], locks[name], own) for name, own in sampled.items()}
    for name, own in sampled.items():
        found[name]["first_sample"] += (first - own.indices[0]) * locks[name].measured_ratio
    findings, lock = found[leader.name], locks[leader.name]
    if isinstance(streams[0], list):
        findings |= delay_of(lock, sampled[leader.name])
    notes += notes_on(captures[leader.name], lock, findings, len(indices), False)
    findings["channels"] = [
        {"channel": name, **{key: own[key] for key in _OWN_FINDINGS if key in own}} for name, own in found.items()
    ]
    period = min(len(pattern.symbols) for pattern in patterns)
    repeats = any(pattern.repeats for pattern in patterns) or len(indices) > period
    return Aligned(
        samples=samples,
        samples_per_symbol=step,
        symbols=np.array([pattern.at(indices) for pattern in patterns]),
        modulator=modulator,
        training=training_count(len(indices), settings.training_share),
        period=prbs.period if prbs else period if repeats else None,
        prbs_order=prbs.order if prbs else None,
        findings=findings,
        notes=notes + ([WITHOUT_SENT] if sent is None else []),
        is_blind=sent is None,
        channels=tuple(locks),
    )


def _check(captures: dict[str, Capture], streams: list[Any], modulator: Modulator | None) -> None:
    if len({np.iscomplexobj(capture.samples) for capture in captures.values()}) > 1:
        raise LinksimError("some channels are real and some have I and Q; give channels of one kind")
    try:
        check_parts(next(iter(captures.values())), streams[0], modulator)
    except LinksimError as error:
        raise LinksimError(f"{error}. If its columns are I and Q in turn, give channels as 0+1,2+3") from None
    if len(streams) > len(captures):
        raise LinksimError(
            f"sent has {len(streams)} streams, which {len(captures)} channel(s) cannot separate; check sent"
        )


def _covered(locks: list[Lock], indices: np.ndarray, patterns: list[Pattern], lags: list[int]) -> np.ndarray:
    """Those of the leader's symbols that lie within every channel, and within every stream's list."""
    is_kept = np.ones(len(indices), bool)
    for lock in locks:
        times = indices + lock.track.clock.at(indices)
        is_kept &= (times > -1) & (times < lock.waveform.duration)
    for pattern, lag in zip(patterns, lags, strict=True):
        period = len(pattern.symbols)
        if not pattern.repeats and indices[0] // period == indices[-1] // period:
            is_kept &= (indices - lag) // period == indices[0] // period
    if is_kept.sum() < min(len(indices), 200):
        raise LinksimError("the channels have too few symbols in common; check that they were recorded together")
    return indices[is_kept]


def _sampled(lock: Lock, patterns: list[Pattern], training_share: float) -> Sampled:
    """The cursor is that of the channel's strongest stream."""
    if len(patterns) > 1:
        indices = lock.track.indices[: training_count(len(lock.track.indices), training_share)]
        strongest = np.argmax([np.linalg.norm(own.taps) for own in responses_of(lock, patterns, indices)])
        lock = replace(lock, track=replace(lock.track, pattern=patterns[strongest]))
    return at_cursors(lock, training_share)
