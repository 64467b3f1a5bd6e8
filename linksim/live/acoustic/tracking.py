"""Following the delay and the gain through a burst.

Sound has no oscillator, so whatever turns the carrier's phase is a change of delay: two clocks that differ, or a
microphone that moves. One track of the delay therefore corrects both phase and timing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from linksim.core.interpolation import interpolation_table
from linksim.live.acoustic.bursts import Burst
from linksim.live.acoustic.response import Response

_MOST_DRIFT = 1.2e-3
_SEARCHED_S, _MOST_SEARCHED = 0.4, 1536  # How much of the training the search for the drift takes.
_KNOT_S, _LEAST_KNOT_SYMBOLS = 0.016, 48
_WANDER = 5e-4  # How far the delay's slope walks in a second. A swaying hand moves it by about so much.
_GAIN_WANDER = 0.15  # The same for the gain's logarithm.
_WINDOW = 12
_LOOP_PILOTS = 16
_LOOP_GAINS = 0.7, 0.2  # Of the delay and of its slope.


class Track:
    """`delays`, in half symbols, and the logarithms of the `gains`, at the samples `knots`."""

    def __init__(self, burst: Burst, baseband: np.ndarray, early: int) -> None:
        """The burst's first symbol lies near the sample `early`."""
        self._burst, self._baseband, self._early = burst, baseband.astype(np.complex64), early
        self._rate = 2 * burst.band.symbol_rate_hz
        self._spacing = max(round(_KNOT_S * self._rate), 2 * _LEAST_KNOT_SYMBOLS)
        self.knots = (np.arange(-(-len(baseband) // self._spacing)) + 0.5) * self._spacing
        self.gains = np.zeros(len(self.knots))
        self.delays = self._likeliest_drift() * (self.knots - early)

    @property
    def drift_ppm(self) -> float:
        inside = (self.knots > self._early) & (self.knots < self._early + 2 * self._burst.length)
        return 1e6 * float(np.polyfit(self.knots[inside], self.delays[inside], 1)[0])

    def steadied(self, count: int | None = None) -> np.ndarray:
        """The first `count` samples, as they would be with no change of delay or gain."""
        times = np.arange(len(self._baseband))[:count]
        samples = self._read(self._baseband, times, np.interp(times, self.knots, self.delays))
        return samples * np.exp(-np.interp(times, self.knots, self.gains)).astype(np.float32)

    def refine(self, samples: np.ndarray, response: Response) -> None:
        """One step of Gauss and Newton, from how the steadied `samples` differ from what the response expects."""
        expected, count = response.expected, len(samples)
        frequencies = (2 * np.pi * fft.fftfreq(response.size) + self._burst.band.turn).astype(np.float32)
        slope = fft.ifft(1j * frequencies * fft.fft(expected, response.size))[:count]
        knots = np.arange(count) // self._spacing

        def measured(effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weighted = response.weights * effect.conj()
            pull = np.bincount(knots, (weighted * (samples - expected)).real, len(self.knots))
            return pull, np.bincount(knots, (weighted * effect).real, len(self.knots))

        pull, information = measured(-slope)
        self.delays = self._smooth_delays(information * self.delays + pull, information)
        pull, information = measured(expected)
        step = _GAIN_WANDER * (self._spacing / self._rate) ** 0.5
        self.gains = _smoothest(
            information * self.gains + np.clip(pull, -information, information), information, 1, step
        )

    def follow_pilots(self, equalized: np.ndarray) -> None:
        """Carry the track from the training to the end, by a loop of second order on the equalized pilots."""
        burst, turn = self._burst, self._burst.band.turn
        groups = np.array_split(burst.pilot_places, len(burst.pilot_places) // _LOOP_PILOTS)
        times, found, errors = [], [], []
        delay, slope, time = 0.0, 0.0, 2.0 * burst.training
        for places in groups:
            middle, pilots = 2 * places.mean(), burst.known[places]
            heard = self._read(equalized, 2 * places, delay + slope * (2 * places - time))
            angle = np.angle(np.vdot(pilots, heard))
            delay, time = delay + slope * (middle - time), middle
            times.append(middle + self._early)
            found.append(delay - angle / turn)
            errors.append(np.mean(np.abs(heard * np.exp(-1j * angle) - pilots) ** 2) / len(places) / 2 / turn**2)
            delay -= _LOOP_GAINS[0] * angle / turn
            slope -= _LOOP_GAINS[1] * angle / turn / (2 * np.ptp(places))
        in_training = self.knots < self._early + 2 * burst.training
        shifts = np.where(in_training, 0, np.interp(self.knots, times, found))
        information = self._spacing / (2 * np.ptp(groups[0])) / (np.interp(self.knots, times, errors) + 1e-9)
        information = np.where(in_training, 10 * information.max(), information * (self.knots <= times[-1]))
        self.delays = self._smooth_delays(information * (self.delays + shifts), information)

    def _smooth_delays(self, weighted: np.ndarray, information: np.ndarray) -> np.ndarray:
        return _smoothest(weighted, information, 2, _WANDER * (self._spacing / self._rate) ** 0.5 * self._spacing)

    def _likeliest_drift(self) -> float:
        """The one at which the training's correlation has the sharpest peaks."""
        count = min(self._burst.training, _MOST_SEARCHED, round(_SEARCHED_S * self._rate / 2))
        times = np.arange(min(2 * self._early + 3 * count, len(self._baseband)))
        size = 2 * fft.next_fast_len(len(times) // 2 + 1)
        matched = np.tile(fft.fft(self._burst.known[:count].astype(np.complex64), size // 2), 2).conj()
        reach = int(np.ceil(_MOST_DRIFT * self._burst.band.turn * 2 * count / 1.5))
        drifts, scores = np.linspace(-_MOST_DRIFT, _MOST_DRIFT, 2 * reach + 1), []
        for drift in drifts:
            samples = self._read(self._baseband, times, drift * (times - self._early))
            peaks = fft.ifft(fft.fft(samples, size) * matched)[: len(times) - 2 * count]
            scores.append(np.sum(np.abs(peaks).astype(float) ** 4))
        return float(drifts[np.argmax(scores)])

    def _read(self, samples: np.ndarray, times: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """`samples` at `times` + `delays`, with the carrier turned back by as much."""
        table, places = interpolation_table(_WINDOW, 0.5, np.dtype(np.float32)), times + delays
        whole = np.floor(places)
        first = np.clip(whole.astype(int) - (_WINDOW // 2 - 1), 0, len(samples) - _WINDOW)
        rows = np.rint((places - whole) * (len(table) - 1)).astype(int)
        values = np.einsum("ij,ij->i", sliding_window_view(samples, _WINDOW)[first], table[rows])
        return values * np.exp(1j * self._burst.band.turn * delays).astype(np.complex64)


def _smoothest(weighted: np.ndarray, information: np.ndarray, order: int, step: float) -> np.ndarray:
    """The x that minimises sum information (x - weighted / information)^2 + sum (x's differences / step)^2."""
    count, difference = len(weighted), np.diff(np.eye(order + 1), order)[:, 0] / step
    bands = np.zeros((order + 1, count))
    for offset in range(order + 1):
        products = difference[offset:] * difference[: order + 1 - offset]
        bands[offset, : count - offset] = np.convolve(np.ones(count - order), products)
    bands[0] += information + 1e-12 / step**2
    return linalg.solveh_banded(bands, weighted, lower=True)
