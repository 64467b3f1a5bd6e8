"""The OFDM transmitter."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from scipy import fft

import linksim as ls
from linksim.core.antennas import antennas_of, folded, unfolded
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups, with_prefix
from linksim.core.oscillator import complex_type
from linksim.core.parameters import Declared, about
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import Traits
from linksim.core.units import SampleRate, only_one
from linksim.core.wire import Wire
from linksim.modem.cyclic_prefix import Prefix

LEAST_TRAINING_BLOCKS = 2  # To synchronise: the difference between them shows the noise.


class Grid(NamedTuple):
    """Where symbols and pilots lie, over one period of the pilots' pattern."""

    frequencies: np.ndarray  # Of the subcarriers in use, in bins.
    is_pilot: np.ndarray  # (blocks, subcarriers in use)
    pilots: np.ndarray
    symbols_in_period: int
    samples_in_period: int
    occupancy: Fraction
    training: np.ndarray  # (training blocks, subcarriers in use)


class _TrainingBlocks(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    training_blocks: Annotated[
        int, about("Blocks of known symbols at the frame's start. ofdm_synchronizer needs 2 or more.", ge=0, le=16)
    ] = 0


class OFDM(Role, _TrainingBlocks, name="ofdm"):
    r"""An OFDM modulator with a cyclic prefix and optional pilots.

    $$
    x[n] = \frac{1}{\sqrt{N}} \sum_k S[k] e^{j 2 \pi k n / N}
    $$

    Here $N$ is `subcarriers`, and $S[k]$ is the symbol on subcarrier $k$. Symbols fill the subcarriers from the lowest
    frequency up. Pilots and training blocks hold fixed pseudo-random QPSK points. They and the prefix do not count in
    Eb, unless `charge_training` is set.

    With $N_t$ transmit antennas, all send pilots and training blocks at once. Antenna $t$ turns pilot $i$ by
    $e^{-j 2 \pi t i / N_t}$, which makes the antennas orthogonal over any $N_t$ neighbouring pilots.

    Symbols (..., time) become samples (..., blocks x (prefix + N)). Symbols that do not fill a block wait for the next
    call. A link appends `ofdm_receiver` to its receivers.

    >>> ls.OFDM(4, prefix=1)([1.0, 1.0, 1.0, 1.0]).real.round()
    array([0., 2., 0., 0., 0.])
    """

    subcarriers: Annotated[int, about("The FFT's length N.", ge=2, le=16384)] = 64
    prefix: Prefix = 16
    used: Annotated[
        int | None, about("Subcarriers in use, pilots included. If not all, the centre and the edges stay empty.", ge=2)
    ] = None
    pilot_spacing: Annotated[
        int | None, about("Comb pilots: one every so many subcarriers, and one on the last.", ge=2)
    ] = None
    pilot_period: Annotated[int | None, about("Block pilots: one block in so many is all pilots.", ge=2, le=256)] = None
    sample_rate_hz: SampleRate = None

    takes = SAMPLES

    @property
    def traits(self) -> Traits:
        symbols = wire_at(self).frame_length
        rate = self.rate + (Fraction(self._training_samples, symbols) if symbols else 0)
        overhead = rate * self._grid.occupancy
        return Traits(place="transmitter", overhead=overhead, training=None, mixes_antennas=wire_at(self).antennas > 1)

    @property
    def _training_samples(self) -> int:
        return self.training_blocks * (self.subcarriers + self.prefix)

    @cached_property
    def _grid(self) -> Grid:
        return grid_of(self)

    def check(self) -> None:
        only_one(self, "pilot_spacing", "pilot_period")
        for name in ("prefix", "used"):
            if (getattr(self, name) or 0) > self.subcarriers:
                raise LinksimError(
                    f"{name} = {getattr(self, name)} exceeds the {self.subcarriers} subcarriers; lower it"
                )
        if self._grid.is_pilot.all():
            raise LinksimError("the pilots leave no room for symbols; use more subcarriers")

    @property
    def rate(self) -> Fraction:
        return Fraction(self._grid.samples_in_period, self._grid.symbols_in_period)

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
            power=wire.power * float(self._grid.occupancy),
            bits_per_sample=wire.bits_per_sample and wire.bits_per_sample * self._grid.occupancy,
            occupancy=float(self._grid.occupancy),
            sample_rate_hz=self.sample_rate_hz,
            is_complex=True,
        )

    def inverse(self) -> list[Block]:
        return [ls.OFDMReceiver()]

    def backlog(self, length: int) -> int:
        return self._grid.symbols_in_period - 1

    def output_length(self, length: int) -> int:
        return self._training_samples - (-length // self._grid.symbols_in_period) * self._grid.samples_in_period

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(self._grid.symbols_in_period)
        antennas = wire_at(self).antennas
        self._unsent = np.array(
            [training_waveform(self, own, antennas) for own in range(antennas)], complex_type(dtype)
        )
        self._pilots = np.tile(self._grid.pilots * antenna_turns(antennas, 1, len(self._grid.pilots)), (streams, 1, 1))

    def process(self, symbols: np.ndarray) -> np.ndarray:
        groups = self._groups(folded(symbols))
        grid = np.zeros((*groups.shape[:2], len(self._grid.is_pilot), self.subcarriers), complex_type(symbols.dtype))
        for chosen, values in ((self._grid.is_pilot, self._pilots), (~self._grid.is_pilot, groups)):
            blocks, places = np.nonzero(chosen)
            grid[:, :, blocks, self._grid.frequencies[places]] = values
        samples = with_prefix(fft.ifft(grid, norm="ortho") if grid.size else grid, self.prefix)
        if self._unsent.size and symbols.size:
            training, self._unsent = np.tile(self._unsent, (len(symbols), 1)), self._unsent[:0]
            samples = np.concatenate([training, samples], axis=1)
        return unfolded(samples, antennas_of(symbols))


def has_training_blocks(wire: Wire) -> bool:
    """Whether the signal begins with enough of them to synchronise."""
    return any(block.parameters.get("training_blocks", 0) >= LEAST_TRAINING_BLOCKS for block in wire.transmitter)


def antenna_turns(antennas: int, blocks: int, count: int) -> np.ndarray:
    """What each transmit antenna multiplies `count` known points of each block by: (antennas, blocks, count)."""
    steps = np.arange(antennas)[:, None, None] * (np.arange(blocks)[:, None] + np.arange(count))
    return np.exp(-2j * np.pi * (steps % antennas) / antennas)


def training_waveform(ofdm: OFDM, antenna: int = 0, antennas: int = 1) -> np.ndarray:
    """The samples of the training blocks, with their prefixes."""
    if not ofdm.training_blocks:
        return np.zeros(0, complex)
    grid, spectra = grid_of(ofdm), np.zeros((1, ofdm.training_blocks, ofdm.subcarriers), complex)
    spectra[..., grid.frequencies] = grid.training * antenna_turns(antennas, *grid.training.shape)[antenna]
    return with_prefix(fft.ifft(spectra, norm="ortho"), ofdm.prefix)[0]


def _known_points(purpose: str, count: int) -> np.ndarray:
    quadrants = (4 * RandomStreams(derive_seed(purpose), 1).uniform(count)[0]).astype(int)
    return np.exp(0.5j * np.pi * (quadrants + 0.5))


def grid_of(ofdm: OFDM) -> Grid:
    used = ofdm.used or ofdm.subcarriers
    bins = np.arange(used) - used // 2
    is_pilot = np.zeros((ofdm.pilot_period or 1, used), bool)
    if ofdm.pilot_spacing or ofdm.pilot_period:
        is_pilot[0, :: ofdm.pilot_spacing or 1] = is_pilot[0, -1] = True
    return Grid(
        frequencies=bins + (bins >= 0) * (used < ofdm.subcarriers),
        is_pilot=is_pilot,
        pilots=_known_points("pilots", int(is_pilot.sum())),
        symbols_in_period=int(np.sum(~is_pilot)),
        samples_in_period=len(is_pilot) * (ofdm.subcarriers + ofdm.prefix),
        occupancy=Fraction(used, ofdm.subcarriers),
        training=_known_points("training blocks", ofdm.training_blocks * used).reshape(-1, used),
    )
