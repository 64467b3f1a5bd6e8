"""Estimates of the carrier, the symbol rate and the deviation that the user did not give."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from linksim.reception.bands import Band, Excerpt
from linksim.reception.clock_lines import spectral_lines, transition_rate
from linksim.reception.formats import Format
from linksim.reception.plan import Settings

_RATE_TOLERANCE = 0.02
_ONSET_SYMBOLS = 512
_STEADY = 0.06  # Of the symbol rate: what the carrier search covers for any PSK.


class Signal(NamedTuple):
    """A real recording with a carrier of 0 is at baseband."""

    carrier_hz: float
    symbol_rate_hz: float
    deviation_hz: float | None = None


def estimate(excerpt: Excerpt, format: Format, given: Settings) -> Signal | None:
    """The values that the signal shows, or None if it shows no symbol clock. `given` values guide the search."""
    if not given.symbol_rate_hz and excerpt.is_one_tone:
        return None
    if excerpt.is_complex or given.carrier_hz or not format.may_be_real:
        return _on_carrier(excerpt, format, given)
    if given.carrier_hz == 0:
        return _at_baseband(excerpt, format, given)
    band, baseband = excerpt.strongest_band(), _at_baseband(excerpt, format, given)
    is_low = excerpt.reaches_zero(given.symbol_rate_hz or band.center + band.width / 2)
    if baseband and is_low and (given.symbol_rate_hz or format.tones or format.is_on_off):
        return baseband
    found = _on_carrier(excerpt, format, given)
    if not found or found.carrier_hz < 0.6 * found.symbol_rate_hz:
        return baseband
    # The zero crossings of a carrier pass for a baseband signal's clock, wherever in its band the carrier drifts.
    if baseband and is_low and abs(baseband.symbol_rate_hz / 2 - band.center) > _carrier_reach(band, found):
        return baseband
    return found


def _carrier_reach(band: Band, found: Signal) -> float:
    return abs(band.center - found.carrier_hz) + max(0.01 * found.carrier_hz, (band.width - found.symbol_rate_hz) / 2)


def _at_baseband(excerpt: Excerpt, format: Format, given: Settings) -> Signal | None:
    centered = _about_half_peak if format.is_on_off else _between_levels
    rate = transition_rate(excerpt.samples, excerpt.rate, *_rates(given, 0, excerpt.rate / 2), centered)
    return Signal(0.0, rate) if rate else None


def _on_carrier(excerpt: Excerpt, format: Format, given: Settings) -> Signal | None:
    found = _on_steady_carrier(excerpt, format, given)
    is_linear = not (format.is_on_off or format.tones)
    return _at_onset(excerpt, format, found) if found and is_linear and given.carrier_hz is None else found


def _at_onset(excerpt: Excerpt, format: Format, found: Signal) -> Signal:
    """The loops follow a drifting carrier from where the signal begins, which may be far from its mean."""
    rate, around = found.symbol_rate_hz, excerpt.strongest_band(found.carrier_hz)
    onset = excerpt.onset(around, _ONSET_SYMBOLS / rate)
    center = onset.centroid(onset.centroid(around.center, around.width), 2 * rate)
    if abs(center - excerpt.centroid(around.center, around.width)) < _STEADY * rate:
        return found
    return found._replace(carrier_hz=_linear_carrier(onset, format, Band(center, 2 * rate), rate, False))


def _on_steady_carrier(excerpt: Excerpt, format: Format, given: Settings) -> Signal | None:
    search = _on_off if format.is_on_off else _keyed if format.tones else _linear
    if given.carrier_hz is None and given.symbol_rate_hz and excerpt.is_complex and not format.is_on_off:
        # The user has tuned to the signal at the centre, if there is one, however strong its neighbours are.
        width = 2 * given.symbol_rate_hz * format.half_width(given.deviation_hz, given.symbol_rate_hz)
        if found := search(excerpt, format, given, Band(excerpt.centroid(0, width), width)):
            return found
    bands = [excerpt.strongest_band(given.carrier_hz, has_gaps=True)] if format.tones else []
    bands.append(excerpt.strongest_band(given.carrier_hz))
    if format.is_on_off:
        return search(excerpt, format, given, bands[0])
    whole = excerpt.occupied_band()
    if given.carrier_hz is not None:
        whole = Band(given.carrier_hz, whole.width - 2 * abs(whole.center - given.carrier_hz))
    if whole.width > 1.5 * bands[0].width:
        bands.append(whole)
    for band in dict.fromkeys(bands):
        if band.width > 0.3 * (given.symbol_rate_hz or 0) and (found := search(excerpt, format, given, band)):
            return found
    return None


def _rates(given: Settings, low: float, high: float) -> tuple[float, float]:
    rate = given.symbol_rate_hz
    return (rate * (1 - _RATE_TOLERANCE), rate * (1 + _RATE_TOLERANCE)) if rate else (low, high)


def _linear(excerpt: Excerpt, format: Format, given: Settings, band: Band) -> Signal | None:
    """The squared magnitude of PSK and QAM has a line at the symbol rate."""
    samples, rate = excerpt.cut(Band(band.center, 1.25 * band.width), 2.5, favours_edges=not format.is_offset)
    if format.is_offset:
        return _offset(samples, rate, given, band)
    power = np.abs(samples) ** 2
    # The second range is for a band that is really a receiver's filter, with a narrower signal in it.
    for low, high in dict.fromkeys(
        [_rates(given, 0.45 * band.width, 1.2 * band.width), _rates(given, band.width / 10, 0.45 * band.width)]
    ):
        if lines := spectral_lines(power, rate, low, high, high):
            symbol_rate = lines[0].frequency
            return Signal(_linear_carrier(excerpt, format, band, symbol_rate, bool(given.symbol_rate_hz)), symbol_rate)
    return None


def _linear_carrier(excerpt: Excerpt, format: Format, band: Band, symbol_rate: float, may_be_tuned: bool) -> float:
    """The spectrum's centre, which echoes can move; or better, the line in the signal's M-th power."""
    center = excerpt.centroid(band.center, min(band.width, 2 * symbol_rate))
    power = format.symmetry
    if format.turns:
        return center
    unsure = 0.0 if may_be_tuned and abs(center) < symbol_rate / 4 else center
    if not 2 <= power <= 8:
        return unsure
    samples, rate = excerpt.cut(Band(center, 1.3 * symbol_rate), power)
    reach = min(0.4 * power, 1.6) * symbol_rate
    lines = spectral_lines((samples / (np.abs(samples).max() or 1)) ** power, rate, -reach, reach, symbol_rate)
    return center + lines[0].frequency / power if lines else unsure


def _offset(samples: np.ndarray, rate: float, given: Settings, band: Band) -> Signal | None:
    """The square of OQPSK has two lines, one symbol rate to either side of twice the carrier."""
    low, high = _rates(given, 0.2 * band.width, 1.2 * band.width)
    upper = spectral_lines(samples**2, rate, low / 2, 1.2 * high, high)
    lower = spectral_lines(samples**2, rate, -1.2 * high, -low / 2, high)
    if not (upper and lower and low <= (symbol_rate := (upper[0].frequency - lower[0].frequency) / 2) <= high):
        return None
    if not 0.2 < upper[0].power / lower[0].power < 5:
        return None
    return Signal(band.center + (upper[0].frequency + lower[0].frequency) / 4, symbol_rate)


def _keyed(excerpt: Excerpt, format: Format, given: Settings, band: Band) -> Signal | None:
    """The instantaneous frequency of FSK is a baseband signal, whose levels are the tones."""
    samples, rate = excerpt.cut(Band(band.center, 1.2 * band.width), 4)
    products = samples[1:] * samples[:-1].conj()
    turns = np.angle(products)
    symbol_rate = transition_rate(turns, rate, *_rates(given, band.width / 100, 1.5 * band.width), _between_levels)
    if not symbol_rate:
        return None
    low, high = _outer_tones(products, rate / symbol_rate, format.tones) * rate
    return Signal(band.center + float(low + high) / 2, symbol_rate, float(high - low) / 2)


def _outer_tones(products: np.ndarray, stride: float, count: int) -> np.ndarray:
    """In cycles per sample, from where the signal is strong and has settled on a tone."""
    power = ndimage.uniform_filter1d(np.abs(products), int(16 * stride))
    frequencies = ndimage.uniform_filter1d(np.angle(products) / (2 * np.pi), max(int(0.7 * stride), 1))
    reach = max(round(stride / 2), 1)
    is_strong = power > 0.4 * power.max()
    change = np.abs(np.roll(frequencies, reach) - np.roll(frequencies, -reach))
    curve = np.abs(np.roll(frequencies, reach) + np.roll(frequencies, -reach) - 2 * frequencies)
    frequencies, unrest = frequencies[is_strong], (change + curve)[is_strong]
    lowest, highest = np.quantile(frequencies, [0.03, 0.97])
    tones = np.linspace(lowest, highest, count)
    for _ in range(4):
        nearest = np.abs(frequencies[:, None] - tones).argmin(axis=1)
        for tone in np.unique(nearest):
            own = nearest == tone
            tones[tone] = np.median(frequencies[own][unrest[own] <= np.quantile(unrest[own], 0.5 / count)])
    return tones[[0, -1]]


def _on_off(excerpt: Excerpt, format: Format, given: Settings, band: Band) -> Signal | None:
    """Half the power of on-off keying is in its carrier, and its envelope is a baseband signal."""
    carrier = given.carrier_hz
    if carrier is None:
        carrier = float(excerpt.frequencies[np.argmax(excerpt.density)])
    room = excerpt.rate if excerpt.is_complex else 2 * min(carrier, excerpt.rate / 2 - carrier)
    # The envelope of a narrower band has less noise, but the band must hold the symbol rate.
    widths = [3 * given.symbol_rate_hz] if given.symbol_rate_hz else [6 * band.width, 36 * band.width]
    for width in dict.fromkeys(min(width, room) for width in widths):
        samples, rate = excerpt.cut(Band(carrier, width), 2)
        found = transition_rate(np.abs(samples), rate, *_rates(given, width / 200, width / 1.5), _about_half_peak)
        if found:
            return Signal(carrier, found)
    return None


def _between_levels(signal: np.ndarray, stride: int) -> np.ndarray:
    """The threshold is midway between the means above and below it, so the data need not be balanced."""
    mean = threshold = ndimage.uniform_filter1d(signal, 200 * stride)
    for _ in range(2):
        is_high = (signal > threshold).astype(signal.dtype)
        share = np.clip(ndimage.uniform_filter1d(is_high, 200 * stride), 0.02, 0.98)
        excess = ndimage.uniform_filter1d((signal - mean) * is_high, 200 * stride)
        threshold = mean + excess * (1 / share - 1 / (1 - share)) / 2
    return signal - threshold


def _about_half_peak(signal: np.ndarray, stride: int) -> np.ndarray:
    top, bottom = ndimage.maximum_filter1d(signal, 100 * stride), ndimage.minimum_filter1d(signal, 100 * stride)
    return signal - (top + bottom) / 2
