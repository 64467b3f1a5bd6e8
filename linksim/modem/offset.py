"""OQPSK, MSK and GMSK, whose bits go on the two axes in turn.

Each is, exactly or nearly, x(t) = sum_m a[m] j^m p(t - m), with one real symbol a = +-1 for each bit. A receiver takes
the j^m out, and what is left is BPSK on a complex channel, which every equalizer knows.
"""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.chain import Chain
from linksim.core.errors import LinksimError
from linksim.core.filtering import InterpolatingFilter
from linksim.core.noise_color import shifted
from linksim.core.oscillator import Oscillator, complex_type, tone
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import BITS, SAMPLES
from linksim.core.streaming import feed, wire_at, wire_up
from linksim.core.traits import BASEBAND, FILTERED, Traits
from linksim.core.wire import Wire, after_noise_step, reshaped
from linksim.modem.differential_coding import DifferentialEncoder
from linksim.modem.psk import PSK
from linksim.modem.pulse import MatchedFilter, Pulse, Rolloff, SamplesPerSymbol, Shape, SymbolRate, band_edge, shaped
from linksim.modem.pulse_shapes import gaussian_phase
from linksim.modem.resampling import Downsample, whole_samples_per_symbol

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
_AXIS = "axis"  # Among what a wire has `locked`, it says that the bits no longer turn from one axis to the next.
Precoded = Annotated[
    bool,
    about("Let each bit be a symbol's sign, as in GSM. Otherwise it sets the frequency, and errors come in pairs."),
]


