"""The OFDM receiver: FFT, channel estimation, and one tap for each subcarrier."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from scipy import fft

from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.moving_taps import TapReader, pieces
from linksim.core.noise_color import noise_spectrum
from linksim.core.oscillator import complex_type, tone
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sender_of, wire_at
from linksim.core.traits import EQUALIZED, SYMBOLS, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire, noise_correlation_of, strongest_run
from linksim.modem.ofdm import OFDM, Grid, grid_of

_MOST_VALUES = 1 << 24


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    return {"channel": "estimated"} if given.get("estimator") else {}


class OFDMReceiver(Role, name="ofdm_receiver", implies=_implied):
    """Demodulate OFDM, and equalize each subcarrier with one tap.

    $$
    S[k] = Y[k] / H[k]
    $$

    Here $Y$ is the FFT of a block without its prefix, $H$ is the channel's frequency response, and $S$ are the symbol
    estimates. With perfect channel knowledge, a time-varying channel is averaged over the block.

    $H$ can also be estimated from the pilots. "least_squares" divides by the pilots and interpolates linearly between
    them. "mmse" is the Wiener estimate from all pilots of a block, for the channel's delay profile and noise.

    Samples (..., time) become estimates (..., symbols), from the first symbol on.

    >>> chain = ls.QAM(16) >> ls.OFDM(64, 8, pilot_spacing=4) >> ls.FIR([1, 0.5j]) >> ls.AWGN(ebn0_db=30, seed=1)
    >>> bits = ls.PRBS(9)(1000)
    >>> bool(((chain >> ls.OFDMReceiver(estimator="mmse") >> ls.Demapper()).run(bits) == bits).all())
    True
    """

    channel: Annotated[
        Literal["known", "estimated"], about("Perfect channel knowledge, or an estimate from the pilots.")
    ] = "known"
    estimator: Annotated[
        Literal["least_squares", "mmse"] | None,
        about('How the channel is estimated; it implies channel = "estimated". Default: mmse with a pilot_spacing.'),
    ] = None

    takes = SAMPLES
    traits = Traits(place="receiver", needs=(SYMBOLS,), completes=(SYMBOLS, EQUALIZED))

    def check(self) -> None:
        if self.estimator and self.channel == "known":
            raise LinksimError('estimator applies to an estimate; remove it, or set channel = "estimated"')

    @property
    def ports(self) -> tuple[str, ...]:
        timing = ("transmitter", "samples_per_symbol", "signal_delay", "channel_span", "delay_profile")
        if self.channel == "known":
            return (*timing, "taps", "moving_taps")
        return (*timing, "noise_variance", "power", "doppler") if self.estimator != "least_squares" else timing

    @cached_property
    def _format(self) -> OFDM:
        return sender_of(self, OFDM)

    @cached_property
    def _grid(self) -> Grid:
        return grid_of(self._format)

    @property
    def _is_wiener(self) -> bool:
        """A straight line between pilots cannot follow echoes that come late, and leaves an error floor."""
        is_default = self.channel == "estimated" and self.estimator is None and bool(self._format.pilot_spacing)
        return is_default or self.estimator == "mmse"

    @cached_property
    def _noise_shape(self) -> np.ndarray:
        """Each subcarrier's share of coloured noise."""
        lags = noise_correlation_of(wire_at(self), self._format.subcarriers)
        return (
            np.ones(1, np.float32) if lags is None else noise_spectrum(lags)[self._grid.frequencies].astype(np.float32)
        )

    @property
    def rate(self) -> Fraction:
        return 1 / self._format.rate

    @property
    def delay(self) -> int:
        return -round(self.told.signal_delay * self.rate)

    @property
    def _span(self) -> tuple[int, int]:
        return self.told.channel_span or (self.told.signal_delay, self.told.signal_delay + self._format.prefix + 1)

    @cached_property
    def _start(self) -> int:
        """The tap from which the prefix covers the channel. Room to spare is shared between both ends."""
        (first, end), room = self._span, self._format.prefix + 1
        if end - first <= room:
            return max(first - (room - end + first) // 2, 0)
        powers = self.told.response.tap_powers if self.told.delay_profile is None else self.told.delay_profile
        return max(first, self.told.signal_delay - room + 1) if powers is None else strongest_run(powers, room)

    def _transform(self, taps: np.ndarray) -> np.ndarray:
        """From the taps of these numbers to the subcarriers."""
        frequencies = self._grid.frequencies / self._format.subcarriers
        if len(taps) * len(frequencies) > _MOST_VALUES:
            raise LinksimError(
                f"{len(taps)} taps times {len(frequencies)} subcarriers exceeds the limit of 2^24; use fewer"
            )
        return tone(-frequencies, (taps - self._start)[:, None])

    @cached_property
    def _known_response(self) -> np.ndarray:
        """Of the channel, or of each of its paths."""
        moving = self.told.moving_taps
        shapes = self.require("taps")[None] if moving is None else moving.shapes
        return shapes @ self._transform(np.arange(shapes.shape[1]))

    @cached_property
    def _wiener(self) -> tuple[np.ndarray, np.ndarray]:
        """From the pilots to the taps, and from those to the subcarriers."""
        taps, profile = np.arange(*self._span), self.told.delay_profile
        # A fixed channel's own delay profile would reveal the true taps.
        powers = np.ones(len(taps)) if profile is None or self.told.doppler is None else profile[taps]
        energy = self.told.power / self._grid.occupancy
        transform = self._transform(taps) * np.sqrt(energy * powers / powers.sum())[:, None]
        at_pilots = transform[:, self._grid.is_pilot[0]]
        noise = energy / 100 if self.told.noise_variance is None else max(self.told.noise_variance, 1e-8 * energy)
        return np.linalg.solve(
            at_pilots @ at_pilots.conj().T + noise * np.eye(len(taps)), at_pilots
        ).conj().T, transform

    def describe(self, wire: Wire) -> Wire:
        form = self._format
        if self.told.samples_per_symbol != 1:
            raise LinksimError("ofdm_receiver takes the signal at the rate at which ofdm made it; downsample before it")
        if self.channel == "estimated" and not self._grid.is_pilot.any():
            raise LinksimError("there are no pilots to estimate from; give ofdm a pilot_spacing or a pilot_period")
        _ = self._known_response if self.channel == "known" else self._wiener if self._is_wiener else None
        sent = wire_at(form)
        return (
            wire.but(
                constellation=sent.constellation,
                training=sent.training,
                signal_delay=0,
                preamble=sent.preamble,
                bits_per_sample=sent.bits_per_sample,
                power=wire.power / self._grid.occupancy,
                occupancy=1.0,
                is_complex=True,
            )
            .equalized(0)
            .but(variances=(self,), noise_steps=(), is_colored=False)
        )

    def advice(self, wire: Wire) -> str:
        form, length = self._format, self._span[1] - self._span[0]
        if length > form.prefix + 1:
            return f"the channel has {length} taps, so blocks overlap; prefix = {length - 1} would do"
        if self.channel == "estimated" and form.subcarriers < (form.pilot_spacing or 1) * length:
            return (
                f"the pilots lie too far apart for {length} taps; pilot_spacing = {form.subcarriers // length} would do"
            )
        return ""

    def backlog(self, length: int) -> int:
        return self._start + self._grid.samples_in_period

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._samples = Groups(self._grid.samples_in_period, self._start)
        self._reader = None if self.told.moving_taps is None else self.told.moving_taps.open(streams, dtype)
        if self._reader is not None:
            self._reader.gains(self._start)

    def process(self, signal: np.ndarray) -> np.ndarray:
        parts = zip(*(self._demodulate(piece) for piece in pieces(signal)), strict=True)
        estimates, weights = (np.concatenate(part, axis=1) for part in parts)
        publish(
            self,
            weights * ((wire_at(self).noise_variance or 1e-2 * wire_at(self).power) * self._noise_rise),
            weights.shape,
        )
        return estimates

    def _windows(self, periods: np.ndarray) -> np.ndarray:
        form = self._format
        return periods.reshape(*periods.shape[:-1], len(self._grid.is_pilot), form.subcarriers + form.prefix)[
            ..., form.prefix :
        ]

    def _demodulate(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and by how much the division has raised their noise."""
        dtype, windows = complex_type(signal.dtype), self._windows(self._samples(signal))
        if not windows.size:
            return np.zeros((len(signal), 0), dtype), np.zeros((len(signal), 0), signal.real.dtype)
        received = fft.fft(windows, norm="ortho")[
            ..., self._grid.frequencies
        ]  # (streams, periods, blocks, subcarriers)
        if self.channel == "estimated":
            response = self._estimate(received[:, :, :1, self._grid.is_pilot[0]] / self._grid.pilots.astype(dtype))
        else:
            paths = self._known_response.astype(dtype)
            response = paths[0] if self._reader is None else self._mean_gains(self._reader, windows.shape[1]) @ paths
        weights = np.broadcast_to(1 / (response.real**2 + response.imag**2 + 1e-30), received.shape)
        estimates, weights = (
            part[:, :, ~self._grid.is_pilot].reshape(len(signal), -1)
            for part in (received * response.conj() * weights, weights * self._noise_shape)
        )
        return estimates, weights

    def _mean_gains(self, reader: TapReader, periods: int) -> np.ndarray:
        """Of each path in each window of the next so many periods: (streams, periods, blocks, paths)."""
        form, gains = self._format, reader.gains(periods * self._grid.samples_in_period)
        shares = np.repeat([0, 1 / form.subcarriers], [form.prefix, form.subcarriers]).astype(gains.dtype)
        means = gains.reshape(len(gains), -1, len(shares)) @ shares  # Much quicker than `mean`.
        return np.moveaxis(means.reshape(*gains.shape[:2], periods, -1), 1, -1)

    @cached_property
    def _noise_rise(self) -> float:
        """An estimate passes some of the pilots' noise on."""
        if self.channel == "known":
            return 1.0
        if self._is_wiener:
            to_taps, to_subcarriers = self._wiener
            return (
                1
                + float(np.vdot(to_taps, to_taps @ (to_subcarriers @ to_subcarriers.conj().T)).real)
                / to_subcarriers.shape[1]
            )
        spacing = self._format.pilot_spacing
        return 1 + ((2 * spacing - 1) / (3 * spacing) if spacing else 1)

    def _estimate(self, at_pilots: np.ndarray) -> np.ndarray:
        dtype = at_pilots.dtype
        if self._is_wiener:
            return at_pilots @ self._wiener[0].astype(dtype) @ self._wiener[1].astype(dtype)
        # The main path's own phase ramp goes out first, because a straight line cannot follow it.
        ramp = self._transform(np.array([self.told.signal_delay]))[0].astype(dtype)
        places, level = self._grid.frequencies[self._grid.is_pilot[0]], at_pilots / ramp[self._grid.is_pilot[0]]
        left = np.minimum(np.searchsorted(places, self._grid.frequencies, side="right") - 1, len(places) - 2)
        share = ((self._grid.frequencies - places[left]) / np.diff(places)[left]).astype(level.real.dtype)
        return (level[..., left] * (1 - share) + level[..., left + 1] * share) * ramp
