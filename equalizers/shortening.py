"""The channel-shortening filter, which lets a trellis detector work on a long channel."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from equalizers.design import convolution_matrix, design_wiener, input_covariance
from equalizers.designed import DecisionDelay, Length
from equalizers.fitting import fit_training
from equalizers.trellis_target import for_trellis
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.noise_color import noise_color, noise_lags
from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
from linksim.core.streaming import as_called, wire_at
from linksim.core.traits import FILTERED, WHITE_NOISE, Traits
from linksim.core.wire import Wire, span_of
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.roles.equalizer import Equalizer

_LONGEST_CHANNEL = 4096


class _Shortening(NamedTuple):
    weights: np.ndarray  # (1 or streams, length)
    targets: np.ndarray  # (1 or streams, memory + 1)
    waits: np.ndarray  # The sample at which each filter gives the first symbol.
    errors: np.ndarray  # The variance of all that the target does not explain.


class ShorteningFilter(Equalizer, name="shortening_filter"):
    r"""A filter that shortens a long channel, so that `mlse` or `bcjr` after it needs few states.

    $$
    \min_{w, b, D} \mathrm{E} \left| \sum_k w[k] x[n + D - k] - s[n] - \sum_{k=1}^{m} b[k] s[n - k] \right|^2
    $$

    Here $x$ are the samples, $s$ the symbols, $w$ the `weights`, $D$ the delay, and $m$ is `memory`. The short channel
    that remains is the `target` $(1, b[1], \dots, b[m])$, and a trellis for $M$ points has $M^m$ states. The weights
    are those of an MMSE DFE with $m$ feedback taps, so the error is nearly white if $m$ is large enough.

    That design favours points of low energy. So for PAM and QAM with perfect channel knowledge, filter and target are
    corrected for it. With the channel's full memory, `mlse` behind the filter then equals full MLSE.

    Give the detector the same `channel` as the filter. With `channel = "estimated"`, the weights are fitted to each
    frame's training symbols by least squares, and the output waits for the end of the training.

    On an oversampled signal it is fractionally spaced. Samples (..., symbols x samples per symbol) become samples
    (..., symbols).

    >>> taps = np.convolve([1, 1], 0.7 ** np.arange(30))  # A full trellis would have 4^30 states.
    >>> link = ls.Link(ls.PAM(4), ls.FIR(taps) >> ls.AWGN(), ls.ShorteningFilter(31, memory=2) >> ls.MLSE())
    >>> ls.sweep(link, ebn0_db=25, seed=1, stop={"max_bits": 1e4}).rows[0]["bit_errors"]
    0
    """

    length: Length = 31
    memory: Annotated[int, about("Taps of the shortened channel, besides its first.", ge=0, le=64)] = 2
    channel: Annotated[
        Literal["known", "estimated"], about("Perfect channel knowledge, or a least-squares fit to the training.")
    ] = "known"
    decision_delay: DecisionDelay = None

    @property
    def traits(self) -> Traits:
        return Traits(place="receiver", needs=(FILTERED,), completes=(WHITE_NOISE,))

    @property
    def ports(self) -> tuple[str, ...]:
        own = ("constellation", "taps", "noise_variance") if self.channel == "known" else ("training",)
        return ("signal_delay", "samples_per_symbol", *own)

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self._stride)

    @property
    def delay(self) -> int:
        return self._first_output // self._stride - round(self.told.signal_delay * self.rate)

    @property
    def weights(self) -> np.ndarray:
        """The taps, first tap first: shape (length,), or estimated from several streams, (streams, length)."""
        return self._shown("weights")

    @property
    def target(self) -> np.ndarray:
        """The shortened channel, whose first tap is 1: shape (memory + 1,) or (streams, memory + 1)."""
        return self._shown("targets")

    def _shown(self, name: str) -> np.ndarray:
        if self.channel == "known":
            return getattr(self._known_design, name)[0]
        if "_design" not in vars(self):
            raise LinksimError(f"{self.label} has no {name} until it has seen all the training symbols")
        return as_called(self, getattr(self._design, name))

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self)

    @property
    def _first_output(self) -> int:
        """The sample at which the first symbol comes out."""
        if self.channel == "known":
            return int(self._known_design.waits[0])
        return self.told.signal_delay + self.length - 1 + (len(self.require("training")) - 1) * self._stride

    @cached_property
    def _known_design(self) -> _Shortening:
        if wire_at(self).moving_taps is not None:
            raise LinksimError(
                f'{self.label} has fixed weights, but this channel fades; use channel = "estimated" if it holds '
                "still for a frame, or else reduced_state"
            )
        taps, main = self.require("taps"), self.told.signal_delay
        first, end = span_of(taps)  # A fractionally spaced filter would amplify even a weak tail that was left out.
        if end - first > _LONGEST_CHANNEL:
            raise LinksimError(
                f"the channel has {end - first} taps, and {self.label} can be designed for {_LONGEST_CHANNEL}; "
                'use channel = "estimated"'
            )
        delay = None if self.decision_delay is None else self.decision_delay + main - first
        color = noise_color(noise_lags(wire_at(self).response.noise_steps, self.length + self.memory * self._stride))
        model = taps[None, first:end], np.array([self.require("noise_variance")])
        design = design_wiener(
            *model, self.length, self.memory, delay, self._stride, color[: self.length, : self.length]
        )
        # With points of equal energy the Wiener filter's own metric is the best, as its bias favours no path.
        if self.told.constellation is None or not np.allclose(np.abs(self.told.constellation.points), 1):
            matrix = convolution_matrix(model[0], len(color))[:, :, design.delays[0] % self._stride :: self._stride]
            is_corrected = self.memory and self.told.constellation is not None
            if is_corrected and (best := for_trellis(design, input_covariance(matrix, *model, color)[0])):
                return _Shortening(best[0][None], best[1][None], first + design.delays, np.array([best[2]]))
            design = design.unbiased()
        targets = np.hstack([np.ones((1, 1)), -design.feedback_weights])
        return _Shortening(design.weights, targets, first + design.delays, design.errors)

    def _estimated_design(self, head: np.ndarray) -> _Shortening:
        training, main, length = self.require("training"), self.told.signal_delay, self.length
        searches = self.decision_delay is None
        latest = length - 1 if self.decision_delay is None else self.decision_delay
        fit = fit_training(head, training, (length, self.memory), self._stride, main, latest, searches)
        gains = np.maximum(1 - fit.errors / np.mean(np.abs(training) ** 2), 1e-6)
        forward, feedback = np.split(fit.weights / gains[:, None], [length], axis=1)
        targets = np.hstack([np.ones((len(head), 1)), -feedback])
        return _Shortening(forward, targets, main + fit.delays, fit.errors / gains)

    def check(self) -> None:
        if (self.decision_delay or 0) >= self.length:
            raise LinksimError(
                f"decision_delay = {self.decision_delay} puts the symbol outside the filter; remove it to get the best"
            )

    def describe(self, wire: Wire) -> Wire:
        output = wire.equalized(self.delay, self.rate).but(noise_steps=(), is_colored=False, textbook=False)
        late = output.signal_delay
        output = output.but(channel_span=(late, late + self.memory + 1))
        if self.channel == "estimated":
            if (count := len(self.require("training"))) <= self.length + self.memory:
                raise LinksimError(
                    f"fitting {self.length + self.memory} taps takes more training symbols than that, but there are "
                    f"{count}; raise training"
                )
            return output.but(taps=None, doppler=wire.doppler and wire.doppler * self._stride)
        design = self._known_design
        return output.but(
            taps=np.append(np.zeros(late), design.targets[0]),
            power=float(np.sum(np.abs(design.targets) ** 2)),
            noise_variance=float(design.errors[0]),
        )

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        design = self._known_design if self.channel == "known" else self._design
        return {"weights": design.weights[0], "feedback_weights": -design.targets[0, 1:], "delay": int(design.waits[0])}

    def start(self, streams: int, dtype: np.dtype) -> None:
        known = self._known_design.weights if self.channel == "known" else self.require("training")
        self._head = np.zeros((streams, 0), matching_precision(known, dtype).dtype)
        self._phase = self._first_output % self._stride
        self._filter: StreamingFilter | None = None
        if self.channel == "known":
            self._filter = StreamingFilter(known, streams, self._head.dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        length = signal.shape[1]
        filtered = self._learn(signal) if self._filter is None else self._filter(signal)
        output, self._phase = filtered[:, self._phase :: self._stride], (self._phase - length) % self._stride
        return np.ascontiguousarray(output)

    def _learn(self, signal: np.ndarray) -> np.ndarray:
        """Collect the training period. The filter that it gives then runs from the start, that much late."""
        self._head = np.concatenate([self._head, signal], axis=1)
        head, first = self._head, self._first_output
        if head.shape[1] <= first:
            return np.zeros(signal.shape, head.dtype)
        self._design = self._estimated_design(head[:, : first + 1])
        self._filter = StreamingFilter(self._design.weights, len(head), head.dtype, first - self._design.waits)
        filtered, self._head = self._filter(head), head[:, :0].copy()
        filtered[:, :first] = 0
        return filtered[:, head.shape[1] - signal.shape[1] :]
