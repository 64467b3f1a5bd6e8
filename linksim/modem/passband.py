"""Between complex baseband and a real signal on a carrier."""

from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.noise_color import shifted, through_filter
from linksim.core.oscillator import Oscillator, complex_type, tone
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import BASEBAND, Traits
from linksim.core.units import SampleRate, only_one, sample_rate_of
from linksim.core.wire import Wire, after_noise_step, delayed, reshaped
from linksim.modem.lowpass import Lowpass


class _Mixer(Role):
    carrier: Annotated[float | None, about("The carrier in cycles per sample.", gt=0, lt=0.5)] = None
    carrier_hz: Annotated[float | None, about("The carrier in hertz.", gt=0)] = None
    sample_rate_hz: SampleRate = None

    takes = SAMPLES
    ports = ("sample_rate_hz", "bandwidth", "carrier")

    def check(self) -> None:
        only_one(self, "carrier", "carrier_hz")

    @cached_property
    def _carrier(self) -> float:
        carrier = self.carrier_hz / sample_rate_of(self, "carrier_hz") if self.carrier_hz else self.carrier
        carrier, bandwidth = carrier or self.told.carrier or 0.25, self.told.bandwidth or 1e-3
        if bandwidth > 0.25:
            raise LinksimError("the signal is too wide for any carrier; raise samples_per_symbol to 4 or more")
        if not bandwidth <= carrier <= 0.5 - bandwidth:
            scale, unit = (sample_rate_of(self, ""), " Hz") if self.carrier_hz else (1, "")
            raise LinksimError(
                f"on a carrier of {carrier * scale:g}{unit} the signal would fold over at 0 or at half the sample "
                "rate; "
                f"keep the carrier between {bandwidth * scale:.4g} and {(0.5 - bandwidth) * scale:.4g}{unit}"
            )
        return carrier

    def _mixed(self, wire: Wire, frequency: float) -> Wire:
        """On a carrier, a wire's taps are those of the analytic signal."""
        turned = reshaped(wire, lambda taps: taps * tone(frequency, np.arange(len(taps))))
        return turned.but(sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)


class Upconvert(_Mixer, name="upconvert"):
    r"""Move a baseband signal onto a carrier.

    $$
    y[n] = \sqrt{2} \mathrm{Re}(x[n] e^{j 2 \pi f n})
    $$

    The carrier frequency $f$ is in cycles per sample, and is 0.25 by default. The output has the input's power. A link
    appends `downconvert` to its receivers. Samples (..., time) become real samples (..., time).

    >>> ls.Upconvert(0.25)([1.0, 1j, 1.0, 1j]).round(2)
    array([ 1.41, -1.41, -1.41,  1.41])
    """

    traits = Traits(place="transmitter", linear=True)

    def describe(self, wire: Wire) -> Wire:
        if wire.carrier or (wire.transmitter and wire.samples_per_symbol < 2):
            raise LinksimError("upconvert takes an oversampled baseband signal; put one pulse block before it")
        is_confined = "cosine" in getattr(wire.transmitter[-1] if wire.transmitter else None, "shape", "")
        return self._mixed(wire, self._carrier).but(
            carrier=self._carrier,
            is_complex=False,
            transmitter=(*wire.transmitter, self),
            textbook=wire.textbook and is_confined and not wire.noise_variance,
        )

    def inverse(self) -> list[Block]:
        return [Downconvert()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._oscillator = Oscillator(self._carrier, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return 2**0.5 * (signal * self._oscillator(signal.shape[1])).real


class Downconvert(_Mixer, name="downconvert"):
    r"""Move a real passband signal down to complex baseband.

    $$
    y[n] = \sqrt{2} \sum_k h[k] x[n - k] e^{-j 2 \pi f (n - k)}
    $$

    Here $h$ is a low-pass filter, and $f$ is the carrier in cycles per sample, by default the transmitter's. Real
    samples (..., time) become complex samples (..., time).

    >>> chain = ls.Upconvert(0.2) >> ls.Downconvert()
    >>> chain.run(np.full(200, 1 + 2j))[100].round(2)
    np.complex128(1+2j)
    """

    traits = Traits(completes=(BASEBAND,), linear=True)

    @cached_property
    def _lowpass(self) -> Lowpass:
        edge = min(self._carrier, 0.5 - self._carrier)  # The image begins as far beyond this as the signal ends before.
        passband = float(np.clip(self.told.bandwidth or 0, 0.8 * edge, 0.98 * edge))
        return Lowpass(passband, max(2 * edge - passband, passband + 2e-4))

    @property
    def delay(self) -> int:
        return self._lowpass.delay

    def describe(self, wire: Wire) -> Wire:
        # The filter is flat across the signal, so later filters see the noise as if it were white.
        noise = wire.noise_variance and 2 * wire.noise_variance
        steps = (*after_noise_step(wire, shifted, -self._carrier), (through_filter, self._lowpass.taps))
        output = delayed(self._mixed(wire, -self._carrier), self.delay)
        return output.but(carrier=None, is_complex=True, noise_variance=noise, noise_steps=steps)

    def start(self, streams: int, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise LinksimError("downconvert takes a real signal; shift a complex one with carrier_offset")
        self._oscillator = Oscillator(-self._carrier, dtype)
        self._filter = StreamingFilter(2**0.5 * self._lowpass.taps, streams, complex_type(dtype))

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal * self._oscillator(signal.shape[1]))
