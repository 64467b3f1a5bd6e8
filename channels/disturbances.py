"""Noise that is not white or not Gaussian, and other transmitters."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from channels.awgn import AWGN
from channels.fading import Fading
from channels.fir import RESPONSE
from channels.imitation import Imitation, is_imitable
from channels.offsets import Shifted
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.oscillator import Oscillator, complex_type
from linksim.core.parameters import about
from linksim.core.random import Seed
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, seed_of, wire_at
from linksim.core.units import only_one
from linksim.core.wire import Wire, impaired


class ColoredNoise(AWGN, name="colored_noise"):
    r"""Add coloured Gaussian noise, made by filtering white noise.

    Give the filter as `taps`, or give the `correlation` $\rho$ for noise $w$ of variance $\sigma^2$ with

    $$
    E[w[n + k] w^*[n]] = \sigma^2 \rho^{|k|}
    $$

    The level is set as for `awgn`, by the total variance. So $N_0$ is the mean density over the band. A receiver with
    perfect channel knowledge also knows the noise's spectrum. Samples (..., time) keep their shape.

    >>> noise = ls.ColoredNoise(0.9, snr_db=0, seed=1)(np.zeros(100_000))
    >>> round(float(np.mean(noise[1:] * noise[:-1])), 1)
    0.9
    """

    correlation: Annotated[float | None, about("Correlation of successive noise samples.", ge=-0.999, le=0.999)] = None
    taps: Annotated[Any, RESPONSE, about("The filter that colours the noise; its gain does not matter.")] = None

    def check(self) -> None:
        super().check()
        if not only_one(self, "correlation", "taps"):
            raise LinksimError("colored_noise needs correlation, such as 0.9, or the taps of a filter")

    @cached_property
    def _taps(self) -> np.ndarray:
        taps, pole = self.taps, self.correlation or 0.0
        if taps is None:
            taps = pole ** np.arange(math.ceil(-9 / math.log(abs(pole))) + 1 if pole else 1)
        return taps / np.linalg.norm(taps)

    def describe(self, wire: Wire) -> Wire:
        if np.iscomplexobj(self._taps) and not wire.is_complex:
            raise LinksimError("complex taps make complex noise, but the signal is real; use real taps")
        return super().describe(wire).but(textbook=False, is_colored=True)

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._filter = StreamingFilter(self._taps, streams, dtype)
        self.process(np.zeros((streams, len(self._taps) - 1), dtype))  # It begins in its steady state.

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal + self._filter(super().process(np.zeros_like(signal)))


class ImpulsiveNoise(Block, name="impulsive_noise"):
    """Add short bursts of strong Gaussian noise at random times.

    $$
    y[n] = x[n] + b[n] w[n]
    $$

    The gate $b[n]$ is 1 during an impulse and 0 otherwise. An impulse begins at each sample with the given
    `probability`. The Gaussian noise $w$ is `power_db` above the signal's power.

    Together with `awgn`, this is Bernoulli-Gaussian noise. Eb/N0 counts only the `awgn`. Samples (..., time) keep their
    shape.

    >>> int(np.count_nonzero(ls.ImpulsiveNoise(0.01, seed=1)(np.zeros(100_000))) / 500 + 0.5)
    2
    """

    probability: Annotated[float, about("Chance that an impulse begins at a given sample.", ge=0, le=1)] = 0.001
    power_db: Annotated[float, about("An impulse's mean power over the signal's.", ge=-100, le=100)] = 20.0
    length: Annotated[int, about("Samples that one impulse lasts.", ge=1, le=1_000_000)] = 1
    seed: Seed = None

    takes = SAMPLES
    ports = ("power",)

    def describe(self, wire: Wire) -> Wire:
        return impaired(wire) if self.probability else wire

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._deviation = math.sqrt(self.told.power * 10 ** (self.power_db / 10) / (2 if dtype.kind == "c" else 1))
        self._onsets = self.random.uniform(self.length - 1) < self.probability

    def process(self, signal: np.ndarray) -> np.ndarray:
        onsets = np.concatenate([self._onsets, self.random.uniform(signal.shape[1]) < self.probability], axis=1)
        self._onsets, totals = onsets[:, signal.shape[1] :], np.pad(np.cumsum(onsets, axis=1), ((0, 0), (1, 0)))
        is_hit = totals[:, self.length :] > totals[:, : signal.shape[1]]
        return np.where(is_hit, self.random.add_noise(signal, self._deviation), signal)


class Interferer(Shifted, name="interferer"):
    r"""Add co-channel or adjacent-channel interference from another transmitter.

    $$
    y[n] = x[n] + g u[n] e^{j (2 \pi f n + \theta)}
    $$

    The gain $g$ puts the interferer `sir_db` below the signal's mean power, and $f$ is its frequency offset in cycles
    per sample. Each stream gets its own phase $\theta$ and its own timing. Eb/N0 does not count the interferer.

    For "modulated", $u$ comes from a copy of this link's transmitter, with other bits; outside a link, pass
    `transmitter`. For "tone", $u$ is 1. On a real signal the interferer is real too. Samples (..., time) keep their
    shape.

    >>> added = ls.Interferer(sir_db=20, seed=1)(np.zeros(1000, complex), transmitter=ls.PSK(4))
    >>> np.abs(added[:2]).round(3)
    array([0.1, 0.1])
    """

    sir_db: Annotated[float, about("Signal power over the interferer's.", ge=-100, le=200)] = 10.0
    kind: Annotated[Literal["modulated", "tone"], about("A modulated signal, or a bare carrier.")] = "modulated"
    doppler: Annotated[
        float | None, about("Gives it flat Rayleigh fading, in cycles per sample; 0 for block fading.", ge=0, le=0.25)
    ] = None
    seed: Seed = None

    ports = (*Shifted.ports, "power", "transmitter")

    def describe(self, wire: Wire) -> Wire:
        if self.kind == "modulated" and not is_imitable(self.told.transmitter):
            raise LinksimError(
                'it has no transmitter to copy; use kind = "tone", or on its own, call it with transmitter=ls.PSK(4)'
            )
        if wire.carrier and self.kind == "modulated" and (self._frequency or self.doppler is not None):
            raise LinksimError("an offset or fading needs the signal at baseband; list interferer before upconvert")
        return impaired(wire)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._gains = np.exp(2j * np.pi * self.random.uniform(1)) * math.sqrt(
            self.told.power * 10 ** (-self.sir_db / 10)
        )
        self._oscillator = Oscillator(self._frequency + (wire_at(self).carrier or 0) * (self.kind == "tone"), dtype)
        self._source = self._fader = None
        if self.kind == "modulated":
            stagger = int(128 * self.told.samples_per_symbol)
            self._source = Imitation(self.told.transmitter, self.random, np.finfo(dtype).dtype.type, stagger)
        if self.doppler is not None:
            self._fader = Fading(doppler=self.doppler).reset(*seed_of(self))

    def process(self, signal: np.ndarray) -> np.ndarray:
        sent = np.ones(signal.shape, signal.real.dtype) if self._source is None else self._source(signal.shape[1])
        is_plain = self._source is not None and not (self._frequency or self._fader or np.iscomplexobj(sent))
        if is_plain and not np.iscomplexobj(signal):  # A real channel has no phase to draw.
            return signal + sent * np.abs(self._gains).astype(signal.dtype)
        added = sent * self._oscillator(signal.shape[1]) * self._gains.astype(complex_type(signal.dtype))
        added = added if self._fader is None else feed(self._fader, added)
        return signal + (added if np.iscomplexobj(signal) else 2**0.5 * added.real)
