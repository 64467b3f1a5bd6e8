"""Rayleigh and Rice fading on any number of paths."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from channels.antenna_fading import AntennaParameters, MatrixGains, correlation_root, line_matrix
from channels.doppler import SPECTRA, BlockGains, Clock, FilteredGains, ResonantGains
from channels.moving import MatrixFilter, MovingChannel, PathFilter
from channels.profiles import PROFILE_NAMES, Paths, parse_profile, profile_paths
from linksim.core.antennas import antennas_fed
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.interpolation import windowed_sinc
from linksim.core.moving_taps import Gains, MovingTaps
from linksim.core.numbers import parse_reals
from linksim.core.oscillator import complex_type, tone
from linksim.core.parameters import Parsed, about
from linksim.core.random import RandomStreams, Seed, derive_seed
from linksim.core.streaming import fresh_random, seed_of, wire_at
from linksim.core.traits import Traits
from linksim.core.units import SampleRate, only_one, sample_rate_of
from linksim.core.wire import Wire

MAX_PATHS = 256
MAX_DELAY = 8192
MAX_GAINS = 16384  # Paths times pairs of antennas.
_LIGHT_KMH = 299_792_458 * 3.6
_FOREVER = 1 << 60


def _path_values(low: float, high: float) -> Parsed:
    return Parsed(lambda value: parse_reals(value, low, high, MAX_PATHS), f"a list of numbers from {low:g} to {high:g}")


def _parse_spectrum(value: Any) -> str | list[str]:
    if isinstance(value, list | tuple):
        return [match_name("spectrum", name, SPECTRA) for name in value]
    return match_name("spectrum", value, SPECTRA)


class Fading(MovingChannel, AntennaParameters, name="fading"):
    r"""A time-varying multipath channel with Rayleigh or Rice fading.

    $$
    y[n] = \sum_p \sqrt{P_p} g_p[n] x(n - \tau_p)
    $$

    Path $p$ has the delay $\tau_p$ in samples, the mean power $P_p$, and an independent random gain $g_p$ of unit
    power. Give the paths as `delays` and `powers_db`, or name a standard `profile`. The mean powers are scaled to sum
    to 1; a single frame is never normalised.

    Without a Doppler shift this is block fading: each stream, and so each frame of a sweep, draws its gains once. A
    fractional delay is made with a windowed sinc, which may delay all paths by up to 3 more samples.

    Samples (..., time) become complex samples (..., time). `true_taps` returns the taps $h[k, n]$ of
    $y[n] = \sum_k h[k, n] x[n - k]$.

    With $N_t$ `transmit_antennas` or several `receive_antennas`, each path's gain is a matrix (receive, transmit):

    $$
    G_p = \frac{1}{\sqrt{N_t (K + 1)}} \left( \sqrt{K} e^{j \phi} L + R_r^{1/2} W (R_t^{1/2})^T \right)
    $$

    $W$ has independent Rayleigh entries, $K$ is the path's `k_factor`, $L$ is `line_of_sight`, and $\phi$ is a random
    phase. $R_r$ and $R_t$ are the correlation matrices of the Kronecker model. A number $\rho$ stands for
    $R_{ij} = \rho^{i - j}$, for $i \ge j$. Each receive antenna gets the mean power that one transmit antenna is fed.
    Samples (transmit, time) then become samples (receive, time), and streams go on an axis before these.

    >>> channel = ls.Fading(delays=[0, 1], powers_db=[0, -3], doppler=0.001, seed=1)
    >>> channel.delay_profile.round(2), channel.true_taps(5000).shape
    (array([0.67, 0.33]), (2, 5000))
    >>> ls.Fading(profile="tu6", sample_rate_hz=270833, speed_kmh=50, carrier_hz=900e6)(np.ones(10)).dtype
    dtype('complex128')
    """

    delays: Annotated[Any, _path_values(0, MAX_DELAY), about("Path delays in samples. Default: 0, 1, 2...")] = None
    powers_db: Annotated[Any, _path_values(-200, 200), about("Mean path powers. Default: all equal.")] = None
    doppler: Annotated[float | None, about("The largest Doppler shift, in cycles per sample.", ge=0, le=0.25)] = None
    profile: Annotated[
        Any, Parsed(parse_profile, f"one of {', '.join(PROFILE_NAMES)}"), about("A standard's paths and spectra.")
    ] = None
    sample_rate_hz: SampleRate = None
    doppler_hz: Annotated[float | None, about("The largest Doppler shift.", ge=0)] = None
    speed_kmh: Annotated[float | None, about("With carrier_hz, gives the Doppler shift.", ge=0)] = None
    carrier_hz: Annotated[float | None, about("The radio frequency, for speed_kmh.", ge=1e5)] = None
    delays_s: Annotated[Any, _path_values(0, 100), about("Path delays in seconds.")] = None
    delay_spread_s: Annotated[float | None, about("The rms delay spread of a tdl profile.", gt=0, le=1)] = None
    spectrum: Annotated[
        Any,
        Parsed(_parse_spectrum, f"one of {', '.join(SPECTRA)}, or a list with one for each path"),
        about("The Doppler spectrum. Default: jakes, or the profile's."),
    ] = None
    k_factor: Annotated[
        Any,
        _path_values(0, 1e4),
        about("Rice's K, line of sight over scattered power (not in dB): for the first path, or for each."),
    ] = None
    line_doppler: Annotated[
        float | None,
        about("Doppler shift of the line of sight, over the largest shift. Default: 0, or the profile's.", ge=-1, le=1),
    ] = None
    block_length: Annotated[
        int | None, about("Draw new gains every so many samples; 1 makes each sample independent.", ge=1, le=1 << 40)
    ] = None
    interpolation_taps: Annotated[int, about("Length of the sinc for a delay between samples.", ge=2, le=128)] = 8
    seed: Seed = None

    ports = ("sample_rate_hz", "samples_per_symbol")

    def check(self) -> None:
        only_one(self, "profile", "delays", "delays_s")
        only_one(self, "profile", "powers_db")
        motion = only_one(self, "doppler", "doppler_hz", "speed_kmh", "block_length")
        if (self.speed_kmh is None) != (self.carrier_hz is None):
            raise LinksimError("speed_kmh and carrier_hz give the Doppler shift together; give both or neither")
        if str(self.profile).startswith("hf") and (self.doppler_hz is not None or self.spectrum is not None):
            raise LinksimError(
                f"{self.profile} brings its own Doppler spectrum; remove doppler_hz and spectrum. For another spread, "
                'give delays_s, spectrum = "gaussian", and doppler_hz = 0.707 times the spread'
            )
        if self.spectrum is not None and motion in (None, "block_length"):
            raise LinksimError("spectrum shapes a Doppler shift, but there is none; add doppler, or remove spectrum")
        if (self.delay_spread_s is not None) != str(self.profile).startswith("tdl"):
            raise LinksimError("the tdl profiles need delay_spread_s, such as 100e-9, and only they take it")
        if self.delays is not None and 0 < self.delays.max() < 1e-3:
            raise LinksimError("delays are in samples, but these look like seconds; give them as delays_s")
        _ = self._paths
        if self.line_of_sight is not None and not self._paths.k_factors.any():
            raise LinksimError("line_of_sight shapes Rice's line of sight, but there is none; add k_factor")
        correlation_root("receive_correlation", self.receive_correlation, self.receive_antennas or 1)
        if self.transmit_antennas:
            _ = self._matrices

    @property
    def _antennas(self) -> tuple[int, int]:
        return self.receive_antennas or 1, self.transmit_antennas or wire_at(self).antennas

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(mixes_antennas=self._antennas != (1, 1) or wire_at(self).antennas > 1)

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The roots of the two correlation matrices, and the line of sight."""
        receive, transmit = self._antennas
        if (gains := receive * transmit * len(self._paths.delays)) > MAX_GAINS:
            raise LinksimError(f"antennas and paths make {gains} fading gains, and the limit is {MAX_GAINS}; use fewer")
        return (
            correlation_root("receive_correlation", self.receive_correlation, receive),
            correlation_root("transmit_correlation", self.transmit_correlation, transmit),
            line_matrix(self.line_of_sight, self._antennas),
        )

    @cached_property
    def _paths(self) -> Paths:
        """Delays are in seconds if they were given so."""
        if self.profile:
            paths = profile_paths(self.profile, self.delay_spread_s)
        else:
            delays = self.delays if self.delays_s is None else self.delays_s
            count = len(next((part for part in (delays, self.powers_db) if part is not None), [0]))
            powers_db = np.zeros(count) if self.powers_db is None else self.powers_db
            paths = Paths(np.arange(count) if delays is None else delays, powers_db, ["jakes"] * count, np.zeros(count))
        count = len(paths.delays)
        if self.spectrum is not None:
            paths = paths._replace(spectra=[self.spectrum] * count if isinstance(self.spectrum, str) else self.spectrum)
        if self.k_factor is not None:
            paths = paths._replace(k_factors=np.pad(self.k_factor, (0, (count - 1) * (len(self.k_factor) == 1))))
        for name, values in (
            ("powers_db", paths.powers_db),
            ("spectrum", paths.spectra),
            ("k_factor", paths.k_factors),
        ):
            if len(values) != count:
                raise LinksimError(f"there are {count} paths, but {name} has {len(values)} entries; give one for each")
        if "ar" in paths.spectra and set(paths.spectra) != {"ar"}:
            raise LinksimError(f'"ar" must be the spectrum of all paths or of none, not {brief(paths.spectra)}')
        return paths if self.line_doppler is None else paths._replace(line_doppler=self.line_doppler)

    @cached_property
    def _doppler(self) -> float:
        """In cycles per sample."""
        hertz = self.doppler_hz if self.speed_kmh is None else self.speed_kmh / _LIGHT_KMH * (self.carrier_hz or 0)
        if hertz is None and self.doppler is None and not self.block_length:
            hertz = self._paths.doppler_hz
        doppler = (self.doppler or 0.0) if hertz is None else hertz / sample_rate_of(self, "a Doppler shift in hertz")
        if doppler > 0.25:
            raise LinksimError(
                f"the Doppler shift is {doppler:.3g} of the sample rate, and the limit is 0.25; check the units, "
                "or set block_length = 1 for independent samples"
            )
        return doppler if doppler > 1e-14 else 0.0

    @cached_property
    def _delays(self) -> np.ndarray:
        """In samples."""
        delays = self._paths.delays + 0.0
        if self.profile or self.delays_s is not None:
            delays *= sample_rate_of(self, "a profile" if self.profile else "delays_s")
        if delays.max() > MAX_DELAY:
            raise LinksimError(
                f"the last path is {delays.max():.3g} samples late; the limit is {MAX_DELAY}. Check the units"
            )
        return np.where(np.abs(delays - np.rint(delays)) < 1e-6, np.rint(delays), delays)

    @property
    def _lead(self) -> int:
        """The delay that all paths get, so that the earliest sinc begins at tap 0."""
        between = self._delays[self._delays % 1 > 0]
        return max((self.interpolation_taps - 1) // 2 - int(between.min(initial=MAX_DELAY)), 0)

    @cached_property
    def moving_taps(self) -> MovingTaps:
        delays, lead, reach = self._delays, self._lead, (self.interpolation_taps + 1) // 2
        whole = delays % 1 == 0
        offsets = np.arange(int(delays.max()) + lead + reach + 2) - lead - delays[:, None]
        shapes = np.where(whole[:, None], np.abs(offsets) < 0.5, windowed_sinc(offsets, reach, beta=4))
        # A white signal loses the band edge that the sinc rolls off; an oversampled one has nothing there.
        scales = shapes.sum(axis=1) if self.told.samples_per_symbol >= 2 else np.linalg.norm(shapes, axis=1)
        powers = 10 ** (self._paths.powers_db / 10)
        shapes *= (np.sqrt(powers / powers.sum()) / scales)[:, None]
        shapes = shapes[:, : np.flatnonzero(shapes.any(axis=0))[-1] + 1]
        is_static, statistics = not (self._doppler or self.block_length), self._paths.k_factors
        return MovingTaps(
            self._open_gains if self._antennas == (1, 1) else self._open_matrices,
            shapes + 0j,
            np.ones(len(shapes)),
            is_static,
            k_factors=statistics,
            is_stepped=bool(self.block_length),
            antennas=self._antennas,
        )

    @property
    def _telling_length(self) -> int:
        return int(6 / self._doppler) if self._doppler else 12 * (self.block_length or 100)

    @cached_property
    def _clock(self) -> Clock:
        """Between bursts, it jumps in the guard period."""
        wire = wire_at(self)
        if (schedule := wire.framing.schedule) is None:
            return Clock()
        if "ar" in self._paths.spectra:
            raise LinksimError('the "ar" spectrum cannot skip the time between bursts; use "jakes"')
        length, gap, guard = (int(symbols * wire.samples_per_symbol) for symbols in (schedule.burst, schedule.gap, 2))
        return Clock(length, gap, (guard - wire.signal_delay - wire.preamble) % length)

    def _open_gains(self, streams: int, dtype: np.dtype) -> Gains:
        k_factors = self._paths.k_factors
        return self._independent_gains(self._paths.spectra, np.sqrt(k_factors / (1 + k_factors)), streams, dtype)

    def _open_matrices(self, streams: int, dtype: np.dtype) -> Gains:
        paths, (seed, first) = self._paths, seed_of(self)
        spectra = list(paths.spectra) * math.prod(self._antennas)
        scattered = self._independent_gains(spectra, np.zeros(len(spectra)), streams, dtype)
        random, count = RandomStreams(derive_seed(seed, "line of sight"), streams, first), len(paths.delays)
        phasors: Gains = BlockGains(np.ones(count), self.block_length or _FOREVER, random, complex_type(dtype))
        if self._doppler:
            phasors = _Turning(phasors(1), paths.line_doppler * self._doppler, self._clock)
        return MatrixGains(scattered, phasors if paths.k_factors.any() else None, paths.k_factors, *self._matrices)

    def _independent_gains(self, spectra: list[str], line: np.ndarray, streams: int, dtype: np.dtype) -> Gains:
        """`line` is the amplitude of each gain's line of sight."""
        paths, random, dtype = self._paths, fresh_random(self, streams), complex_type(dtype)
        if not self._doppler:
            return BlockGains(line, self.block_length or _FOREVER, random, dtype)
        if "ar" in paths.spectra:
            scattered: Gains = ResonantGains(len(line), self._doppler, random, dtype)
        else:
            seed, first = seed_of(self)
            numbers = range(first, first + streams)
            scattered = FilteredGains(tuple(spectra), self._doppler, self._clock, seed, numbers, dtype)
        if not line.any():
            return scattered
        phasors = line * np.exp(2j * np.pi * random.uniform(len(line)))
        return _WithLine(scattered, phasors, paths.line_doppler * self._doppler, self._clock)

    def describe(self, wire: Wire) -> Wire:
        doppler = (wire.doppler or 0.0) + self._doppler
        _ = self._clock, self._matrices
        if wire.antennas > 1 and wire.antennas != wire.transmit_antennas and not self.transmit_antennas:
            raise LinksimError(
                f"it follows {wire.antennas} receive antennas; move it before them, or give it transmit_antennas and "
                "receive_antennas"
            )
        return super().describe(wire).but(doppler=doppler, sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)

    def state_bytes(self) -> int:
        return super().state_bytes() + 16_000 * len(self._paths.delays) * math.prod(self._antennas) * bool(
            self._doppler
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        dtype = complex_type(dtype)
        if (transmit := self._antennas[1]) != antennas_fed(self):
            raise LinksimError(
                f"fading has {transmit} transmit antenna(s), but got {antennas_fed(self)}; give the signal as "
                "(transmit, time) or (streams, transmit, time)"
            )
        self._filter: PathFilter | MatrixFilter = (
            MatrixFilter(self.moving_taps, streams, dtype)
            if self.moving_taps.is_matrix
            else PathFilter(self.moving_taps.shapes, self._open_gains(streams, dtype), streams, dtype)
        )

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal)


class _Turning:
    """`phasors` (streams, paths, 1), which turn with the Doppler `shift`."""

    def __init__(self, phasors: np.ndarray, shift: float, clock: Clock) -> None:
        self._phasors, self._shift, self._clock, self._time = phasors, shift, clock, 0

    def __call__(self, count: int) -> np.ndarray:
        times, self._time = self._time + np.arange(count), self._time + count
        return self._phasors * tone(self._shift, self._clock.time_of(times)).astype(self._phasors.dtype)


class _WithLine:
    """Scattered gains, scaled to leave room for each path's line of sight: `phasors` (streams, paths) at time 0."""

    def __init__(self, scattered: Gains, phasors: np.ndarray, shift: float, clock: Clock) -> None:
        self._scattered, self._phasors, self._shift, self._clock, self._time = scattered, phasors, shift, clock, 0

    def __call__(self, count: int) -> np.ndarray:
        gains, self._time = self._scattered(count), self._time + count
        turns = tone(self._shift, self._clock.time_of(np.arange(self._time - count, self._time))).astype(gains.dtype)
        for path in np.flatnonzero(self._phasors[0]):
            gains[:, path] *= float(np.sqrt(1 - abs(self._phasors[0, path]) ** 2))
            gains[:, path] += self._phasors[:, path, None].astype(gains.dtype) * turns
        return gains
