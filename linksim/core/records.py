"""The four records that a `Wire` is a view of."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from linksim.core.moving_taps import MovingTaps
from linksim.core.signals import ANY


class Format(NamedTuple):
    """What the samples are."""

    kind: str = ANY
    constellation: Any = None
    transmitter: tuple[Any, ...] = ()
    pulse: np.ndarray | None = None
    pulse_interference: float = 0.0  # The share of the power that the pulse's matched filter leaves on other symbols.
    is_offset: bool = False  # The bits go on the two axes in turn.
    power: float = 1.0
    bits_per_sample: Fraction | None = None
    samples_per_symbol: Fraction = Fraction(1)
    occupancy: float = 1.0
    sample_rate_hz: float | None = None
    bandwidth: float | None = None
    carrier: float | None = None
    precision: type = np.float64
    is_complex: bool = False
    is_in_volts: bool = False  # A wireline driver's waveform, which is sampled with no matched filter.
    antennas: int = 1  # The signals on the wire. Power and noise variance are those of one, and the bits those of all.
    transmit_antennas: int = 1  # The streams of symbols that they carry, until a receiver has gathered them.
    is_superposed: bool = False  # A matrix channel, known or not, has mixed them, and nothing has equalized it.


class Response(NamedTuple):
    """What has happened to the symbols since the modulator."""

    taps: np.ndarray | None = None
    moving_taps: MovingTaps | None = None
    channel_span: tuple[int, int] | None = None
    delay_profile: np.ndarray | None = None  # Only with pulses or fading, whose tails a receiver may neglect.
    doppler: float | None = None
    signal_delay: int = 0
    noise_variance: float | None = None
    noise_steps: tuple[Any, ...] = ()  # See noise_color.py.
    is_colored: bool = False  # Something other than the receive filter has coloured the noise.
    variances: tuple[Any, ...] = ()  # See variances.py.
    textbook: bool = True  # Only symbols, a linear channel and then white noise so far, so theory applies.
    assumed: bool = False  # A block did not say what it does to power and taps.
    matrix_taps: MovingTaps | None = None  # Only in what a block is told. Elsewhere it follows from the taps.

    @property
    def main_tap(self) -> Any:
        """The tap at `signal_delay`; 0 if there is none, or if the taps are unknown."""
        return 0.0 if self.taps is None else self.taps[self.signal_delay :][:1].sum()

    @property
    def tap_powers(self) -> np.ndarray | None:
        if self.moving_taps is not None:
            return self.moving_taps.profile
        return None if self.taps is None else np.abs(self.taps) ** 2


@dataclass(frozen=True)
class Schedule:
    """The stream goes on the air in bursts of `burst` symbols, with `gap` symbols of silence between them."""

    burst: int
    gap: int


class Framing(NamedTuple):
    """How the stream is laid out."""

    frame_length: int | None = None
    code: tuple[Any, ...] = ()
    precoders: tuple[Any, ...] = ()  # Differential encoders, which an equalizer's trellis may include.
    training: np.ndarray | None = None
    known_symbols: np.ndarray | None = None  # With several bursts: from the frame's start, NaN for the payload.
    preamble: int = 0
    schedule: Schedule | None = None
    prior: np.ndarray | None = None
    antenna_training: np.ndarray | None = None  # With several transmit antennas. `training` is then its first row.


class TimingJitter(NamedTuple):
    """What one block adds to each symbol's time, in unit intervals. The taps leave it out."""

    random_ui: float  # The rms value.
    dual_dirac_ui: float  # Plus or minus this.
    sinusoidal_ui: float  # The amplitude.
    cycles_per_symbol: float
    moves_edges: bool  # Those of a rectangular waveform. Otherwise it moves the sampling instants.


class Synchronization(NamedTuple):
    """What a receiver has still to find out."""

    delay_uncertainty: int | None = 0  # None in a recording, where the signal may begin anywhere.
    ambiguity: int = 0  # After a blind receiver: by how many symbols its delay may be off. Its phase may be too.
    free_phase: bool = False  # That phase may be any, and not only one that maps the constellation onto itself.
    # What the taps leave out: "rotation", "phase", "timing", "levels" (a square law has moved them), "other".
    impairments: frozenset[str] = frozenset()
    locked: frozenset[str] = frozenset()  # What a tracking loop keeps steady: "phase" or "gain".
    jitter: tuple[TimingJitter, ...] = ()
