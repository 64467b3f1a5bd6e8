"""Finding every sent stream in every channel, to within a few symbols."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from linksim.capture.aligning import Known, checked_lock, mismatch
from linksim.capture.levels import Pattern
from linksim.capture.locking import Lock, Locker
from linksim.capture.reading import Capture, mixed_down
from linksim.capture.smoothing import Curve
from linksim.capture.waveform import Waveform
from linksim.core.errors import LinksimError
from linksim.modem.modulator import Modulator

_CORRELATED = 1 << 14  # Symbols.
_SPREAD = 9  # Symbols over which a dispersed pulse's power is gathered.
_SIGNIFICANT = 35  # Times the power of a chance correlation, which reaches that once in 3e8 tries.
_NEAR = 8  # Symbols. A stream that lies nearer than this to the first one was sent with it.


class Leader(NamedTuple):
    """The channel and the stream that match best."""

    name: str
    stream: int
    lock: Lock


def find_leader(
    captures: dict[str, Capture], streams: list[Known], modulator: Modulator | None
) -> tuple[Leader, dict[str, Lock]]:
    """With it come the other channels' own locks on that stream."""
    first = next(iter(captures.values()))
    for is_thorough in (False, True) if first.ratio else (True,):
        for stream, known in enumerate(streams):
            locks, ratio = dict[str, Lock](), first.ratio
            # Other rates take seconds to try, so a few channels stand for all.
            for name, capture in list(captures.items())[: 3 if is_thorough else None]:
                locker = Locker(capture.samples, known, modulator)
                if lock := locker.best(ratio) if is_thorough and not locks else locker.at_rate(ratio or 1):
                    locks[name], ratio = lock, lock.ratio
            if locks:
                name = max(locks, key=lambda name: locks[name].merit)
                leader = Leader(name, stream, checked_lock(locks[name], first, known))
                return leader, _own_locks(captures, leader, locks, modulator) if len(streams) == 1 else {}
    raise mismatch(first, streams[0])


def _own_locks(
    captures: dict[str, Capture], leader: Leader, found: dict[str, Lock], modulator: Modulator | None
) -> dict[str, Lock]:
    """Hydrophones move apart, and radios may have oscillators of their own, so each channel is followed by itself."""
    pattern, locks = leader.lock.track.pattern, {}
    for name, capture in captures.items():
        lock = found.get(name)
        if not lock or not np.array_equal(lock.track.pattern.symbols, pattern.symbols):
            lock = Locker(capture.samples, [pattern], modulator).at_rate(leader.lock.ratio)
        if lock and len(lock.track.indices) > 0.9 * len(leader.lock.track.indices):
            locks[name] = _renumbered(lock, leader.lock)
    return locks


def _renumbered(lock: Lock, leader: Lock) -> Lock:
    """With the leader's numbers for the symbols, from which its own may differ by whole periods of the pattern."""
    track, period = lock.track, len(lock.track.pattern.symbols)
    starts = [float(own.clock.at(own.indices[0])) for own in (track, leader.track)]
    shift = period * round((starts[0] - starts[1]) / period)
    clock, carrier = _moved(track.clock, shift, -shift), _moved(track.carrier, shift, 0)
    return replace(lock, track=replace(track, indices=track.indices + shift, clock=clock, carrier=carrier))


def _moved(curve: Curve, shift: int, rise: float) -> Curve:
    return replace(curve, at=lambda indices: curve.at(indices - shift) + rise)


def following(capture: Capture, leader: Lock, patterns: list[Pattern]) -> Lock | None:
    """A channel on the leader's clock and carrier, at a delay of its own. None if no stream shows in it."""
    found = []
    for is_conjugate in (False, True) if np.iscomplexobj(capture.samples) else (False,):
        lock = _beside(capture, leader, is_conjugate)
        # Real symbols match either way, so the leader's way is preferred.
        weight = 1 if is_conjugate == leader.is_conjugate else 0.5
        for pattern in patterns:
            lag, strength = _peak(_correlation(lock, pattern))
            found.append((strength * weight, lag, lock))
    strength, lag, lock = max(found, key=lambda own: own[0])
    if strength < 1:
        return None
    return replace(lock, track=replace(lock.track, clock=_moved(lock.track.clock, 0, lag)))


def streams_in_step(
    captures: dict[str, Capture], leader: Leader, streams: list[Known]
) -> tuple[list[Pattern], list[int]]:
    """Each stream's reading, shifted to the leader's stream, and by how many symbols it arrives later than that."""
    lock, patterns, lags = leader.lock, [], []
    seen = [
        following(capture, lock, [lock.track.pattern]) or _beside(capture, lock, lock.is_conjugate)
        for capture in captures.values()
    ]
    for number, readings in enumerate(streams):
        if number == leader.stream or not isinstance(readings, list):
            pattern, lag = lock.track.pattern, 0
        else:
            peaks = [_peak(np.mean([_correlation(own, reading) for own in seen], axis=0)) for reading in readings]
            (lag, strength), pattern = max(zip(peaks, readings, strict=True), key=lambda own: own[0][1])
            if strength < 1 / len(seen) + 0.1:
                raise LinksimError(
                    f"stream {number} of sent is in no channel of the capture; check that it belongs to it"
                )
        lag = lag if abs(lag) > _NEAR else 0
        patterns.append(replace(pattern, symbols=np.roll(pattern.symbols, lag)))
        lags.append(lag)
    return patterns, lags


def _beside(capture: Capture, leader: Lock, is_conjugate: bool) -> Lock:
    """`capture`, with the leader's clock, carrier and delay."""
    samples = capture.samples.conj() if is_conjugate else capture.samples
    samples = mixed_down(samples, leader.mixing / leader.ratio) if leader.mixing else samples
    waveform = Waveform(samples, leader.ratio, leader.waveform.samples_per_symbol)
    return replace(leader, samples=samples, waveform=waveform, is_conjugate=is_conjugate)


def _correlation(lock: Lock, pattern: Pattern) -> np.ndarray:
    """For each delay in symbols, the power of the correlation with `pattern`, over that of a chance one."""
    indices, period = lock.track.indices[:_CORRELATED], len(pattern.symbols)
    samples = lock.track.samples(lock.waveform, indices)
    folded = np.zeros((period, samples.shape[1]), samples.dtype)
    np.add.at(folded, indices % period, samples - samples.mean())
    symbols = pattern.symbols - pattern.symbols.mean()
    powers = np.mean(np.abs(fft.ifft(fft.fft(folded.T) * fft.fft(symbols).conj())) ** 2, axis=0)
    return powers / (np.median(powers) / np.log(2) + 1e-30)


def _peak(powers: np.ndarray) -> tuple[int, float]:
    """The middle of the response, as a delay that may be negative, and its strength: 1 if chance cannot explain it."""
    middle = int(np.argmax(ndimage.convolve1d(powers, np.bartlett(2 * _SPREAD + 1), mode="wrap")))
    return (middle + len(powers) // 2) % len(powers) - len(powers) // 2, float(powers.max() / _SIGNIFICANT)
