"""The feed-forward equalizer of a wireline transmitter or receiver."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from equalizers.limited_design import TapLimit, design_within, limits_of, modelled_span
from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.core.noise_color import noise_color, noise_lags
from linksim.core.numbers import NUMBERS, matching_precision, parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import FILTERED, SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire, after_exact_filter
from linksim.modem.resampling import whole_samples_per_symbol

MAX_TAPS = 512
_USUAL_LENGTH = 15
_DESIGN_SETTINGS = ("length", "precursors", "memory", "tap_limit")


class FFE(Role, name="ffe"):
    r"""A feed-forward equalizer with taps a symbol apart, for a transmitter or a receiver.

    $$
    y[n] = \sum_k c[k] x[n - k N]
    $$

    Here $c$ are the `weights`, and $N$ is the number of samples per symbol. Samples (..., time) keep their shape.

    With `taps`, the weights are given, precursors first. A transmitter's driver cannot exceed its swing, so there they
    are scaled down until $\sum_k |c[k]|$ is at most `peak_limit`.

    Without `taps`, it is a receiver's filter, designed with perfect channel knowledge. It makes the cursor 1 and
    minimises the mean square error, but leaves `memory` postcursors to the block behind it. A link sets `memory` and
    `tap_limit` to suit that block: to those of a DFE, to one postcursor for `mlse`, and to none for a timing loop.

    >>> ls.FFE([-0.25, 1.5, -0.25])([1.0, 0.0, 0.0])
    array([-0.125,  0.75 , -0.125])
    >>> ls.FFE(length=4, precursors=0).tell(taps=[1, 0.1], noise_variance=0).weights.round(3)
    array([ 1.   , -0.1  ,  0.01 , -0.001])
    """

    taps: Annotated[
        Any,
        Parsed(lambda values: parse_numbers(values, MAX_TAPS), NUMBERS),
        about("The taps, first in time first. Default: designed."),
    ] = None
    peak_limit: Annotated[
        float | None,
        about("The largest sum of the given taps' magnitudes. Default: 1 in a transmitter, else none.", ge=1e-6),
    ] = None
    length: Annotated[int | None, about(f"Number of taps to design. Default: {_USUAL_LENGTH}.", ge=1, le=MAX_TAPS)] = (
        None
    )
    precursors: Annotated[int | None, about("Designed taps before the main one. Default: the best.", ge=0)] = None
    memory: Annotated[
        int | None, about("Postcursors left to a DFE or MLSE. Default: suits the next block.", ge=0, le=256)
    ] = None
    tap_limit: TapLimit = None

    takes = SAMPLES

    def check(self) -> None:
        designing = [name for name in _DESIGN_SETTINGS if getattr(self, name) is not None]
        if self.taps is not None and designing:
            raise LinksimError(f"{designing[0]} applies to a designed ffe; remove it, or remove taps")
        if self.taps is None and self.peak_limit is not None:
            raise LinksimError("peak_limit applies to given taps; add taps, such as [-0.1, 0.8, -0.1]")
        if (self.precursors or 0) >= (length := self.length or _USUAL_LENGTH):
            raise LinksimError(f"precursors = {self.precursors} leaves no main tap; keep it below length, {length}")

    @property
    def traits(self) -> Traits:
        if self.taps is not None:  # It stays before the sampler, so that a timing loop may follow it.
            return Traits(needs=(FILTERED,), linear=True)
        return Traits(place="receiver", needs=(SYMBOLS,), completes=(WHITE_NOISE,), linear=True)

    @property
    def ports(self) -> tuple[str, ...]:
        return ("samples_per_symbol", *(("taps", "noise_variance", "signal_delay") if self.taps is None else ()))

    @cached_property
    def weights(self) -> np.ndarray:
        """The taps in use, first in time first: shape (taps,)."""
        if self.taps is None:
            return self._design[0]
        limit = self.peak_limit or (1.0 if _is_transmitted(wire_at(self)) else np.inf)
        return self.taps * min(limit / np.abs(self.taps).sum(), 1.0)

    @cached_property
    def _design(self) -> tuple[np.ndarray, int]:
        """The weights, and the cursor's place in the response behind them."""
        wire, length = wire_at(self), self.length or _USUAL_LENGTH
        if wire.moving_taps is not None:
            raise LinksimError("ffe has fixed weights, but this channel fades; use mmse, mmse_dfe or linear")
        stride = whole_samples_per_symbol(self)
        main, phase = divmod(self.told.signal_delay, stride)
        taps = self.require("taps")[phase::stride]
        first, end = modelled_span(taps, main)
        delay = None if self.precursors is None else main - first + self.precursors
        limits = limits_of(self.tap_limit, self.memory or 0)
        color = noise_color(noise_lags(wire.response.noise_steps, length * stride)[::stride])
        model = taps[None, first:end], np.array([self.require("noise_variance")])
        design = design_within(*model, length, -limits, limits, delay, color)
        return design.weights[0], (first + int(design.delays[0])) * stride + phase

    @property
    def delay(self) -> int:
        if self.taps is None:
            return self._design[1] - self.told.signal_delay
        return int(np.argmax(np.abs(self.taps))) * whole_samples_per_symbol(self)

    def describe(self, wire: Wire) -> Wire:
        stride = whole_samples_per_symbol(self)
        response = np.zeros((len(self.weights) - 1) * stride + 1, self.weights.dtype)
        response[::stride] = self.weights
        output = after_exact_filter(wire, response, max(self.delay, 0))
        if self.taps is not None:
            return output
        cursor = self._design[1]
        if stride > 1:
            return output.but(signal_delay=cursor)
        # The taps stay exact. The span tells a trellis which of them to model.
        return output.but(
            signal_delay=cursor, channel_span=(cursor, cursor + 1 + (self.memory or 0)), delay_profile=None
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._weights, self._stride = matching_precision(self.weights, dtype), whole_samples_per_symbol(self)
        self._history = np.zeros((streams, (len(self.weights) - 1) * self._stride), self._weights.dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._history, signal], axis=1)
        self._history = samples[:, signal.shape[1] :].copy()
        return valid_convolution(samples, self._weights, self._stride)


def _is_transmitted(wire: Wire) -> bool:
    """Whether the signal is still plain symbols or pulses, which no channel has filtered or added noise to."""
    if wire.noise_variance or wire.moving_taps is not None:
        return False
    if wire.taps is None:
        return wire.constellation is None
    own = np.trim_zeros(wire.taps)
    pulse = np.ones(1) if wire.pulse is None else np.trim_zeros(wire.pulse)
    return len(own) == len(pulse) and bool(np.allclose(own, pulse, rtol=1e-9, atol=0))
