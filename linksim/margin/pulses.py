"""The responses to one symbol, from the transmitter's die to the output of the receive filters."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from channels.sampled import Sampling, sampled
from linksim.core.errors import LinksimError
from channels.two_port import TwoPort, cascade, package
from linksim.margin.paths import Paths
from linksim.margin.settings import Settings
from linksim.serdes.analog import butterworth_response, ctle_response

SAMPLES_PER_SYMBOL = 32
FEWEST_SYMBOLS = 1024
FILTER_ORDER = 4
_SETTLING_SYMBOLS = 400  # The equalizers lengthen a response by less than this.
_WEAKEST_PULSE = 1e-7


class Spectra(NamedTuple):
    """The real FFTs of pulse responses in volts, behind the receive filter and with no equalizer."""

    symbol_rate_hz: float
    levels: np.ndarray
    frequencies_hz: np.ndarray
    shape: np.ndarray  # That of 1 V with no channel.
    victim: np.ndarray
    far: list[np.ndarray]
    near: list[np.ndarray]
    noise: np.ndarray  # The variance in each bin.
    polarity: int  # It is -1 if the pair's legs are crossed. `victim` is then inverted already.
    two_ports: list[TwoPort]  # With their packages: the through path, and then each aggressor's.

    @property
    def cycles(self) -> np.ndarray:
        """The frequencies in cycles per symbol."""
        return self.frequencies_hz / self.symbol_rate_hz

    @property
    def symbol_variance(self) -> float:
        return float(np.mean(self.levels**2))


def _packaged(paths: Paths, length_mm: float | None, settings: Settings) -> list[TwoPort]:
    """The through path and then each aggressor's, between packages if they have a length."""
    if length_mm is None:
        return [route.two_port for route in (paths.through, *paths.far, *paths.near)]
    own, neighbour = (
        package(length, 1e-12 * settings.die_pf, 1e-12 * settings.pad_pf, settings.package_ohm)
        for length in (length_mm, settings.next_package_mm)
    )
    groups = (own, [paths.through, *paths.far]), (neighbour, paths.near)
    return [cascade(sender, route.two_port, own.flipped()) for sender, routes in groups for route in routes]


def spectra_of(paths: Paths, length_mm: float | None, symbol_rate_hz: float, order: int, settings: Settings) -> Spectra:
    """The paths are sampled as a link samples them, so that the exported experiment has the same responses."""
    sampling = Sampling(SAMPLES_PER_SYMBOL * symbol_rate_hz, SAMPLES_PER_SYMBOL, True, 2 * settings.termination_ohm)
    two_ports = _packaged(paths, length_mm, settings)
    responses = sampled(two_ports[0], tuple(two_ports[1:]), sampling)
    symbols = max(max(map(len, responses)) // SAMPLES_PER_SYMBOL + _SETTLING_SYMBOLS, FEWEST_SYMBOLS)
    count = SAMPLES_PER_SYMBOL * fft.next_fast_len(symbols, real=True)
    frequencies_hz = np.fft.rfftfreq(count, 1 / sampling.rate_hz)
    receive = butterworth_response(frequencies_hz, FILTER_ORDER, settings.rx_bandwidth * symbol_rate_hz)
    shape = np.fft.rfft(np.ones(SAMPLES_PER_SYMBOL), count) * receive
    victim, *aggressors = (shape * np.fft.rfft(taps, count) for taps in responses)
    pulse = np.fft.irfft(victim)
    if np.abs(pulse).max() < _WEAKEST_PULSE:
        raise LinksimError("almost nothing of a pulse gets through it; check the symbol rate and the port order")
    polarity = 1 if pulse.max() >= -pulse.min() else -1
    return Spectra(
        symbol_rate_hz,
        np.linspace(-1, 1, order),
        frequencies_hz,
        shape,
        polarity * settings.amplitude_v * victim,
        [settings.fext_amplitude_v * own for own in aggressors[: len(paths.far)]],
        [settings.next_amplitude_v * own for own in aggressors[len(paths.far) :]],
        settings.noise_v2_per_ghz * frequencies_hz[1] / 1e9 * np.abs(receive) ** 2,
        polarity,
        two_ports,
    )


def ctle_stages(
    gains_db: tuple[float, float], symbol_rate_hz: float, settings: Settings
) -> list[tuple[float, float, list[float]]]:
    """The DC gain, the zero and the poles of each stage. At 0 dB the second does nothing, and is left out."""
    stages = [(gains_db[0], settings.ctle_zero, settings.ctle_poles)]
    if gains_db[1]:
        stages.append((gains_db[1], settings.ctle_low_corner, (settings.ctle_low_corner,)))
    return [(gain, zero * symbol_rate_hz, [pole * symbol_rate_hz for pole in poles]) for gain, zero, poles in stages]


def ctle_of(
    frequencies_hz: np.ndarray, gains_db: tuple[float, float], symbol_rate_hz: float, settings: Settings
) -> np.ndarray:
    """The response of both stages together."""
    stages = ctle_stages(gains_db, symbol_rate_hz, settings)
    return np.prod([ctle_response(frequencies_hz, *stage) for stage in stages], axis=0)


def ffe_of(cycles: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The response of taps that are a symbol apart, at these cycles per symbol."""
    return np.polyval(taps[::-1], np.exp(-2j * np.pi * cycles))


def slope_of(pulse: np.ndarray) -> np.ndarray:
    """The slope of a periodic pulse response, in volts per unit interval."""
    return (np.roll(pulse, -1) - np.roll(pulse, 1)) * SAMPLES_PER_SYMBOL / 2
