"""Base of the equalizers that work from a model of the channel: known, estimated or tracked."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from equalizers.feeding import AfterTraining, WithTaps
from equalizers.prepared import MAX_CHANNEL_LENGTH, Detector, PreparedEqualizer
from linksim.core.errors import LinksimError, plain_name
from linksim.core.moving_taps import MovingTaps, TapReader
from linksim.core.parameters import Parameter, Parsed, about, by_parameter, file_name
from linksim.core.streaming import wire_at
from linksim.core.traits import SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire, noise_correlation_of
from linksim.estimation import tracking
from linksim.estimation.channel import ChannelEstimator, Method

Channel = Annotated[
    Literal["known", "estimated", "tracked"],
    about("Perfect channel knowledge; one estimate from the training; or tracking, on training and then decisions."),
]
_TAP_COUNT = Parameter("it", Annotated[int, about("", ge=1, le=MAX_CHANNEL_LENGTH)], 1)
_TRACKER_SETTINGS = ("tracker", "tracker_step", "tracker_forgetting", "tracker_doppler")


def _parse_length(value: Any) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "bic":
        return "bic"
    return _TAP_COUNT.check(value)


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    return {"channel": "tracked"} if any(given.get(name) is not None for name in _TRACKER_SETTINGS) else {}


def _untracked(cls: Any, given: dict[str, Any]) -> dict[str, Any]:
    if any(plain_name(key) in _TRACKER_SETTINGS or str(value) == "tracked" for key, value in given.items()):
        name = file_name(cls) or "it"
        raise LinksimError(f"{name} makes no decisions that a tracker could learn from; use mlse or mmse_dfe")
    return by_parameter(cls, given)


class ModelBasedEqualizer(PreparedEqualizer, implies=_implied):
    """Gets the taps, and takes the training symbols' interference out, so that its detector sees a channel at rest."""

    _: KW_ONLY
    channel: Channel = "known"
    channel_length: Annotated[
        Any,
        Parsed(_parse_length, f"a whole number up to {MAX_CHANNEL_LENGTH}, or 'bic' to choose it in each frame"),
        about("Taps to model, around the main path. Default: as many as the channel has."),
    ] = None
    estimator: Annotated[Method, about("How the taps are estimated.")] = "least_squares"
    tracker: Annotated[
        tracking.Method | None, about('How the taps are tracked; it implies channel = "tracked". Default: kalman.')
    ] = None
    tracker_step: tracking.Step = None
    tracker_forgetting: tracking.Forgetting = None
    tracker_doppler: tracking.Doppler = None

    _uses_noise = False

    @property
    def traits(self) -> Traits:
        return super().traits.but(needs=(SYMBOLS, WHITE_NOISE))

    @property
    def _latency(self) -> int:
        """Samples by which the detector's output lags the first tap."""
        raise NotImplementedError

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        """A streaming detector for `taps` (1 or streams, length). Time-varying taps come with each chunk instead."""
        raise NotImplementedError

    def _tracking_detector(self, head: np.ndarray) -> Detector:
        """A streaming detector that has learnt from the training period's samples, `head`."""
        raise NotImplementedError

    @property
    def _longest_model(self) -> int:
        """The most taps that BIC may choose."""
        return 32

    def check(self) -> None:
        if self.channel != "estimated" and (self.channel_length == "bic" or self.estimator != "least_squares"):
            name = "channel_length = 'bic'" if self.channel_length == "bic" else "estimator"
            raise LinksimError(f'{name} applies to an estimate; remove it, or set channel = "estimated"')
        if self.channel != "tracked" and any(getattr(self, name) is not None for name in _TRACKER_SETTINGS):
            raise LinksimError(f'a tracker does not go with channel = "{self.channel}"; remove one of them')
        _ = self._tracker

    @property
    def ports(self) -> tuple[str, ...]:
        if self.channel == "known":
            return (*self._port_names, "taps", "moving_taps", *["noise_variance"] * self._uses_noise)
        if self.channel == "tracked":
            return (*self._port_names, "power", "noise_variance", "doppler")
        return tuple(port for port in self._port_names if port != "channel_span" or self.channel_length != "bic")

    @property
    def _moving_taps(self) -> MovingTaps | None:
        """The true channel, unless it is one fixed set of taps."""
        return self.told.moving_taps

    @property
    def _is_fixed(self) -> bool:
        """Whether all streams share one known set of taps."""
        return self.channel == "known" and self._moving_taps is None

    @property
    def _moves(self) -> bool:
        """Whether the model changes from sample to sample."""
        moving = self._moving_taps
        return self.channel == "tracked" or (moving is not None and not moving.is_static)

    @cached_property
    def _window(self) -> tuple[int, int]:
        """The first tap of the model, and their number."""
        if self._moving_taps is None:
            self.require("taps" if self.channel == "known" else "training")
        if self.channel_length == "bic":
            return self._window_of(max(min(self._longest_model, len(self._training) // (2 + self._antennas[1])), 1))
        return self._window_of(self.channel_length or self._shortened())

    def _shortened(self) -> int | None:
        """A length for the model, if it is to leave out the channel's weakest taps."""
        return None

    @property
    def _noise(self) -> float:
        return self.require("noise_variance") if self._uses_noise else 0.0

    @cached_property
    def _known_model(self) -> tuple[np.ndarray, np.ndarray]:
        first, length = self._window
        return np.pad(self.require("taps"), (0, length))[None, first : first + length], np.array([self._noise])

    @cached_property
    def _estimator(self) -> ChannelEstimator:
        return ChannelEstimator(self._sent_training, self._window[1], self.estimator, self.channel_length == "bic")

    @property
    def _tracker(self) -> tracking.Tracker:
        implied: tracking.Method = "lms" if self.tracker_step else "rls" if self.tracker_forgetting else "kalman"
        return tracking.Tracker(
            self.tracker or implied, self.tracker_step, self.tracker_forgetting, self.tracker_doppler
        )

    @cached_property
    def _tracking(self) -> tracking.Tracking:
        return self._tracker.tracking(self._tap_powers(*self._window), self.told.noise_variance, self.told.doppler)

    @property
    def _first_output(self) -> int:
        return self._window[0] + self._latency

    @property
    def _head_length(self) -> int:
        return self._window[0] + len(self._training)

    def describe(self, wire: Wire) -> Wire:
        output = super().describe(wire)
        if self.channel == "known":
            _ = self._known_model if self._is_fixed else self._noise
        else:
            _ = self._estimator if self.channel == "estimated" else self._tracking
        return output

    def advice(self, wire: Wire) -> str:
        if self.channel == "estimated" and (wire.doppler or 0) > 1e-5:
            remedy = '; channel = "tracked" follows it' * ("tracker" in self.parameters)
            return f"{self.label} keeps its first estimate while the channel fades{remedy}"
        if self.channel != "known" and noise_correlation_of(wire, 1) is not None:
            remedy = "list whitening_filter before it, and keep its model short with channel_length"
            return f"{self.label} takes the coloured noise to be white; {remedy}"
        return ""

    @property
    def _true_noise(self) -> np.ndarray:
        """For each stream or for all: the noise, with what the error of an estimate adds to it."""
        if self.channel != "estimated":
            return np.array([wire_at(self).noise_variance or self.told.noise_variance or 0.0])
        return self._measured_noise * (1 + self._antennas[1] * self._window[1] / len(self._training))

    def _open_taps(self, head: np.ndarray) -> TapReader:
        """The true taps, from the model's first tap on."""
        assert self._moving_taps is not None
        reader = self._moving_taps.open(len(head), head.dtype, self._window)
        reader.gains(self._window[0])
        return reader

    def _prepare(self, head: np.ndarray) -> Detector:
        first, length = self._window
        if self.channel == "tracked":
            return self._tracking_detector(head[:, first:])
        if self._moves:
            reader = self._open_taps(head)
            reader.gains(len(self._training))
            detector = self._detector(np.ones((1, length)), np.array([self._noise]))
            return WithTaps(AfterTraining(detector, self._training, length), reader, length)
        if self.channel == "estimated":
            taps, variances = self._estimator(head[:, first:])
            self._measured_noise = variances
        elif self._is_fixed:
            taps, variances = self._known_model
        else:
            taps = self._open_taps(head)(len(self._training) + 1)[..., -1].astype(np.result_type(head, float))
            variances = np.full(len(taps), self._noise)
        return AfterTraining(self._detector(taps, variances), self._training, length, taps)


class UntrackedEqualizer(ModelBasedEqualizer, without=_TRACKER_SETTINGS, gathers=_untracked):
    """Makes no decisions that a tracker could learn from."""

    _: KW_ONLY
    channel: Annotated[
        Literal["known", "estimated"], about("Perfect channel knowledge, or an estimate from the training.")
    ] = "known"


def model_length(equalizer: ModelBasedEqualizer) -> int:
    """The taps that its model of the channel has."""
    return equalizer._window[1]
