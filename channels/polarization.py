"""What a fibre does to the two polarisations of light."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.antennas import antennas_fed
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.traits import Traits
from linksim.core.units import SampleRate, sample_rate_of
from linksim.core.wire import Wire, begun
from linksim.roles.channel import Channel

_REACH = 12  # Samples on each side of a delay. They hold its error below -70 dB over 80% of the band.
_MOST_DELAY = 256  # Samples between the two polarisations.


class PolarizationRotation(Channel, name="polarization_rotation"):
    r"""A length of fibre that mixes the two polarisations, and may delay one against the other.

    $$
    H(f) = \begin{pmatrix} e^{j (\pi f \tau + \varphi / 2)} & 0 \\ 0 & e^{-j (\pi f \tau + \varphi / 2)} \end{pmatrix}
    \begin{pmatrix} \cos\theta & -\sin\theta \\ \sin\theta & \cos\theta \end{pmatrix}
    $$

    The field is first turned by the angle $\theta$. The first polarisation then gains the phase $\varphi$ on the
    second, and arrives earlier by the differential group delay $\tau$. That is first-order polarisation mode dispersion
    (PMD); several blocks in a row give higher orders. The matrix is unitary, so it keeps the total power.

    Samples (2, time) become complex samples (2, time). In a link, `spatial_multiplexing` makes the two polarisations.

    >>> ls.PolarizationRotation(30)([[1.0], [0.0]]).real.round(3)
    array([[0.866],
           [0.5  ]])
    """

    angle_deg: Annotated[float, about("The rotation. At 45 degrees each output holds both inputs equally.")] = 0.0
    dgd_ps: Annotated[float, about("The differential group delay, in picoseconds.", ge=0)] = 0.0
    phase_deg: Annotated[float, about("The phase between the two polarisations, after the rotation.")] = 0.0
    sample_rate_hz: SampleRate = None

    traits = Traits(place="channel", linear=True, mixes_antennas=True)
    ports = ("sample_rate_hz",)

    @cached_property
    def _rotation(self) -> np.ndarray:
        angle, phases = (
            math.radians(self.angle_deg),
            np.exp(0.5j * math.radians(self.phase_deg) * np.array([[1], [-1]])),
        )
        return phases * np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])

    @cached_property
    def _delays(self) -> np.ndarray:
        """The filter of each output: (2, taps)."""
        if not self.dgd_ps:
            return np.ones((2, 1))
        remedy = "give the pulse a symbol_rate_hz, or add sample_rate_hz"
        apart = self.dgd_ps * 1e-12 * sample_rate_of(self, "dgd_ps", remedy)
        if apart > _MOST_DELAY:
            raise LinksimError(f"dgd_ps comes to {apart:.4g} samples, and the limit is {_MOST_DELAY}; lower it")
        half = _REACH + math.ceil(apart / 2)
        times = np.arange(-half, half + 1) + np.array([[apart / 2], [-apart / 2]])
        window = np.i0(7.5 * np.sqrt(np.maximum(1 - (times / _REACH) ** 2, 0))) / np.i0(7.5)
        return np.sinc(times) * window * (np.abs(times) < _REACH)

    @property
    def delay(self) -> int:
        return self._delays.shape[1] // 2

    def describe(self, wire: Wire) -> Wire:
        _check_two(wire.antennas)
        output = begun(wire).mixed(self._rotation[:, :, None] * self._delays[:, None], self.delay)
        # The symbols lie midway between the two arrivals.
        return output.but(
            power=wire.power,
            signal_delay=wire.signal_delay + self.delay,
            sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz,
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        _check_two(antennas_fed(self))
        self._matrix = self._rotation.astype(complex_type(dtype))
        self._filter = StreamingFilter(np.tile(self._delays, (streams, 1)), 2 * streams, self._matrix.dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        turned = self._matrix @ signal
        return self._filter(turned.reshape(2 * len(signal), signal.shape[2])).reshape(signal.shape)


def _check_two(antennas: int) -> None:
    if antennas != 2:
        raise LinksimError(
            f"polarization_rotation takes 2 polarisations, but gets {antennas} signal(s); in a link, put "
            "spatial_multiplexing after the modulator, and on its own, give it an array (2, time)"
        )
