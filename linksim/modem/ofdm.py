"""The OFDM transmitter."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated

import numpy as np
from scipy import fft

from linksim.core import namespace
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups, with_prefix
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.signals import SAMPLES
from linksim.core.units import SampleRate, only_one
from linksim.core.wire import Wire
from linksim.modem.cyclic_prefix import Prefix


class OFDM(Block, name="ofdm"):
    """Put symbols on subcarriers: x[n] = sum_k S[k] e^(j 2 pi k n / N) / sqrt(N), each block with a cyclic prefix.

    Symbols fill the subcarriers from the lowest frequency up. Pilots are fixed pseudo-random QPSK points. Prefix and
    pilots are not charged to Eb, unless `charge_training` is set. Symbols that do not fill a block wait for the next
    call. A link appends `ofdm_receiver`.

    >>> ls.OFDM(4, prefix=1)([1.0, 1.0, 1.0, 1.0]).real.round()
    array([0., 2., 0., 0., 0.])
    """

    subcarriers: Annotated[int, about("The FFT's length N.", ge=2, le=16384)] = 64
    prefix: Prefix = 16
    used: Annotated[
        int | None, about("Subcarriers in use, pilots included. If not all, the centre and the edges stay empty.", ge=2)
    ] = None
    pilot_spacing: Annotated[
        int | None, about("Every so many subcarriers, and on the last, each block has a pilot.", ge=2)
    ] = None
    pilot_period: Annotated[int | None, about("The first of every so many blocks is all pilots.", ge=2, le=256)] = None
    sample_rate_hz: SampleRate = None

    takes = SAMPLES
    _takes_training = False

    def check(self) -> None:
        only_one(self, "pilot_spacing", "pilot_period")
        for name in ("prefix", "used"):
            if (getattr(self, name) or 0) > self.subcarriers:
                raise LinksimError(
                    f"{name} = {getattr(self, name)} exceeds the {self.subcarriers} subcarriers; lower it"
                )
        if self._is_pilot.all():
            raise LinksimError("the pilots leave no room for symbols; use more subcarriers")

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """Of the subcarriers in use, in bins."""
        used = self.used or self.subcarriers
        bins = np.arange(used) - used // 2
        return bins + (bins >= 0) * (used < self.subcarriers)

    @cached_property
    def _is_pilot(self) -> np.ndarray:
        """The pattern that repeats: (blocks, subcarriers in use)."""
        pattern = np.zeros((self.pilot_period or 1, len(self._frequencies)), bool)
        if self.pilot_spacing or self.pilot_period:
            pattern[0, :: self.pilot_spacing or 1] = pattern[0, -1] = True
        return pattern

    @cached_property
    def _pilots(self) -> np.ndarray:
        quadrants = (4 * RandomStreams(derive_seed("pilots"), 1).uniform(int(self._is_pilot.sum()))[0]).astype(int)
        return np.exp(0.5j * np.pi * (quadrants + 0.5))

    @property
    def _symbols_in_period(self) -> int:
        return int(np.sum(~self._is_pilot))

    @property
    def _samples_in_period(self) -> int:
        return len(self._is_pilot) * (self.subcarriers + self.prefix)

    @property
    def _occupancy(self) -> Fraction:
        return Fraction(len(self._frequencies), self.subcarriers)

    @property
    def rate(self) -> Fraction:
        return Fraction(self._samples_in_period, self._symbols_in_period)

    @property
    def _overhead(self) -> Fraction:
        return self.rate * self._occupancy

    def describe(self, wire: Wire) -> Wire:
        if wire.samples_per_symbol != 1 or wire.moving_taps or (wire.taps is not None and wire.taps.tolist() != [1]):
            raise LinksimError("ofdm takes plain symbols; put it straight after the modulator")
        return wire.but(
            transmitter=(*wire.transmitter, self),
            constellation=None,
            training=None,
            taps=np.ones(1),
            channel_span=(0, 1),
            signal_delay=0,
            preamble=0,
            power=wire.power * float(self._occupancy),
            bits_per_sample=wire.bits_per_sample and wire.bits_per_sample * self._occupancy,
            occupancy=float(self._occupancy),
            sample_rate_hz=self.sample_rate_hz,
            is_complex=True,
        )

    def inverse(self) -> list[Block]:
        return [namespace.lookup("OFDMReceiver")()]

    def _backlog(self, length: int) -> int:
        return self._symbols_in_period - 1

    def _output_length(self, length: int) -> int:
        return -(-length // self._symbols_in_period) * self._samples_in_period

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(self._symbols_in_period)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        groups = self._groups(symbols)
        grid = np.zeros((*groups.shape[:2], len(self._is_pilot), self.subcarriers), complex_type(symbols.dtype))
        for chosen, values in ((self._is_pilot, self._pilots), (~self._is_pilot, groups)):
            blocks, places = np.nonzero(chosen)
            grid[:, :, blocks, self._frequencies[places]] = values
        return with_prefix(fft.ifft(grid, norm="ortho") if grid.size else grid, self.prefix)
