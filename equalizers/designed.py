"""Fixed linear equalizers designed from the channel: MMSE and zero forcing."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from equalizers.antenna_counts import separation_advice
from equalizers.design import Design, design_wiener
from equalizers.feeding import WithTaps
from equalizers.limited_design import modelled_span
from equalizers.matrix_design import MatrixDesign, design_matrix_wiener
from equalizers.matrix_filter import MatrixFilter
from equalizers.matrix_model import MatrixModelEqualizer
from equalizers.moving_matrix_wiener import MovingMatrixWiener
from equalizers.moving_wiener import MovingWiener
from equalizers.moving_wiener_lanes import KnownWiener
from equalizers.prepared import Detector
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.noise_color import noise_color
from linksim.core.parameters import about
from linksim.core.streaming import as_called, stream_count, wire_at
from linksim.core.traits import EQUALIZED, WHITE_NOISE, Traits
from linksim.core.variances import latest_of
from linksim.core.wire import Wire, noise_correlation_of

Length = Annotated[int, about("Number of taps.", ge=1, le=1024)]
DecisionDelay = Annotated[int | None, about("Samples by which a decision lags the main path. Default: the best.", ge=0)]


class DesignedEqualizer(MatrixModelEqualizer):
    """Base of the fixed designs."""

    _: KW_ONLY
    decision_delay: DecisionDelay = None

    _uses_noise = _knows_errors = True

    @property
    def traits(self) -> Traits:
        return super().traits.but(completes=(EQUALIZED, WHITE_NOISE), linear=self._is_fixed and not self._sizes[1])

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of forward and feedback taps."""
        return vars(self)["length"], 0

    @property
    def weights(self) -> np.ndarray:
        """The forward taps, first tap first: shape (taps,), or estimated from several streams, (streams, taps).

        With several antennas, (outputs, inputs, taps) takes the place of (taps,).
        """
        return self._part(self._current_design.weights)

    @property
    def _current_design(self) -> Design | MatrixDesign:
        if self._is_fixed:
            return self._known_design
        if self._moves:
            raise LinksimError(
                f"{self.label} has new weights at every sample of a time-varying channel, and keeps none"
            )
        if self._is_matrix and self.channel == "known" and "_design" not in vars(self):
            taps = self.require("matrix_taps").open(1, np.dtype(float), self._window)(1)[..., 0]
            return self._matrix_design_for(taps, np.array([self._noise]))
        if "_design" not in vars(self):
            raise LinksimError(f"{self.label} has no weights until it has seen all the training symbols")
        return self._design

    def _part(self, values: np.ndarray) -> np.ndarray:
        if self._is_fixed:
            return values[0]
        return as_called(self, np.broadcast_to(values, (stream_count(self) or 1, *values.shape[1:])).copy())

    @property
    def _latency(self) -> int:
        if not self._moves:  # The longest that any design needs, so that the delay does not depend on estimates.
            return self._longest_delay
        (forward, feedback), main = self._sizes, self.told.signal_delay - self._window[0]
        usual = (
            forward - 1 + min(max(self._window[1] - 1 - feedback, 0), main) if feedback else (forward - 1) // 2 + main
        )
        return usual if self._fixed_delay is None else self._fixed_delay

    @property
    def _longest_delay(self) -> int:
        return self._sizes[0] + self._window[1] - 2

    def _window_of(self, length: int | None) -> tuple[int, int]:
        """A wireline link runs at error rates where even the weak tails of its response count."""
        if length is not None or not (self._is_fixed and wire_at(self).format.is_in_volts):
            return super()._window_of(length)
        first, end = modelled_span(self.require("taps"), self.told.signal_delay)
        return first, end - first

    @cached_property
    def _fixed_delay(self) -> int | None:
        if self.decision_delay is None:
            return None
        delay = self.decision_delay + self.told.signal_delay - self._window[0]
        if not 0 <= delay <= self._longest_delay:
            raise LinksimError(
                f"decision_delay = {self.decision_delay} puts the symbol outside the filter; remove it to get the best"
            )
        return delay

    @cached_property
    def _known_design(self) -> Design:
        return self._design_for(*self._known_model)

    @cached_property
    def _color(self) -> np.ndarray | None:
        """The noise's covariance over its variance, if it is coloured and the channel is known."""
        lags = noise_correlation_of(wire_at(self), self._sizes[0]) if self.channel == "known" else None
        return None if lags is None else noise_color(lags)

    def _noise_gains(self, weights: np.ndarray) -> np.ndarray:
        axes = (2, 3) if self._is_matrix else 1
        if self._color is None:
            return np.sum(np.abs(weights) ** 2, axis=axes)
        return np.sum(weights @ self._color * weights.conj(), axis=axes).real

    def advice(self, wire: Wire) -> str:
        if self._moves and self._uses_noise and self._color is not None:
            return f"on a time-varying channel, {self.label} takes the coloured noise to be white; mlse would whiten it"
        return separation_advice(self) or super().advice(wire)

    def _design_for(self, taps: np.ndarray, noise_variances: np.ndarray) -> Design:
        noise = noise_variances * self._uses_noise
        return design_wiener(taps, noise, *self._sizes, self._fixed_delay, color=self._color).unbiased()

    def _matrix_design_for(self, taps: np.ndarray, noise_variances: np.ndarray) -> MatrixDesign:
        return design_matrix_wiener(taps, noise_variances, *self._sizes, self._fixed_delay, self._color)

    def describe(self, wire: Wire) -> Wire:
        output = super().describe(wire)
        _ = self._fixed_delay
        if not self._is_fixed:
            return output
        design = self._known_design
        neglected = 0 if self._uses_noise else (wire.noise_variance or 0) * self._noise_gains(design.weights)[0]
        return output.but(noise_variance=float(design.errors[0] + neglected))

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        if self._moves:
            return {}
        design = self._current_design
        delay = self._window[0] + int(design.delays[0])
        return {"weights": design.weights[0], "feedback_weights": design.feedback_weights[0], "delay": delay}

    def state_bytes(self) -> int:
        size = self._longest_delay + self._sizes[1] + 1
        size *= max(self._antennas)
        return 0 if self._is_fixed else 96 * size * (self._window[1] if self._moves else size)

    def _prepare(self, head: np.ndarray) -> Detector:
        if not self._moves or self._is_matrix:
            return super()._prepare(head)
        (first, length), is_tracked = self._window, self.channel == "tracked"
        power = self.told.power if is_tracked else float(self.require("moving_taps").profile.sum())
        noise = (power / 100 if is_tracked and self.told.noise_variance is None else self._noise) * self._uses_noise
        self._designed_noise: Any = max(noise, 1e-9 * power)
        design, points = (self._sizes, self._latency, self._designed_noise), self.told.constellation.points
        wiener: Any = (
            MovingWiener(*design, self._tracking, length, self._training, points, len(head), head.dtype)
            if is_tracked
            else KnownWiener(*design, length, self._training, points, head, power)
        )
        self._moving_variances = wiener.variances
        detector: Detector = wiener if is_tracked else WithTaps(wiener, self._open_taps(head), length)
        detector(head[:, first:])
        return detector

    def _error_variances(self, count: int) -> np.ndarray:
        if self._moves:  # A design that neglects the noise knows only how much it amplifies it.
            scale = 1 if self._uses_noise else max(self._true_noise[0] / self._designed_noise, 1)
            variances = latest_of(self._moving_variances, stream_count(self) * self._antennas[1], count)
            return scale * (
                variances.reshape(stream_count(self), self._antennas[1], count) if self._is_matrix else variances
            )
        neglected = self._true_noise - self._designed_noise
        return (self._design.errors.T + neglected * self._noise_gains(self._design.weights).T).T[..., None]

    def _matrix_detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        noise, points, streams = noise_variances * self._uses_noise, self.told.constellation.points, stream_count(self)
        if not self._moves:
            self._designed_noise = noise
            self._design: Any = self._matrix_design_for(taps, noise)
            return MatrixFilter(self._design, self._latency, points, streams, self._output_type)
        self._designed_noise = max(noise[0], 1e-9 * float(self.require("matrix_taps").profile.sum()))
        design = self._sizes, self._latency, self._designed_noise
        wiener = MovingMatrixWiener(*design, (streams, *taps.shape[1:]), points, self._output_type)
        self._moving_variances = wiener.variances
        return wiener

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        self._designed_noise = noise_variances * self._uses_noise
        self._design = self._known_design if self._is_fixed else self._design_for(taps, noise_variances)
        return StreamingFilter(
            self._design.weights, stream_count(self), self._output_type, self._latency - self._design.delays
        )


