"""Finding the modem's packets in a stream of sound."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from linksim.estimation.delay import lag_between, stretched
from linksim.live.modem import Modem, Packet

_THRESHOLD = 18  # The correlation's power over its mean. Noise passes it once in 1e8 positions.
_MOST_DRIFT = 1e-3


class Listener:
    """`drift_ppm` is that of the last packet, and `heard_training` counts the training sequences found."""

    def __init__(self, modem: Modem) -> None:
        self._modem, self._symbol = modem, 2 * modem._stride
        tail = len(modem._pulse) // 2
        self._template = modem._waveform(modem._training)[tail:][: len(modem._training) * self._symbol]
        self._margin = modem._taps * self._symbol
        self._pieces, self._length = [np.zeros(self._margin)], self._margin
        self.drift_ppm, self.heard_training = 0.0, 0

    def __call__(self, sound: np.ndarray) -> Iterator[Packet]:
        self._pieces.append(sound)
        self._length += len(sound)
        while self._length >= self._needed:
            samples = np.concatenate(self._pieces)
            used, packet = self._look(samples)
            self._pieces, self._length = [samples[used:]], len(samples) - used
            if packet:
                yield packet

    @property
    def _needed(self) -> int:
        """A search covers one training's length, and a whole packet must fit after any place in it."""
        return self._modem._period + 2 * len(self._template) + 4 * self._margin

    def _look(self, samples: np.ndarray) -> tuple[int, Packet | None]:
        """How many samples are done with, and the packet that began among them."""
        length, margin, period = len(self._template), self._margin, self._modem._period
        sizes = np.abs(signal.correlate(samples[margin : 2 * length + 2 * margin], self._template, "valid")) ** 2
        peak = int(np.argmax(sizes))
        if peak >= length:  # It belongs to the next search, in which its neighbours are seen too.
            return length // 2, None
        halves = np.array_split(sizes, 4)
        if not sizes[peak] > _THRESHOLD * max(np.median(half) for half in halves) / np.log(2):
            return length, None
        self.heard_training += 1
        start = margin + peak
        # The ends of each training are left out, since what lies beside them differs.
        first, second = (samples[at + margin // 2 : at + length - margin // 4] for at in (start, start + period))
        bands = [signal.oaconvolve(piece, self._modem._pulse.real, "same") for piece in (first, second)]
        lag, likeness = lag_between(bands[0], bands[1], round(_MOST_DRIFT * period))
        if likeness < 6 / np.sqrt(length / self._symbol):
            return start + length - margin, None
        self.drift_ppm = 1e6 * lag / period
        sound = stretched(
            samples[start - self._modem._taps // 4 * self._symbol :], 1 + lag / period, period + length + margin
        )
        return start + period - 2 * margin, self._modem._decode(sound)
