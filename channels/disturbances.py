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
    """Add Gaussian noise that has been through a filter. The level is set as for `awgn`, by its total variance.

    So N0 is its mean density over the band. Give `correlation` for noise with E w[n + k] conj(w[n]) = correlation^|k|
    times the variance, or any filter as `taps`. Receivers that know the channel know its colour too.

    >>> noise = ls.ColoredNoise(0.9, snr_db=0, seed=1)(np.zeros(100_000))
    >>> round(float(np.mean(noise[1:] * noise[:-1])), 1)
    0.9
    """

    correlation: Annotated[float | None, about("Between successive samples.", ge=-0.999, le=0.999)] = None
    taps: Annotated[Any, RESPONSE, about("The filter; its gain does not matter.")] = None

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
    """Add impulses: each sample is hit with `probability`, by Gaussian noise `power_db` above the signal's power.

    With `awgn` beside it, this is Bernoulli-Gaussian noise. Eb/N0 counts the `awgn` alone.

    >>> int(np.count_nonzero(ls.ImpulsiveNoise(0.01, seed=1)(np.zeros(100_000))) / 500 + 0.5)
    2
    """

    probability: Annotated[float, about("That an impulse begins at any one sample.", ge=0, le=1)] = 0.001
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
    """Add another transmitter, `sir_db` below the signal's mean power. Eb/N0 does not count it.

    A "modulated" one is a copy of this link's, with other bits; on its own, tell it `transmitter`. A "tone" is a bare
    carrier. Each stream gets its own phase and timing, and an offset moves it off the channel. On a real signal the
    interferer is real too.

    >>> added = ls.Interferer(sir_db=20, seed=1)(np.zeros(1000, complex), transmitter=ls.PSK(4))
    >>> np.abs(added[:2]).round(3)
    array([0.1, 0.1])
    """

    sir_db: Annotated[float, about("Signal power over the interferer's.", ge=-100, le=200)] = 10.0
    kind: Annotated[Literal["modulated", "tone"], about("What it sends.")] = "modulated"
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