class MMSE(DesignedEqualizer, name="mmse"):
    r"""The linear equalizer of minimum mean square error, designed from the channel.

    $$
    y[n] = \sum_k w[k] x[n - k], \quad w^* = (H H^H + \sigma^2 I)^{-1} h_D
    $$

    Here $H$ is the channel's convolution matrix, $h_D$ is its column for the decision delay $D$, and $\sigma^2$ is the
    noise variance. By default it picks the best delay. The output is then scaled to remove the Wiener filter's bias,
    which would shrink a QAM constellation.

    On a time-varying channel, the filter is designed again for every symbol. Samples (..., time) become symbol
    estimates (..., time). With several antennas it has `length` taps on each, and one output for each transmitted
    stream.

    >>> symbols = ls.PAM(4)([0, 0, 1, 0, 0, 1, 1, 1])
    >>> received = np.convolve(symbols, [1, 0.5])
    >>> estimates = ls.MMSE(15).run(received, taps=[1, 0.5], noise_variance=1e-6, constellation=ls.PAM(4))
    >>> (estimates[:4] * np.sqrt(5)).round(2)
    array([ 3., -3.,  1., -1.])
    """

    length: Length = 31


class ZeroForcing(DesignedEqualizer, name="zero_forcing"):
    r"""The linear equalizer that leaves the least intersymbol interference.

    $$
    y[n] = \sum_k w[k] x[n - k], \quad w^* = (H H^H)^{-1} h_D
    $$

    Here $H$ is the channel's convolution matrix, and $h_D$ is its column for the decision delay $D$. This is `MMSE`
    with the noise neglected, so it amplifies the noise at frequencies where the channel is weak. Samples (..., time)
    become symbol estimates (..., time).

    >>> ls.ZeroForcing(12, decision_delay=0).tell(taps=[1, 0.5]).weights[:4].round(3)
    array([ 1.   , -0.5  ,  0.25 , -0.125])
    """

    length: Length = 31

    _uses_noise = False
