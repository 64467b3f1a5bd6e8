"""The continuous-time filters of a wireline receiver."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from scipy import special

from linksim.core.errors import LinksimError
from linksim.core.filtering import FixedFilter
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Parsed, about
from linksim.core.traits import BASEBAND, Traits
from linksim.core.units import SampleRate, sample_rate_of
from linksim.core.wire import Wire, after_exact_filter

MAX_TAPS = 1 << 16
_FLANK = 0.06  # The width of the roll-off around half the sample rate, in cycles per sample.
_LEAD = 14  # Samples for which that roll-off rings before the response begins.
_TIME_CONSTANTS = 16  # The slowest pole has died out after so many.
_NEGLIGIBLE = 2e-5  # What each dropped end may add to the frequency response, over its peak.
_MOST_POLES = 8


def ctle_response(frequencies_hz: Any, dc_gain_db: float, zero_hz: float, poles_hz: Sequence[float]) -> np.ndarray:
    """The complex frequency response of a CTLE. The frequencies may have any unit, if all have the same."""
    turned = 1j * np.asarray(frequencies_hz)
    return (10 ** (dc_gain_db / 20) + turned / zero_hz) / math.prod(1 + turned / pole for pole in poles_hz)


def butterworth_response(frequencies_hz: Any, order: int, cutoff_hz: float) -> np.ndarray:
    """The complex frequency response of an analog Butterworth low-pass filter."""
    turned = 1j * np.asarray(frequencies_hz)[..., None] / cutoff_hz
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return np.prod(poles / (poles - turned), axis=-1)


class AnalogFilter(FixedFilter):
    """Base of the filters that are given by poles and zeros. Inside, frequencies are in cycles per sample."""

    _: KW_ONLY
    sample_rate_hz: SampleRate = None

    ports = ("samples_per_symbol", "sample_rate_hz")
    traits = Traits(needs=(BASEBAND,), linear=True)

    def _response(self, frequencies: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def _slowest_decay(self) -> float:
        """The least distance of a pole from the frequency axis."""
        raise NotImplementedError

    def _per_sample(self, name: str, symbol_rates: Any) -> Any:
        """The parameter `name`, or by default so many `symbol_rates`."""
        if (hertz := getattr(self, name)) is not None:
            return hertz / sample_rate_of(self, name, "give the pulse symbol_rate_hz, or add sample_rate_hz")
        if self.told.samples_per_symbol < 2:
            raise LinksimError(
                f"{self.label} filters a waveform, and there is one sample for each symbol; put a pulse in the "
                "transmitter. On its own, call it with samples_per_symbol=..."
            )
        return symbol_rates / float(self.told.samples_per_symbol)

    @cached_property
    def taps(self) -> np.ndarray:
        """The impulse response."""
        length = 2 * _LEAD + _TIME_CONSTANTS / (2 * np.pi * self._slowest_decay)
        if length > MAX_TAPS:
            raise LinksimError(
                f"the response of {self.label} would last {length:.3g} samples, and the limit is {MAX_TAPS}; "
                "its frequencies are in hertz, so write 6 GHz as 6e9"
            )
        size = 1 << math.ceil(math.log2(length))
        frequencies = np.fft.rfftfreq(size)
        # A smooth roll-off, with its alias, keeps the response short. A cut at half the sample rate would ring on.
        share = special.erfc((frequencies - 0.5) / _FLANK) / 2
        spectrum = share * self._response(frequencies) + (1 - share) * self._response(frequencies - 1)
        taps = np.roll(np.fft.irfft(spectrum, size), _LEAD)
        spare = _NEGLIGIBLE * np.abs(spectrum).max()
        first, last = (int(np.searchsorted(np.cumsum(np.abs(own)), spare)) for own in (taps, taps[::-1]))
        return taps[first : size - last]

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.taps)))

    def describe(self, wire: Wire) -> Wire:
        if wire.constellation is not None and wire.samples_per_symbol < 2:
            raise LinksimError(
                f"{self.label} filters a waveform, and there is one sample for each symbol here; put a pulse in the "
                f"transmitter, and list {self.label} before the blocks that sample"
            )
        output = after_exact_filter(wire, self.taps, self.delay)
        return output.but(sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)


class CTLE(AnalogFilter, name="ctle"):
    r"""A continuous-time linear equalizer, which lifts high frequencies by attenuating the low ones.

    $$
    H(f) = \frac{10^{g / 20} + j f / f_z}{\prod_i (1 + j f / f_{p,i})}
    $$

    Here $g$ is `dc_gain_db`, $f_z$ is `zero_hz`, and $f_{p,i}$ are `poles_hz`. So the zero itself lies at
    $10^{g / 20} f_z$. For a second stage, list a second `ctle`.

    It runs as an FIR filter, which follows $H$ up to a third of the sample rate. Samples (..., time) keep their shape.

    Source of the form and the defaults: the settings of IEEE 802.3's COM for 100GBASE-KR4, as PyChOpMarg quotes them.

    >>> float(ls.CTLE(dc_gain_db=-6)(np.ones(200), samples_per_symbol=8)[-1].round(2))
    0.5
    """

    dc_gain_db: Annotated[float, about("The gain at 0 Hz. The lower it is, the more peaking.", ge=-60, le=60)] = -12.0
    zero_hz: Annotated[
        float | None, about("The zero at a gain of 0 dB. Default: a quarter of the symbol rate.", ge=1e-3, le=1e15)
    ] = None
    poles_hz: Annotated[
        Any,
        Parsed(partial(parse_reals, low=1e-3, high=1e15, limit=_MOST_POLES), f"a list of 1 to {_MOST_POLES} numbers"),
        about("The poles. Default: a quarter of the symbol rate, and the symbol rate."),
    ] = None

    @property
    def _poles(self) -> np.ndarray:
        return self._per_sample("poles_hz", np.array([0.25, 1.0]))

    @property
    def _slowest_decay(self) -> float:
        return float(self._poles.min()) / (1 + (len(self._poles) - 1) / 4)  # Equal poles die out later than one.

    def _response(self, frequencies: np.ndarray) -> np.ndarray:
        zero = self._per_sample("zero_hz", 0.25)
        if zero < 1e-4 * self._poles.min():
            raise LinksimError("the zero lies far below every pole; zero_hz is in hertz, so write 6 GHz as 6e9")
        return ctle_response(frequencies, self.dc_gain_db, zero, list(self._poles))


class Butterworth(AnalogFilter, name="butterworth"):
    r"""An analog Butterworth low-pass filter, which limits a receiver's noise bandwidth.

    $$
    |H(f)|^2 = \frac{1}{1 + (f / f_c)^{2 n}}
    $$

    Here $n$ is `order`, and $f_c$ is `cutoff_hz`. The phase is that of the causal analog filter.

    It runs as an FIR filter, which follows $H$ up to a third of the sample rate. Samples (..., time) keep their shape.

    >>> tone = np.exp(2j * np.pi * 0.1 * np.arange(200))
    >>> float(np.abs(ls.Butterworth(cutoff_hz=10e9, sample_rate_hz=100e9)(tone)[-1]).round(3))
    0.707
    """

    order: Annotated[int, about("Number of poles.", ge=1, le=16)] = 4
    cutoff_hz: Annotated[
        float | None, about("Where it is 3 dB down. Default: 0.75 times the symbol rate.", ge=1e-3, le=1e15)
    ] = None

    @property
    def _slowest_decay(self) -> float:
        return self._per_sample("cutoff_hz", 0.75) * math.sin(np.pi / (2 * self.order))

    def _response(self, frequencies: np.ndarray) -> np.ndarray:
        return butterworth_response(frequencies, self.order, self._per_sample("cutoff_hz", 0.75))
