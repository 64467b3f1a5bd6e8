"""The chromatic dispersion of an optical fibre, as a filter on the field's complex envelope."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from scipy import constants

from channels.long_filter import fastest_filter
from linksim.core.errors import LinksimError
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import BASEBAND, Traits
from linksim.core.units import SampleRate, sample_rate_of
from linksim.core.wire import Wire, begun, respanned
from linksim.roles.channel import Channel

MAX_SPREAD = 4096  # In samples.
_MARGIN = 32  # Taps on each side, beyond the spread.


def dispersion_taps(dispersion_ps_nm: float, wavelength_nm: float, sample_rate_hz: float) -> np.ndarray:
    """The taps of H(f) = exp(j pi D L wavelength^2 f^2 / c), where `dispersion_ps_nm` is D L.

    They are symmetric, and the carrier arrives at the middle one with a gain of 1. The sign is that of a field which
    goes as exp(+j 2 pi f t): with a positive D, higher frequencies arrive earlier.
    """
    # The group delays of the two band edges differ by so many samples.
    spread = dispersion_ps_nm * 1e-3 * (wavelength_nm * 1e-9 * sample_rate_hz) ** 2 / constants.c
    if not spread:
        return np.ones(1, complex)
    if abs(spread) > MAX_SPREAD:
        raise LinksimError(
            f"the dispersion spreads a pulse over {abs(spread):.4g} samples, and the limit is {MAX_SPREAD}; "
            "shorten the fibre, or use fewer samples for each symbol"
        )
    flat = math.ceil(abs(spread) / 2 + math.sqrt(abs(spread)))
    half = flat + _MARGIN
    response = np.fft.ifft(np.exp(1j * np.pi * spread * np.fft.fftfreq(16 * half) ** 2))
    lags = np.arange(-half, half + 1)
    # A taper keeps the error of the cut at the edges of the band, where an oversampled signal has no power.
    taper = np.cos(np.pi / 2 * np.maximum(np.abs(lags) - flat, 0) / (_MARGIN + 1)) ** 2
    taps = response[lags] * taper
    return taps / taps.sum()


class _Fibre(Role):
    """A fibre's dispersion, with the sign `_sign`."""

    length_km: Annotated[float, about("The fibre's length.", ge=0, le=1e5)] = 80.0
    wavelength_nm: Annotated[float, about("The laser's wavelength.", ge=200, le=20000)] = 1550.0
    dispersion_ps_nm_km: Annotated[
        float, about("The fibre's dispersion at that wavelength, in ps/(nm km).", ge=-1e4, le=1e4)
    ] = 17.0
    sample_rate_hz: SampleRate = None

    takes = SAMPLES
    ports = ("sample_rate_hz",)
    _sign = 1

    @cached_property
    def taps(self) -> np.ndarray:
        """The filter's taps (taps,), whose middle one is the carrier's."""
        dispersion = self._sign * self.dispersion_ps_nm_km * self.length_km
        remedy = "give the pulse a symbol_rate_hz, or add sample_rate_hz"
        rate = sample_rate_of(self, self.label, remedy) if dispersion else 0.0
        return dispersion_taps(dispersion, self.wavelength_nm, rate)

    @property
    def delay(self) -> int:
        return len(self.taps) // 2

    def describe(self, wire: Wire) -> Wire:
        output = begun(wire).filtered(self.taps, self.delay)
        # Noise keeps its spectrum, and a spread pulse has no peak that would say more than its middle does.
        return respanned(
            output.but(
                signal_delay=wire.signal_delay + self.delay,
                power=wire.power,
                noise_variance=wire.noise_variance,
                noise_steps=wire.response.noise_steps,
                sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz,
            )
        )

    def advice(self, wire: Wire) -> str:
        if self.delay and wire.transmitter and wire.samples_per_symbol == 1:
            return "dispersion acts on the whole band of the pulse, so it needs at least 2 samples per symbol"
        return ""

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._filter = fastest_filter(self.taps, streams, complex_type(dtype))

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal)


class ChromaticDispersion(_Fibre, Channel, name="chromatic_dispersion"):
    r"""The chromatic dispersion of an optical fibre, which spreads each pulse over its neighbours.

    $$
    H(f) = \exp\left(j \pi D L \lambda^2 f^2 / c\right)
    $$

    The fibre has the length $L$, and the dispersion $D$ at the wavelength $\lambda$. With a positive $D$, higher
    frequencies arrive earlier. Some programs use the conjugate of $H$; for their signals, negate $D$.

    The sample rate comes from the pulse's `symbol_rate_hz`. Samples (..., time) of the field become complex samples
    (..., time) of the same power.

    >>> pulse = np.exp(-np.linspace(-50, 50, 201) ** 2 / 4)
    >>> spread = ls.ChromaticDispersion(length_km=100, sample_rate_hz=64e9).run(pulse)
    >>> round(float(np.abs(spread).max()), 2)
    0.82
    """

    traits = Traits(place="channel", linear=True)


class DispersionCompensator(_Fibre, name="dispersion_compensator"):
    r"""The fixed filter with which a coherent receiver undoes chromatic dispersion.

    $$
    H(f) = \exp\left(-j \pi D L \lambda^2 f^2 / c\right)
    $$

    Give it the fibre's own length $L$, dispersion $D$ and wavelength $\lambda$, as for `chromatic_dispersion`. An
    adaptive equalizer behind it removes what a small mismatch leaves. Samples (..., time) become complex samples
    (..., time).

    >>> pulse = np.exp(-np.linspace(-50, 50, 201) ** 2 / 4)
    >>> fibre = {"length_km": 100, "sample_rate_hz": 64e9}
    >>> restored = (ls.ChromaticDispersion(**fibre) >> ls.DispersionCompensator(**fibre)).run(pulse)
    >>> bool(np.abs(restored - pulse).max() < 1e-3)
    True
    """

    traits = Traits(needs=(BASEBAND,), linear=True, blind=True)
    _sign = -1
