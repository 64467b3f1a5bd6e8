"""Following clock and carrier in all channels together, against the response to all streams."""

from dataclasses import replace

import numpy as np

from linksim.capture.levels import Pattern
from linksim.capture.locking import Lock
from linksim.capture.response import Response, enough_of, fit_response
from linksim.capture.smoothing import Curve, smooth_curve
from linksim.capture.tracking import NEGLIGIBLE, PROBES, block_errors, block_size

_ROUNDS = 2


def responses_of(lock: Lock, patterns: list[Pattern], indices: np.ndarray) -> list[Response]:
    """Each stream's response in one channel. Each is fitted to what the others leave, twice over."""
    some = enough_of(indices)
    left, responses = lock.track.samples(lock.waveform, some), []
    parts = [np.zeros(1)] * len(patterns)
    for number in list(range(len(patterns))) * min(len(patterns), 2):
        response = fit_response(patterns[number], some, left + parts[number])
        part = response.expected(patterns[number], some[0], some[-1] - some[0] + 1)[some - some[0]]
        left, parts[number] = left + parts[number] - part, part
        responses.append(response)
    return responses[-len(patterns) :]


def refined(locks: list[Lock], patterns: list[Pattern], indices: np.ndarray) -> list[Lock]:
    """A lock on one stream took the others for noise, and one channel's lock ignored the other channels."""
    size = block_size(len(indices))
    blocks = indices[: len(indices) // size * size].reshape(-1, size)
    middles = blocks.mean(axis=1)
    for _ in range(_ROUNDS):
        delays, phases, weights = [], [], []
        for lock in locks:
            pairs = zip(responses_of(lock, patterns, indices), patterns, strict=True)
            expected = np.sum([response.expected(pattern, indices[0], blocks.size) for response, pattern in pairs], 0)
            probes = np.stack([lock.track.samples(lock.waveform, blocks, lateness) for lateness in PROBES])
            late, turned, likeness = block_errors(probes, expected.reshape(probes.shape[1:]))
            delays.append(lock.track.clock.at(middles) + late)
            phases.append(lock.track.carrier.at(middles) + turned)
            explained = np.clip(np.mean(likeness) ** 2, 1e-6, 0.999)
            weights.append(explained / (1 - explained))
        clocks, carriers = (_curves(middles, np.array(own), weights) for own in (delays, phases))
        locks = [
            replace(
                lock, track=replace(lock.track, indices=indices, clock=_clock(lock, clock, middles), carrier=carrier)
            )
            for lock, clock, carrier in zip(locks, clocks, carriers, strict=True)
        ]
    return locks


def _clock(lock: Lock, measured: Curve, middles: np.ndarray) -> Curve:
    """A steady clock stays so, unless it clearly moves. At one sample per symbol, interpolation does harm."""
    is_steady = lock.track.clock.terms == 1 and lock.ratio == lock.waveform.samples_per_symbol
    return lock.track.clock if is_steady and (lock.ratio == 1 or np.ptp(measured.at(middles)) < 0.03) else measured


def _curves(places: np.ndarray, values: np.ndarray, weights: list[float]) -> list[Curve]:
    """A curve that all channels share, and for each the simplest one that follows its difference from that."""
    mean = np.average(values, axis=0, weights=weights)
    shared = smooth_curve(places, mean, NEGLIGIBLE)
    return [_sum(shared, smooth_curve(places, own - mean, NEGLIGIBLE)) for own in values]


def _sum(first: Curve, second: Curve) -> Curve:
    terms, wander = first.terms + second.terms - 1, float(np.hypot(first.wander, second.wander))
    return Curve(lambda indices: first.at(indices) + second.at(indices), terms, first.slope + second.slope, wander)
