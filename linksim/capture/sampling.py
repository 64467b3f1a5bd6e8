"""Taking a locked capture's samples at the main cursors, without its gain, rotation and DC offset."""

from dataclasses import dataclass

import numpy as np

from linksim.capture.locking import Lock
from linksim.capture.response import enough_of, fit_response
from linksim.core.errors import LinksimError

_FEWEST_IN_A_PART = 32


@dataclass(frozen=True)
class Sampled:
    samples: np.ndarray
    indices: np.ndarray  # Of the symbols in the track's pattern.
    training: int
    first_sample: float  # The first cursor's place in the capture.
    cursor: complex
    offset: complex  # The DC offset that the capture's mean did not show.
    is_resampled: bool


def at_cursors(lock: Lock, training_share: float) -> Sampled:
    """The cursor, its gain and the DC offset come from the training alone."""
    track, waveform, step = lock.track, lock.waveform, lock.waveform.samples_per_symbol
    is_on_samples = lock.ratio == step and track.clock.terms == 1
    delay = float(track.clock.at(track.indices[0]))
    lateness = round(delay * step) / step - delay if is_on_samples else 0.0
    response = track.response(waveform, track.indices[: training_count(len(track.indices), training_share)], lateness)
    time, cursor = response.cursor(is_on_samples)
    times = (track.indices + track.clock.at(track.indices) + lateness + time)[:, None] + np.arange(step) / step
    is_inside = (times[:, 0] * lock.ratio > -0.5) & (times[:, -1] * lock.ratio < len(lock.samples) - 0.5)
    indices, times = track.indices[is_inside], times[is_inside]
    training = training_count(len(indices), training_share)
    taken = lock.samples[np.rint(times * step).astype(int)] if is_on_samples else waveform.at(times)
    samples, offset = track.turned_back(taken, indices) - response.offset, response.offset
    if lock.mixing or track.carrier.terms > 1:
        # The response's offset is then the transmitter's leakage, and the receiver's DC has become a tone.
        tone = track.turned_back(np.exp(-2j * np.pi * lock.mixing * times), indices)
        rows = enough_of(np.arange(training))
        known = fit_response(track.pattern, indices[rows], samples[rows])
        errors = samples[:training] - known.expected(track.pattern, indices[0], training)
        offset = np.mean(errors * tone[:training].conj())
        samples -= offset * tone
    samples = samples.ravel() / cursor
    samples /= np.sqrt(np.mean(np.abs(samples) ** 2))
    return Sampled(samples, indices, training, float(times[0, 0] * lock.ratio), cursor, offset, not is_on_samples)


def training_count(count: int, share: float) -> int:
    training = int(count * share)
    if min(training, count - training) < _FEWEST_IN_A_PART:
        raise LinksimError(
            f"training_share leaves {training} symbols for training and {count - training} for counting, and each "
            f"part needs {_FEWEST_IN_A_PART}; move it towards 0.5, or record for longer"
        )
    return training
