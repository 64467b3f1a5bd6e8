"""The OFDM receiver: FFT, channel estimation, and one tap for each subcarrier."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from scipy.special import j0

from equalizers.ofdm_antennas import MatrixEstimator, Subcarriers
from linksim.core.antennas import folded
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.moving_taps import MovingTaps, TapReader, pieces
from linksim.core.noise_color import noise_spectrum
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sender_of, wire_at
from linksim.core.traits import EQUALIZED, SYMBOLS, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire, noise_correlation_of
from linksim.modem.ofdm import LEAST_TRAINING_BLOCKS, OFDM, Grid, grid_of, has_training_blocks
from linksim.modem.ofdm_windows import Windows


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
    them. "mmse" is the Wiener estimate from all pilots of a block, for the channel's delay profile and noise. With no
    pilots, $H$ is estimated once, from the training blocks.

    Samples (..., time) become estimates (..., symbols), from the first symbol on.

    With several antennas it does not divide. It gives $Y$ of each receive antenna, and passes each subcarrier's matrix
    on as `matrix_taps`, for `mrc` or `mimo_detector`. Both estimators then fit the channel's taps to the pilots.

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
        about('How the channel is estimated; it implies channel = "estimated". Default: mmse, but for block pilots.'),
    ] = None

    takes = SAMPLES

    @property
    def traits(self) -> Traits:
        completes = (SYMBOLS,) if self._has_antennas else (SYMBOLS, EQUALIZED)
        return Traits(place="receiver", needs=(SYMBOLS,), completes=completes, mixes_antennas=self._has_antennas)

    @property
    def _has_antennas(self) -> bool:
        return max(wire_at(self).antennas, wire_at(self).transmit_antennas) > 1

    def check(self) -> None:
        if self.estimator and self.channel == "known":
            raise LinksimError('estimator applies to an estimate; remove it, or set channel = "estimated"')

    @property
    def ports(self) -> tuple[str, ...]:
        timing = ("transmitter", "samples_per_symbol", "signal_delay", "channel_span", "delay_profile")
        if self.channel == "known":
            return (*timing, "matrix_taps") if self._has_antennas else (*timing, "taps", "moving_taps")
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
        is_default = self.channel == "estimated" and self.estimator is None and not self._format.pilot_period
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

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self._format, self.told)

    @property
    def _uses_training(self) -> bool:
        """With no pilots, the estimate from the training blocks serves for the whole frame."""
        return self.channel == "estimated" and not self._grid.is_pilot.any()

    @property
    def _is_sounded(self) -> np.ndarray:
        """Which subcarriers the estimate comes from."""
        return self._grid.is_pilot[0] | self._uses_training

    @property
    def _soundings(self) -> int:
        """How many blocks it averages."""
        return self._format.training_blocks if self._uses_training else 1

    @cached_property
    def _known_response(self) -> np.ndarray:
        """Of the channel, or of each of its paths."""
        moving = self._moving_taps
        return self._windows.responses(self.require("taps")[None] if moving is None else moving.shapes)

    @property
    def _moving_taps(self) -> MovingTaps | None:
        return self.require("matrix_taps") if "matrix_taps" in self.ports else self.told.moving_taps

    @cached_property
    def _matrix_estimator(self) -> MatrixEstimator:
        wire = wire_at(self)
        energy = wire.power / self._grid.occupancy
        return MatrixEstimator(self._windows, wire.transmit_antennas, energy, self._noise, self._is_wiener)

    @property
    def _noise(self) -> float:
        return wire_at(self).noise_variance or 1e-2 * wire_at(self).power

    @cached_property
    def _disturbance(self) -> np.ndarray:
        """With several antennas, the variance of all that the matrices do not explain: (blocks, subcarriers)."""
        wire, ages = wire_at(self), np.arange(len(self._grid.is_pilot))[:, None] * self._windows.period
        energy, turn = wire.power / self._grid.occupancy, 2 * np.pi * (wire.doppler or 0.0)
        leaked = min((turn * self._format.subcarriers) ** 2 / 24, 1.0)  # From other subcarriers, for Jakes' spectrum.
        variances = self._noise * self._noise_shape + energy * leaked + np.zeros(self._grid.is_pilot.shape)
        if self.channel == "known":
            return variances
        return variances + self._matrix_estimator.errors + 2 * energy * (1 - j0(turn * ages))

    @cached_property
    def _wiener(self) -> tuple[np.ndarray, np.ndarray]:
        """From the pilots to the taps, and from those to the subcarriers."""
        energy = self.told.power / self._grid.occupancy
        transform = self._windows.expected_paths(energy)
        at_pilots = transform[:, self._is_sounded]
        noise = energy / 100 if self.told.noise_variance is None else max(self.told.noise_variance, 1e-8 * energy)
        return np.linalg.solve(
            at_pilots @ at_pilots.conj().T + noise / self._soundings * np.eye(len(transform)), at_pilots
        ).conj().T, transform

    def describe(self, wire: Wire) -> Wire:
        form = self._format
        if self.told.samples_per_symbol != 1:
            raise LinksimError("ofdm_receiver takes the signal at the rate at which ofdm made it; downsample before it")
        if self._uses_training and not form.training_blocks:
            raise LinksimError(
                "there are no pilots to estimate from; give ofdm a pilot_spacing, a pilot_period or training_blocks"
            )
        if self.channel == "known" and wire.synchronization.free_phase:
            raise LinksimError(
                "the synchronizer before it estimates the channel, and so leaves a phase that the true taps lack; "
                "give both the same channel setting"
            )
        if self.channel == "known":
            _ = self._known_response
        elif self._is_wiener and not self._has_antennas:
            _ = self._wiener
        sent = wire_at(form)
        output = (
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
            .but(variances=(self,), noise_steps=(), is_colored=False, free_phase=False)
        )
        if not self._has_antennas:
            return output
        energy, antennas = float(wire.power / self._grid.occupancy), (wire.antennas, wire.transmit_antennas)
        matrices = MovingTaps(Subcarriers(self), np.ones((1, 1), complex), np.array([energy]), antennas=antennas)
        noise = float(self._disturbance.mean())
        return output.but(taps=None, moving_taps=matrices, power=energy, noise_variance=noise, variances=())

    def advice(self, wire: Wire) -> str:
        form, length = self._format, self._windows.span[1] - self._windows.span[0]
        left = wire.synchronization.impairments - ({"rotation"} if self.channel == "estimated" else set())
        names = ["timing"] * ("timing" in left) + ["carrier"] * bool(left & {"phase", "rotation"})
        if names:
            training = (
                "" if has_training_blocks(self.told) else f", with training_blocks = {LEAST_TRAINING_BLOCKS} in ofdm"
            )
            return f"nothing recovers the {' and the '.join(names)}; ofdm_synchronizer would{training}"
        if length > form.prefix + 1:
            return f"the channel has {length} taps, so blocks overlap; prefix = {length - 1} would do"
        unknowns, spacing = length * wire.transmit_antennas, form.pilot_spacing or 1
        if self.channel == "estimated" and form.subcarriers * self._soundings < spacing * unknowns:
            widest = form.subcarriers // unknowns
            remedy = f"pilot_spacing = {widest} would do" if widest > 1 else "use more subcarriers"
            return f"the pilots lie too far apart for {unknowns} taps; {remedy}"
        if self._uses_training and wire.doppler:
            return "the channel varies in time, but is estimated only at the frame's start; give ofdm a pilot_spacing"
        return ""

    def backlog(self, length: int) -> int:
        return self._windows.start + self._grid.samples_in_period

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        start, training = self._windows.start, self._format.training_blocks * self._windows.period
        self._samples = Groups(self._grid.samples_in_period, start + training)
        self._training = Groups(training, start) if self._uses_training else None
        self._reader = None if self._moving_taps is None else self._moving_taps.open(streams, dtype)
        if self._reader is not None:
            self._reader.gains(start + training)

    def process(self, signal: np.ndarray) -> np.ndarray:
        if self._has_antennas:
            return self._process_antennas(signal)
        parts = zip(*(self._demodulate(piece) for piece in pieces(signal)), strict=True)
        estimates, weights = (np.concatenate(part, axis=1) for part in parts)
        publish(self, weights * (self._noise * self._noise_rise), weights.shape)
        return estimates

    def _process_antennas(self, signal: np.ndarray) -> np.ndarray:
        parts = zip(*(self._with_matrices(piece) for piece in pieces(folded(signal))), strict=True)
        received, matrices = (np.concatenate(part, axis=-1) for part in parts)
        publish(self, matrices, matrices.shape)
        return received.reshape(*signal.shape[:2], received.shape[1])

    def _with_matrices(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The payload's subcarriers (rows, symbols) and their gains (rows, transmit, symbols), for folded antennas."""
        self._learn(signal)
        dtype, periods, shape = (
            complex_type(signal.dtype),
            self._samples(signal),
            (len(signal), wire_at(self).transmit_antennas),
        )
        if not periods.size:
            return np.zeros((len(signal), 0), dtype), np.zeros((*shape, 0), dtype)
        received = self._spectra(periods)
        gains = self._response(received)
        gains = np.broadcast_to(gains.reshape(*shape, *gains.shape[-3:]), (*shape, *received.shape[1:]))
        # This scale makes the noise the same on all subcarriers.
        is_payload = ~self._grid.is_pilot
        scale = np.sqrt(self._disturbance.mean() / self._disturbance[is_payload]).astype(signal.real.dtype)
        return (received[..., is_payload] * scale).reshape(len(signal), -1), (gains[..., is_payload] * scale).reshape(
            *shape, -1
        )

    def _spectra(self, groups: np.ndarray) -> np.ndarray:
        """Of groups of whole blocks: (streams, groups, blocks, subcarriers)."""
        blocks = groups.reshape(*groups.shape[:2], -1, self._windows.period)
        return self._windows.spectra(blocks[..., self._format.prefix :])

    def _learn(self, signal: np.ndarray) -> None:
        if self._training is not None and (groups := self._training(signal)[:, :1]).size:
            received = self._spectra(groups)
            sounded = received / self._grid.training.astype(received.dtype)
            sounded = sounded if self._has_antennas else sounded.mean(axis=2, keepdims=True)
            self._training, self._trained_response = None, self._estimate(sounded)

    def _demodulate(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and by how much the division has raised their noise."""
        self._learn(signal)
        dtype, periods = complex_type(signal.dtype), self._samples(signal)
        if not periods.size:
            return np.zeros((len(signal), 0), dtype), np.zeros((len(signal), 0), signal.real.dtype)
        received = self._spectra(periods)
        response = self._response(received)
        weights = np.broadcast_to(1 / (response.real**2 + response.imag**2 + 1e-30), received.shape)
        estimates, weights = (
            part[:, :, ~self._grid.is_pilot].reshape(len(signal), -1)
            for part in (received * response.conj() * weights, weights * self._noise_shape)
        )
        return estimates, weights

    def _response(self, received: np.ndarray) -> np.ndarray:
        """The channel of the spectra `received`, with any antennas before the periods."""
        if self._uses_training:
            return self._trained_response
        if self.channel == "estimated":
            return self._estimate(received[:, :, :1, self._grid.is_pilot[0]] / self._grid.pilots.astype(received.dtype))
        paths = self._known_response.astype(received.dtype)
        return paths[0] if self._reader is None else self._mean_gains(self._reader, received.shape[1]) @ paths

    def _mean_gains(self, reader: TapReader, periods: int) -> np.ndarray:
        """Of each path in each window of the next so many periods: (streams, periods, blocks, paths)."""
        means = self._windows.mean_gains(reader, periods * len(self._grid.is_pilot))
        return means.reshape(*means.shape[:-2], periods, -1, means.shape[-1])

    @cached_property
    def _noise_rise(self) -> float:
        """An estimate passes some of the pilots' noise on."""
        if self.channel == "known":
            return 1.0
        if self._is_wiener:
            to_taps, to_subcarriers = self._wiener
            return 1 + float(np.vdot(to_taps, to_taps @ (to_subcarriers @ to_subcarriers.conj().T)).real) / (
                to_subcarriers.shape[1] * self._soundings
            )
        spacing = self._format.pilot_spacing
        return 1 + ((2 * spacing - 1) / (3 * spacing) if spacing else 1 / self._soundings)

    def _estimate(self, at_pilots: np.ndarray) -> np.ndarray:
        dtype = at_pilots.dtype
        if self._has_antennas:
            return self._matrix_estimator(at_pilots)
        if self._is_wiener:
            return at_pilots @ self._wiener[0].astype(dtype) @ self._wiener[1].astype(dtype)
        # The main path's own phase ramp goes out first, because a straight line cannot follow it.
        ramp = self._windows.transform(np.array([self.told.signal_delay]))[0].astype(dtype)
        places, level = self._grid.frequencies[self._is_sounded], at_pilots / ramp[self._is_sounded]
        left = np.minimum(np.searchsorted(places, self._grid.frequencies, side="right") - 1, len(places) - 2)
        share = ((self._grid.frequencies - places[left]) / np.diff(places)[left]).astype(level.real.dtype)
        return (level[..., left] * (1 - share) + level[..., left + 1] * share) * ramp
