"""A first look at two recordings: which channels to use, how far apart they are, and which came first."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from linksim.cancellers.bulk_delay import flattened
from linksim.cleaning.tracks import Reader, Track
from linksim.io.sound.reading import mixing

_FRAME_S, _MOST_FRAMES = 10, 12
_LONGEST_S = 3
_CLEAR = 15  # Standard deviations, among many lags of a heavy-tailed correlation.


class Survey(NamedTuple):
    weights: np.ndarray  # They mix the reference to one channel.
    mixing: str
    lag: int | None = None  # Of the strongest echo, if there is a clear one.
    tail: float = 1.0  # The energy after that peak over the energy before it. A room rings afterwards.


def survey(reference: Track, primary: Track) -> Survey:
    """From the first ten seconds in which an echo is clear, within the first two minutes."""
    rate, found = primary.rate, Survey(*mixing(np.ones((reference.channels, 1))))
    length, longest = round(_FRAME_S * rate), round(_LONGEST_S * rate)
    readers, size = [Reader(track, rate) for track in (reference, primary)], fft.next_fast_len(length + longest, True)
    for _ in range(_MOST_FRAMES):
        first, second = (reader.read(length) for reader in readers)
        present = length - min(max(reader.missing for reader in readers), length)
        if present > 0.5 * rate and first.any() and second.any():
            found, taper = Survey(*mixing(first)), signal.windows.tukey(present, 0.1)
            pair = found.weights @ first, second[np.argmax(second.var(axis=1))]
            sent, heard = (flattened(fft.rfft(row[:present] * taper, size)) for row in pair)
            energy = np.roll(fft.irfft(heard * sent.conj(), size), longest) ** 2
            peak = int(np.argmax(energy[: 2 * longest]))
            if energy[peak] > _CLEAR**2 * energy.mean() * length / present:
                lags = np.arange(round(0.001 * rate), round(0.05 * rate))
                after, before = (energy.take(peak + side * lags, mode="wrap").sum() for side in (1, -1))
                return found._replace(
                    lag=peak - longest, tail=(after + 0.02 * energy[peak]) / (before + 0.02 * energy[peak])
                )
        if present < length:
            break
    return found