class OffsetModulator(Role):
    """A row of simpler blocks, which a link takes apart to put the training symbols in between."""

    takes = BITS
    gives = SAMPLES
    ports = ("precision",)
    _bits_per_symbol = 1

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", symbol_bits=self._bits_per_symbol, parts=tuple(self._parts()))

    @property
    def _pulse(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _bandwidth(self) -> float:
        """The main lobe's edge, in cycles per sample."""
        return min(0.75 / self.rate, 0.5)

    @property
    def _is_exact(self) -> bool:
        """Whether the matched filter's real part is free of interference."""
        raise NotImplementedError

    def _generator(self, streams: int, dtype: np.dtype) -> Any:
        raise NotImplementedError

    def _parts(self) -> list[Block]:
        coding: list[Block] = [] if getattr(self, "precoded", True) else [DifferentialEncoder()]
        return [*coding, PSK(2), OffsetWaveform(self)]

    @property
    def rate(self) -> int:
        return vars(self)["samples_per_symbol"] // self._bits_per_symbol

    @property
    def delay(self) -> int:
        return int(np.argmax(self._pulse))

    def describe(self, wire: Wire) -> Wire:
        return Chain(*self._parts()).describe(wire)

    def inverse(self) -> list[Block]:
        return [block for part in reversed(self._parts()) for block in part.inverse()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._chain = Chain(*self._parts()).tell(precision=self.told.precision)

    def process(self, bits: np.ndarray) -> np.ndarray:
        return feed(self._chain, bits)


class OffsetWaveform(Block):
    """The last part of an `OffsetModulator`, which takes symbols +-1."""

    modulator: Any

    takes = SAMPLES

    @property
    def label(self) -> str:
        return self.modulator.label

    @property
    def rate(self) -> int:
        return self.modulator.rate

    @property
    def delay(self) -> int:
        return self.modulator.delay

    def describe(self, wire: Wire) -> Wire:
        owner = self.modulator
        bit_rate_hz = owner.symbol_rate_hz and owner.symbol_rate_hz * owner._bits_per_symbol
        return shaped(wire, owner._pulse, self.rate, self.delay, bit_rate_hz).but(
            transmitter=(*wire.transmitter, self),
            power=1.0,
            is_offset=True,
            locked=wire.synchronization.locked - {_AXIS},
            is_complex=True,
            occupancy=1 / owner._bits_per_symbol,
            bandwidth=owner._bandwidth,
            textbook=wire.textbook and owner._is_exact,
        )

    def inverse(self) -> list[Block]:
        return [MatchedFilter(), Derotate(), Downsample()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._generate = self.modulator._generator(streams, dtype)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        return self._generate(symbols)


def offset_waveform(wire: Wire) -> OffsetWaveform | None:
    """The block that made the signal on `wire`, if that is OQPSK, MSK or GMSK."""
    return next((block for block in wire.transmitter if isinstance(block, OffsetWaveform)), None)


class OQPSK(OffsetModulator, name="oqpsk"):
    r"""Offset QPSK, whose quadrature part lags by half a symbol.

    $$
    x(t) = \sum_m a[m] j^m p(t - m T / 2)
    $$

    Here $a[m]$ is +1 for a 0 bit and -1 for a 1 bit, $p$ is the pulse, and $T$ is the time of a two-bit symbol. The
    power is 1, and the error rate is that of BPSK. Bits (..., time) become samples
    (..., time x samples per symbol / 2).

    >>> ls.OQPSK(2, "rectangular")([0, 0, 1, 0]).round(2)
    array([0.71+0.j  , 0.71+0.71j, 0.71+0.71j, 0.71-0.71j])
    """

    samples_per_symbol: Annotated[int, about("Samples for each symbol of two bits; an even number.", ge=2, le=256)] = 4
    shape: Shape = "root_raised_cosine"
    rolloff: Rolloff = None
    symbol_rate_hz: SymbolRate = None

    _bits_per_symbol = 2

    def check(self) -> None:
        if self.samples_per_symbol % 2:
            raise LinksimError(
                f"half a symbol must be whole samples; make samples_per_symbol {self.samples_per_symbol + 1}"
            )
        _ = self._shaper

    @cached_property
    def _shaper(self) -> Pulse:
        return Pulse(self.shape, self.samples_per_symbol, self.rolloff)

    @property
    def _pulse(self) -> np.ndarray:
        return self._shaper.taps * self.rate**0.5

    @property
    def _bandwidth(self) -> float:
        return band_edge(self._shaper)

    @property
    def _is_exact(self) -> bool:
        return self._shaper._interference < 1e-4

    def _generator(self, streams: int, dtype: np.dtype) -> Any:
        return _TurnedPulses(InterpolatingFilter(self._pulse, self.rate, streams, complex_type(dtype)))


class _TurnedPulses:
    def __init__(self, shaper: InterpolatingFilter) -> None:
        self._shaper, self._count = shaper, 0

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        self._count += symbols.shape[1]
        turns = _QUARTER_TURNS[np.arange(self._count - symbols.shape[1], self._count) % 4]
        return self._shaper(symbols * turns.astype(complex_type(symbols.dtype)))


class _MinimumShift(OffsetModulator):
    samples_per_symbol: SamplesPerSymbol = 4
    precoded: Precoded = True
    symbol_rate_hz: SymbolRate = None

    @property
    def traits(self) -> Traits:
        # A constant envelope begins as if symbols had come before, which no receiver models; known ones hide those.
        return super().traits.but(training=8)

    @property
    def _phase_pulse(self) -> np.ndarray:
        """One symbol's phase in quarter turns, from 0 to 1 over a whole number of symbols, both ends included."""
        raise NotImplementedError

    @cached_property
    def _pulse(self) -> np.ndarray:
        """The main pulse of Laurent's decomposition."""
        phase = self._phase_pulse
        arch = np.sin(np.pi / 2 * np.concatenate([phase, 1 - phase[1:]]))
        length = len(phase) + self.rate
        return np.prod([arch[start : start + length] for start in range(0, len(phase) - 1, self.rate)], axis=0)

    def _generator(self, streams: int, dtype: np.dtype) -> Any:
        return _ContinuousPhase(self._phase_pulse, self.rate, streams, np.finfo(dtype).dtype)


class _ContinuousPhase:
    """Whole quarter turns are counted exactly; a filter gives what the latest symbols have yet to add."""

    def __init__(self, phase_pulse: np.ndarray, rate: int, streams: int, dtype: np.dtype) -> None:
        self._outstanding = InterpolatingFilter(1 - phase_pulse[:-1], rate, streams, dtype)
        self._rate, self._symbol, self._turns = rate, np.ones((streams, 1), dtype), np.full((streams, 1), -1)

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._symbol, symbols.real], axis=1)
        steps = joined[:, 1:] * joined[:, :-1]
        turns = np.cumsum(np.concatenate([self._turns, np.rint(steps).astype(int)], axis=1), axis=1) & 3
        self._symbol, self._turns = joined[:, -1:].copy(), turns[:, -1:].copy()
        phases = (
            np.pi / 2 * (np.repeat(turns[:, 1:].astype(steps.dtype), self._rate, axis=1) - self._outstanding(steps))
        )
        output = np.empty(phases.shape, complex_type(phases.dtype))
        output.real, output.imag = np.cos(phases), np.sin(phases)
        return output


class MSK(_MinimumShift, name="msk"):
    r"""Minimum-shift keying.

    $$
    x(t) = e^{j \phi(t)}, \quad \phi((m + 1) T) - \phi(m T) = \frac{\pi}{2} a[m] a[m - 1]
    $$

    The phase $\phi$ changes linearly during each bit time $T$. Here $a[m]$ is +1 for a 0 bit and -1 for a 1 bit. This
    precoding gives the error rate of BPSK. Without it, the phase step is $a[m] \pi / 2$. Bits (..., time) become
    samples (..., time x samples per symbol).

    >>> np.angle(ls.MSK(samples_per_symbol=2, precoded=False)([0, 0, 1]), deg=True).round()
    array([-90., -45.,   0.,  45.,  90.,  45.])
    """

    _is_exact = True

    @property
    def _phase_pulse(self) -> np.ndarray:
        return np.linspace(0, 1, self.rate + 1)


class GMSK(_MinimumShift, name="gmsk"):
    r"""Gaussian minimum-shift keying, as in GSM.

    This is `MSK` whose instantaneous frequency goes through a Gaussian filter:

    $$
    g(t) \propto e^{-t^2 / (2 \sigma^2)}, \quad \sigma = \sqrt{\ln 2} / (2 \pi B)
    $$

    The bandwidth $B$ is `bandwidth_time` over the bit time. The signal's magnitude is 1. Receivers model it by the main
    pulse of Laurent's decomposition, which holds 99.6% of the power at the default bandwidth. Bits (..., time) become
    samples (..., time x samples per symbol).

    >>> link = ls.Link(ls.GMSK(0.3), ls.FIR([1, 0, 0, 0, 0.5j]) >> ls.AWGN(), ls.MLSE())
    >>> ls.sweep(link, ebn0_db=16, stop={"max_bits": 1e5})["mlse"]["ber"]
    array([0.])
    """

    bandwidth_time: Annotated[float, about("The filter's 3 dB bandwidth times the bit time.", ge=0.15, le=10)] = 0.3

    _is_exact = False

    @property
    def _phase_pulse(self) -> np.ndarray:
        half = math.ceil(0.5 / self.bandwidth_time) + 0.5
        phase = gaussian_phase(np.linspace(-half, half, int(2 * half) * self.rate + 1), self.bandwidth_time)
        return (phase - phase[0]) / (phase[-1] - phase[0])


class Derotate(Role, name="derotate"):
    r"""Remove the rotation of 90 degrees per bit from OQPSK, MSK or GMSK.

    $$
    y[n] = x[n] e^{-j \pi (n - D) / (2 N)}
    $$

    Here $D$ is `signal_delay`, and $N$ is the number of samples per bit. What is left is BPSK on a complex channel,
    which any equalizer can take. After a timing loop, which has done this already, it changes nothing. Samples
    (..., time) keep their shape.

    >>> ls.Derotate()([1, 1j, 1, -1j]).real.round()
    array([ 1.,  1., -1.,  1.])
    """

    takes = SAMPLES
    ports = ("samples_per_symbol", "signal_delay")
    traits = Traits(place="receiver", needs=(BASEBAND,), completes=(FILTERED,))

    @property
    def _frequency(self) -> float:
        return 0.0 if is_derotated(wire_at(self)) else -0.25 / whole_samples_per_symbol(self)

    def describe(self, wire: Wire) -> Wire:
        output = reshaped(
            wire, lambda taps: taps * tone(self._frequency, np.arange(len(taps)) - self.told.signal_delay)
        )
        output = output.but(noise_steps=after_noise_step(wire, shifted, self._frequency))
        return output.but(locked=wire.synchronization.locked | {_AXIS}) if offset_waveform(wire) else output

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._oscillator = Oscillator(self._frequency, dtype, self.told.signal_delay)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal * self._oscillator(signal.shape[1])


def is_derotated(wire: Wire) -> bool:
    return _AXIS in wire.synchronization.locked


def derotated(wire: Wire) -> Wire:
    """The wire after the quarter turns are taken out, if they are still there."""
    return wire if is_derotated(wire) else wire_up(Derotate(), wire)


def slope_of(waveform: OffsetWaveform, time: float) -> float:
    """The slope of the matched filter's response, `time` bits after its peak of 1."""
    size = 4 * len(waveform.modulator._pulse)
    spectrum, speeds = np.abs(np.fft.fft(waveform.modulator._pulse, size)) ** 2, 2 * np.pi * np.fft.fftfreq(size)
    return float(-np.average(speeds * waveform.rate * np.sin(speeds * waveform.rate * time), weights=spectrum))


def crosstalk_of(waveform: OffsetWaveform) -> float:
    """The power that a symbol's neighbours put on the other axis, after the matched filter."""
    return float(2 * np.sum(_neighbors_of(waveform)[::2] ** 2))


def contrast_of(waveform: OffsetWaveform) -> float:
    """The power along a symbol's axis less that across it, as a share of both, after the matched filter."""
    along, across = 1 + 2 * float(np.sum(_neighbors_of(waveform)[1::2] ** 2)), crosstalk_of(waveform)
    return (along - across) / (along + across)


def _neighbors_of(waveform: OffsetWaveform) -> np.ndarray:
    """The matched filter's response at 1, 2, 3 and more bits after its peak of 1."""
    pulse = waveform.modulator._pulse
    correlation = np.correlate(pulse, pulse, "full")[len(pulse) - 1 :: waveform.rate]
    return correlation[1:] / correlation[0]
