"""An optical link with a photodiode as its receiver."""

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from channels.dispersion import dispersion_taps
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.parameters import about
from linksim.core.wire import Wire, begun, impaired, respanned
from linksim.roles.channel import Channel


class _Drive(NamedTuple):
    """The input, as a constant and independent levels of zero mean and unit power that go through `taps`."""

    constant: float
    taps: np.ndarray
    stride: int  # The samples from one level to the next.
    skewness: float = 0.0
    kurtosis: float = 3.0
    deviation: float = 0.0  # Of the constellation, if the levels are its points.
    mean: float = 0.0  # Likewise.


class DirectDetection(Channel, name="direct_detection"):
    r"""An optical link with intensity modulation, chromatic dispersion and direct detection (IM/DD).

    $$
    y[n] = \frac{|(h * x)[n] + b \sqrt{P}|^2}{P_\text{opt}} - y_0, \qquad
    H(f) = \exp\left(j \pi D L \lambda^2 f^2 / c\right)
    $$

    The real input $x$, of power $P$, modulates the optical field around the `bias` $b$. The fibre $h$ has the length
    $L$ and the dispersion $D$ at the wavelength $\lambda$. The photodiode takes the squared magnitude. $P_\text{opt}$
    is the field's mean power, so the mean photocurrent is 1. The constant $y_0$ removes the offset, as AC coupling
    does; only the response to a constellation's own mean stays.

    The block adds no noise, so put `AWGN` after it. Eb/N0 then counts the electrical power of $y$. Receivers with
    perfect channel knowledge get the best linear model. The sample rate comes from the pulse's `symbol_rate_hz`.
    Real samples (..., time) keep their shape.

    >>> ls.DirectDetection(length_km=0, bias=2)([-1.0, 1.0])
    array([-0.8,  0.8])
    """

    length_km: Annotated[float, about("The fibre's length.", ge=0, le=1e5)] = 2.0
    wavelength_nm: Annotated[float, about("The laser's wavelength.", ge=200, le=20000)] = 1550.0
    dispersion_ps_nm_km: Annotated[
        float, about("The fibre's dispersion at that wavelength, in ps/(nm km).", ge=-1e4, le=1e4)
    ] = 17.0
    bias: Annotated[float, about("The field's constant part, over the input's rms value.", ge=0, le=1000)] = 3.0

    ports = ("sample_rate_hz", "power", "noise_variance", "constellation", "taps", "samples_per_symbol")

    @cached_property
    def _fibre(self) -> np.ndarray:
        dispersion = self.dispersion_ps_nm_km * self.length_km
        if dispersion and not self.told.sample_rate_hz:
            raise LinksimError(
                "dispersion depends on the symbol rate; put a pulse with symbol_rate_hz in the transmitter, or on its "
                f"own, call {self.label} with sample_rate_hz=..."
            )
        return dispersion_taps(dispersion, self.wavelength_nm, self.told.sample_rate_hz or 0)

    @property
    def delay(self) -> int:
        return len(self._fibre) // 2

    @cached_property
    def _drive(self) -> _Drive:
        told = self.told
        points = getattr(told.constellation, "points", None)
        is_unusual = told.samples_per_symbol % 1 or any(np.iscomplexobj(np.asarray(own)) for own in (points, told.taps))
        if points is None or told.taps is None or is_unusual:  # It is taken to be Gaussian.
            shape = np.ones(1) if told.taps is None or not told.taps.real.any() else told.taps.real
            return _Drive(0.0, shape * math.sqrt(told.power) / np.linalg.norm(shape), 1)
        stride, mean, deviation = int(told.samples_per_symbol), float(points.mean()), float(points.std())
        skewness, kurtosis = (float(np.mean(((points - mean) / deviation) ** order)) for order in (3, 4))
        constant = mean * float(told.taps.sum()) / stride
        return _Drive(constant, deviation * told.taps, stride, skewness, kurtosis, deviation, mean)

    @property
    def _bias_field(self) -> float:
        return self.bias * math.sqrt(self.told.power)

    @property
    def _carrier(self) -> float:
        """The mean of the field."""
        return self._bias_field + self._drive.constant

    @cached_property
    def _pulse(self) -> np.ndarray:
        """The field at the photodiode for one level of 1."""
        return np.convolve(self._drive.taps, self._fibre)

    @cached_property
    def _optical_power(self) -> float:
        signal = float(np.sum(np.abs(self._pulse) ** 2)) / self._drive.stride
        return self._carrier**2 + signal + (self.told.noise_variance or 0)

    @cached_property
    def _response(self) -> np.ndarray:
        """The part of the photocurrent that is linear in a level. Skewed levels correlate with their own squares."""
        beats = 2 * self._carrier * self._pulse.real + self._drive.skewness * np.abs(self._pulse) ** 2
        return beats / self._optical_power

    @cached_property
    def _kept_mean(self) -> float:
        """With it, the output is the linear model's plus an error of zero mean, so equalizers need no constant tap."""
        drive = self._drive
        return drive.mean and drive.mean / drive.deviation * float(self._response.sum()) / drive.stride

    def _distortion_power(self) -> float:
        """Of the beats of the signal with itself, as far as the linear model leaves them."""
        drive = self._drive
        phases = np.pad(self._pulse, (0, -len(self._pulse) % drive.stride)).reshape(-1, drive.stride)
        energies, fourths = np.sum(np.abs(phases) ** 2, axis=0), np.sum(np.abs(phases) ** 4, axis=0)
        variances = energies**2 + np.abs(np.sum(phases**2, axis=0)) ** 2
        variances += (drive.kurtosis - 3 - drive.skewness**2) * fourths
        return float(variances.mean() + energies.var()) / self._optical_power**2

    def describe(self, wire: Wire) -> Wire:
        _refuse_complex(wire.is_complex)
        drive, gain = self._drive, 2 * self._carrier / self._optical_power
        if np.sum(self._response**2) < 1e-12:
            raise LinksimError("with no bias, the photodiode cannot tell a level from its negative; raise bias")
        linear = begun(wire).filtered((gain or 1) * self._fibre.real, self.delay)
        if drive.deviation:
            taps = self._response / drive.deviation
            is_main = abs(taps[linear.signal_delay]) >= 0.999 * np.abs(taps).max()
            main = linear.signal_delay if is_main else int(np.argmax(np.abs(taps)))
            linear = respanned(linear.but(taps=taps, delay_profile=taps**2, signal_delay=main))
        power = float(np.sum(self._response**2)) / drive.stride + self._kept_mean**2 + self._distortion_power()
        return impaired(linear.but(power=power, textbook=False), "levels")

    def advice(self, wire: Wire) -> str:
        if self.delay and (wire.bandwidth or 0.5 / wire.samples_per_symbol) > 1 / 3:
            return "the square law doubles the bandwidth, which aliases here; raise the pulse's samples_per_symbol"
        return ""

    def start(self, streams: int, dtype: np.dtype) -> None:
        _refuse_complex(dtype.kind == "c")
        self._filters = [StreamingFilter(part, streams, dtype) for part in (self._fibre.real, self._fibre.imag)]

    def process(self, signal: np.ndarray) -> np.ndarray:
        in_phase, quadrature = (part(signal) for part in self._filters)
        intensity = (in_phase + self._bias_field) ** 2 + quadrature**2
        return intensity / self._optical_power - (1 - self._kept_mean)


def _refuse_complex(is_complex: bool) -> None:
    if is_complex:
        raise LinksimError(
            "an intensity modulator takes a real signal, and this one is complex; use pam, or put upconvert before it"
        )
