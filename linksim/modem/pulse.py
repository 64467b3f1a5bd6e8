"""From symbols to a waveform, and the filter that is matched to it."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError, match_name
from linksim.core.filtering import FixedFilter, InterpolatingFilter
from linksim.core.parameters import Declared, Parsed, about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import BASEBAND, FILTERED, Traits
from linksim.core.wire import Wire, begun, upsampled
from linksim.modem.lowpass import Lowpass
from linksim.modem.pulse_shapes import MAX_SPAN, interference, pulse_taps
from linksim.modem.resampling import Downsample

SHAPES = ("root_raised_cosine", "raised_cosine", "rectangular", "gaussian")
_SHORT_NAMES = {"rrc": SHAPES[0], "rc": SHAPES[1], "rect": SHAPES[2]}


def _parse_shape(value: Any) -> str:
    return _SHORT_NAMES.get(str(value).lower()) or match_name("shape", value, SHAPES)


Shape = Annotated[Any, Parsed(_parse_shape, f"one of {', '.join(SHAPES)}; rrc and rc for short"), about("The pulse.")]
SamplesPerSymbol = Annotated[int, about("Samples for each symbol.", ge=1, le=256)]
Rolloff = Annotated[float | None, about("Excess bandwidth of a raised cosine or its root. Default: 0.35.", ge=0, le=1)]
SymbolRate = Annotated[float | None, about("Symbols in one second; later blocks can then work in hertz.", gt=0)]


class _Driven(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    amplitude_v: Annotated[
        float | None,
        about("Makes a rectangular pulse a wireline driver, whose outermost level has so many volts.", ge=1e-6, le=1e6),
    ] = None


class Pulse(Role, _Driven, name="pulse"):
    r"""A pulse-shaping filter, which turns symbols into an oversampled waveform.

    $$
    y[n] = \sum_m s[m] p[n - m N]
    $$

    Here $s$ are the symbols, $N$ is `samples_per_symbol`, and the pulse $p$ is `taps`, which has unit energy. Symbols
    (..., time) become samples (..., time x samples per symbol).

    A link appends the matched filter to its receivers, and samples its output. A raised cosine is already free of
    intersymbol interference, so it gets a flat low-pass filter instead.

    With `amplitude_v`, a rectangular pulse holds each level for a whole symbol, in volts. A link then adds no filter,
    and samples at the peak of the pulse response.

    >>> pulse = ls.Pulse("rrc", samples_per_symbol=4, rolloff=0.25)
    >>> (pulse >> ls.MatchedFilter() >> ls.Downsample()).run([1.0, -1.0, -1.0]).round(1)
    array([ 1., -1., -1.])
    """

    shape: Shape = "root_raised_cosine"
    samples_per_symbol: SamplesPerSymbol = 4
    rolloff: Rolloff = None
    span: Annotated[
        int | None, about("Length in symbols. Default: enough to keep interference 50 dB down.", ge=1, le=MAX_SPAN)
    ] = None
    bandwidth_time: Annotated[
        float | None, about("A Gaussian's 3 dB bandwidth times the symbol time. Default: 0.5.", ge=0.05, le=10)
    ] = None
    symbol_rate_hz: SymbolRate = None

    takes = SAMPLES
    traits = Traits(place="transmitter", linear=True)

    @property
    def ports(self) -> tuple[str, ...]:
        return ("constellation",) if self.amplitude_v else ()

    def check(self) -> None:
        if self.amplitude_v and self.shape != "rectangular":
            raise LinksimError('amplitude_v applies to a rectangular pulse; add shape = "rectangular"')
        fits = {
            "rolloff": "cosine" in self.shape,
            "bandwidth_time": self.shape == "gaussian",
            "span": self.shape != SHAPES[2],
        }
        for name, applies in fits.items():
            if getattr(self, name) is not None and not applies:
                raise LinksimError(f"a {self.shape} pulse has no {name}; remove it")

    @property
    def _width(self) -> float:
        if self.shape == "gaussian":
            return self.bandwidth_time or 0.5
        return 0.35 if self.rolloff is None else self.rolloff

    @cached_property
    def taps(self) -> np.ndarray:
        """The pulse."""
        if self.amplitude_v:
            outermost = np.abs(getattr(self.told.constellation, "points", 1.0)).max()
            return np.full(self.samples_per_symbol, self.amplitude_v / outermost)
        return pulse_taps(self.shape, self.samples_per_symbol, self._width, self.span).copy()

    @cached_property
    def _interference(self) -> float:
        """What the matched filter leaves."""
        return interference(np.convolve(self.taps, self.taps), self.samples_per_symbol)

    @property
    def rate(self) -> int:
        return self.samples_per_symbol

    @property
    def delay(self) -> int:
        return 0 if self.shape == "rectangular" and not self.amplitude_v else len(self.taps) // 2

    def describe(self, wire: Wire) -> Wire:
        if wire.samples_per_symbol != 1:
            raise LinksimError("pulse takes one sample for each symbol, and oversamples by itself; remove upsample")
        output = shaped(wire, self.taps, self.samples_per_symbol, self.delay, self.symbol_rate_hz)
        return output.but(
            transmitter=(*wire.transmitter, self),
            bandwidth=band_edge(self),
            pulse_interference=self._interference,
            is_in_volts=bool(self.amplitude_v),
            textbook=output.textbook and not (self.amplitude_v and self.rate > 1),  # Theory assumes a matched filter.
        )

    def advice(self, wire: Wire) -> str:
        if self.shape == "raised_cosine" or self._interference < 1e-4:
            return ""
        remedy = "an equalizer would remove it" if self.shape == "gaussian" else "raise span or rolloff"
        return f"its matched filter leaves interference {-10 * np.log10(self._interference):.0f} dB down; {remedy}"

    def inverse(self) -> list[Block]:
        if self.amplitude_v:
            return [Downsample()]
        if self.shape != "raised_cosine" or len(self.taps) == 1:
            return [MatchedFilter(), Downsample()]
        edge = min(band_edge(self), 0.45)
        return [Lowpass(edge, min(1.2 * edge, 0.5), 1 / float(self.taps.max())), Downsample()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._filter = InterpolatingFilter(self.taps, self.samples_per_symbol, streams, dtype)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        return self._filter(symbols)


def shaped(wire: Wire, pulse: np.ndarray, factor: int, delay: int, symbol_rate_hz: float | None) -> Wire:
    """The wire after symbols have become pulses."""
    wire = upsampled(begun(wire).but(sample_rate_hz=symbol_rate_hz or wire.sample_rate_hz), factor)
    return wire.but(delay_profile=wire.response.tap_powers, pulse=pulse).filtered(pulse, delay)


class MatchedFilter(FixedFilter, name="matched_filter"):
    r"""The receive filter that is matched to the transmitter's pulse.

    $$
    h[k] = p^*[K - 1 - k] / \sum_i |p[i]|^2
    $$

    Here $h$ is the impulse response, and $p$ is the pulse, of $K$ samples. Samples (..., time) keep their shape.

    >>> ls.MatchedFilter()([1.0, 1.0, 0.0], pulse=[1, 1])
    array([0.5, 1. , 0.5])
    """

    ports = ("pulse",)
    traits = Traits(needs=(BASEBAND,), completes=(FILTERED,), linear=True)

    @cached_property
    def taps(self) -> np.ndarray:
        """The impulse response."""
        pulse = self.require("pulse")
        return pulse[::-1].conj() / np.vdot(pulse, pulse).real

    @property
    def delay(self) -> int:
        return len(self.taps) - 1 - int(np.argmax(np.abs(self.require("pulse"))))


def band_edge(pulse: Pulse) -> float:
    """In cycles per sample: the band's edge, the first null, or where a Gaussian is 27 dB down."""
    edges = {"rectangular": 1.0, "gaussian": 3 * pulse._width}
    return min(edges.get(pulse.shape, (1 + pulse._width) / 2) / pulse.samples_per_symbol, 0.5)
