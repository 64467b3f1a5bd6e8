"""Noticing that the wanted sound leaks into a noise canceller's reference.

The output is mostly the wanted sound, which a clean reference knows nothing of. So where the output swells for a
syllable, it should be unrelated to the reference. A filter that has yet to converge also leaves the two related, but
that fades, and does not come back with the same phase seconds later.
"""

from collections import deque

import numpy as np
from scipy import fft, ndimage, signal

from linksim.core.block import Block
from linksim.core.grouping import Groups

_HOP_S, _SEGMENT_HOPS, _SEGMENTS = 0.032, 24, 16
_SYLLABLE_HOPS = 25  # A longer swell is no syllable.
_SWELL = 6  # Of the output over the reference, above what it is before and after.
_CERTAIN = 6  # Standard errors.
_HARMFUL = 0.01  # Leak over noise, in the reference.
_HIGHEST_HZ = 4000


class LeakCheck:
    """Takes a run in aligned pieces of any length. It warns once, and only for a canceller with a `reference`."""

    def __init__(self, canceller: Block, rate: float) -> None:
        self._hop, self._is_done = max(round(_HOP_S * rate), 1), canceller.inputs[0] != "reference"
        self._groups, self._bins = Groups(self._hop * _SEGMENT_HOPS), round(2 * _HOP_S * _HIGHEST_HZ)
        self._window = signal.windows.hann(2 * self._hop, sym=False)
        self._last_hop = np.zeros((3, 1, self._hop))
        self._spectra: deque[np.ndarray] = deque(maxlen=3)
        self._sums: deque[np.ndarray] = deque(maxlen=_SEGMENTS)

    def __call__(self, reference: np.ndarray, primary: np.ndarray, output: np.ndarray) -> list[str]:
        """The next samples (time,) of one channel. It gives the warning when that is first due."""
        if self._is_done:
            return []
        for segment in self._groups(np.array([reference, primary - output, output], float)).swapaxes(0, 1):
            hops = np.concatenate([self._last_hop, segment.reshape(3, -1, self._hop)], axis=1)
            self._last_hop = hops[:, -1:]
            frames = np.concatenate([hops[:, :-1], hops[:, 1:]], axis=2)
            self._spectra.append(fft.rfft(frames * self._window)[..., : self._bins])
            if len(self._spectra) == 3:
                self._sums.append(_sums_of_middle(np.concatenate(self._spectra, axis=1)))
                if _leak_share(np.array(self._sums)) > _HARMFUL:
                    self._is_done = True
                    return [
                        "The wanted sound leaks into the reference, so part of it is cancelled along with the noise, "
                        "and the rest is distorted. Move the reference microphone nearer to the noise and away from "
                        "the talker, or shield it from the talker."
                    ]
        return []


def _sums_of_middle(spectra: np.ndarray) -> np.ndarray:
    """For each frequency of the middle segment: the cross spectrum and the output's power, both where the output
    swells, and the whole power of the reference and of what was removed."""
    powers = np.abs(spectra) ** 2
    reference, _, output = ndimage.uniform_filter(powers, (1, 3, 3))
    ratios = output / (np.abs(reference) + 1e-20)
    middle = slice(_SEGMENT_HOPS, 2 * _SEGMENT_HOPS)
    swells = (ratios > _SWELL * ndimage.grey_opening(ratios, (_SYLLABLE_HOPS, 1)))[middle]
    cross = spectra[0, middle] * spectra[2, middle].conj()
    return np.sum([swells * cross, swells * powers[2, middle], *powers[:2, middle]], axis=1)


def _leak_share(sums: np.ndarray) -> float:
    """The share of what is removed that comes from a leak, or 0 if the segments do not agree on one."""
    cross, (swell, reference, removed) = sums[:, 0], sums[:, 1:].real.swapaxes(0, 1)
    first, second = np.triu_indices(len(sums), 2)
    # The gain from output to reference is squared between distant segments, so that chance averages out.
    products = cross[first] * cross[second].conj()
    weights = swell.sum(axis=0) * removed.sum(axis=0) / (reference.sum(axis=0) + 1e-20)
    shares = products * weights / (np.sum(swell[first] * swell[second], axis=0) + 1e-40) / (removed.sum() + 1e-20)
    loudness = np.sqrt(swell / (swell + removed + 1e-20))  # A leak shows only where the talker rivals the noise.
    agreement = loudness[first] * loudness[second] * products.real / (np.abs(products) + 1e-40)
    is_certain = agreement.sum() > _CERTAIN * np.sqrt(np.sum(agreement**2) + 1)
    return float(shares.real.sum()) if is_certain else 0.0
