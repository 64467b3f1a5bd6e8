"""Changing the number of samples for each symbol."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.interpolation import Resampler
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, given_facts, retimed_by, wire_at
from linksim.core.traits import BASEBAND, FILTERED, SYMBOLS, Traits
from linksim.core.wire import Wire, reshaped, respanned, upsampled

MAX_RATIO = 4096


class Upsample(Role, name="upsample"):
    """Raise the sample rate by inserting zeros after each symbol.

    $$
    y[m N] = x[m]
    $$

    Here $N$ is `factor`, and all other outputs are 0. A `fir` after it acts as pulse and channel at the higher rate.
    Symbols (..., time) become samples (..., time x factor).

    >>> ls.Upsample(2)([1.0, -1.0])
    array([ 1.,  0., -1.,  0.])
    """

    factor: Annotated[int, about("Samples for each symbol.", ge=1, le=64)] = 2

    takes = SAMPLES
    traits = Traits(place="transmitter", linear=True)

    @property
    def rate(self) -> int:
        return self.factor

    def describe(self, wire: Wire) -> Wire:
        return upsampled(wire, self.factor).but(transmitter=(*wire.transmitter, self))

    def inverse(self) -> list[Block]:
        return [Downsample()]

    def process(self, signal: np.ndarray) -> np.ndarray:
        output = np.zeros((len(signal), signal.shape[1] * self.factor), signal.dtype)
        output[:, :: self.factor] = signal
        return output


class Decimator(Role):
    """Base of the blocks that keep one sample of each symbol."""

    takes = SAMPLES
    ports = ("samples_per_symbol", "signal_delay")  # type: tuple[str, ...]

    @property
    def rate(self) -> Fraction:
        return Fraction(1, whole_samples_per_symbol(self))

    @property
    def _main(self) -> int:
        """The input sample that stands for the first symbol."""
        return self.told.signal_delay

    @property
    def delay(self) -> int:
        return int(self._main * self.rate) - round(self.told.signal_delay * self.rate)

    def describe(self, wire: Wire) -> Wire:
        stride, span, before = self.rate.denominator, wire.channel_span, wire.response.tap_powers
        phase = self._main % stride
        output = reshaped(retimed_by(self, wire), lambda taps: taps[phase::stride], -phase, stride)
        after = output.response.tap_powers
        share = 1.0 if before is None or after is None else float(stride * after.sum() / before.sum())
        output = output.but(channel_span=span and (span[0] // stride, span[1] // stride + 1), power=wire.power * share)
        return respanned(output)


class Downsample(Decimator, name="downsample"):
    """Keep one sample of each symbol.

    $$
    y[m] = x[m N + p]
    $$

    Here $N$ is the number of samples per symbol, and $p$ is `phase`. It does not filter, so put a matched filter before
    it. By default it picks the phase whose samples hold the most of the channel's power. On a channel with
    symbol-spaced paths, that is where the pulse leaves no interference. Behind a pulse with `amplitude_v`, it picks the
    peak of the pulse response.

    Samples (..., symbols x samples per symbol) become samples (..., symbols).

    >>> ls.Downsample()([0.0, 1.0, 0.0, 2.0], samples_per_symbol=2, signal_delay=1)
    array([1., 2.])
    """

    phase: Annotated[int | None, about("Which sample of each symbol, from 0. Default: the best.", ge=0)] = None

    traits = Traits(place="receiver", needs=(FILTERED,), completes=(SYMBOLS,), linear=True, memoryless=True)

    @cached_property
    def _main(self) -> int:
        wire, peak, stride = wire_at(self), self.told.signal_delay, self.rate.denominator
        if self.phase is not None and self.phase >= stride:
            raise LinksimError(f"there are {stride} samples for each symbol, so phase must be below {stride}")
        powers = wire.response.tap_powers
        # With OQPSK and MSK, much of the power is the neighbours'. A user who gives the delay means that one.
        # After a square law, the other phases hold more distortion, which the taps do not show.
        # With no matched filter, the phase with most power may owe that to interference.
        keeps_peak = wire.format.is_offset or wire.format.is_in_volts or "levels" in wire.synchronization.impairments
        if powers is None or "signal_delay" in given_facts(self) or (self.phase is None and keeps_peak):
            return (
                peak
                if self.phase is None
                else max(peak + (self.phase - peak + stride // 2) % stride - stride // 2, self.phase)
            )
        sums = np.array([powers[phase::stride].sum() for phase in range(stride)])
        is_best = sums[peak % stride] > (1 - 1e-4) * sums.max()
        phase = (peak % stride if is_best else int(np.argmax(sums))) if self.phase is None else self.phase
        if phase == peak % stride or not sums[phase]:
            return peak - peak % stride + phase
        return phase + stride * int(np.argmax(powers[phase::stride]))

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._next = self._main % self.rate.denominator

    def process(self, signal: np.ndarray) -> np.ndarray:
        output = signal[:, self._next :: self.rate.denominator].copy()
        self._next = (self._next - signal.shape[1]) % self.rate.denominator
        return output


class Resample(Role, name="resample"):
    """Change the sample rate by any ratio.

    $$
    y[m] = x((m - D) / r)
    $$

    Here $r$ is `ratio`, and $D$ is the block's `delay`. A windowed sinc interpolates between the samples. Up to 40% of
    the lower of the two rates, the signal is accurate to 0.1% and free of aliasing. Samples (..., time) become samples
    (..., time x ratio).

    >>> ls.Resample(1.5).run(np.cos(0.3 * np.arange(100)))[75].round(2), np.cos(0.3 * 50).round(2)
    (np.float64(-0.76), np.float64(-0.76))
    """

    ratio: Annotated[float, about("Output samples for each input sample.", ge=1 / MAX_RATIO, le=MAX_RATIO)] = 1.0

    takes = SAMPLES
    traits = Traits(needs=(BASEBAND,), blind=True)

    @property
    def rate(self) -> Fraction:
        return Fraction(self.ratio).limit_denominator()

    @property
    def _reach(self) -> int:
        return math.ceil(12 / min(self.ratio, 1))

    @property
    def delay(self) -> int:
        return math.ceil(self._reach * self.ratio)

    def describe(self, wire: Wire) -> Wire:
        noise = wire.noise_variance and wire.noise_variance * min(self.ratio, 1)
        return retimed_by(self, wire).but(
            taps=None, pulse=None, channel_span=None, noise_variance=noise, textbook=False
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        lateness = np.full(streams, max(self.delay / self.ratio - self._reach, 0))
        self._resampler = Resampler(1 / self.ratio, 2 * self._reach, min(self.ratio, 1) / 2, lateness, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._resampler(signal)


def resampled(chunks: Iterator[np.ndarray], rate: float, new_rate: float) -> Iterator[np.ndarray]:
    """A stream of pieces (channels, time) at another rate, with no delay and the same duration."""
    if rate == new_rate:
        yield from chunks
        return
    resampler, taken, given = Resample(new_rate / rate), 0, 0
    for chunk in chunks:
        output = feed(resampler, chunk)
        yield output[:, max(resampler.delay - given, 0) :]
        taken, given = taken + chunk.shape[1], given + output.shape[1]
    end = resampler.delay + math.ceil(taken * new_rate / rate) - given
    yield resampler.flush()[:, max(resampler.delay - given, 0) : end]


def whole_samples_per_symbol(block: Block) -> int:
    """What `block` was given on its port `samples_per_symbol`, which must be whole."""
    samples = block.told.samples_per_symbol
    if samples.denominator != 1:
        raise LinksimError(
            f"{block.label} needs a whole number of samples per symbol, not {samples}; resample before it"
        )
    return int(samples)


def leaves_peak(block: Block) -> bool:
    """Whether `block` keeps other samples than those of the response's peak."""
    return isinstance(block, Decimator) and block._main != block.told.signal_delay
