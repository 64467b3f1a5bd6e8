"""The state of a running adaptive filter, and the buffers around its kernel."""

import copy
from typing import Any

import numpy as np

from linksim.adaptive.kernel import Taps, run_filter
from linksim.adaptive.lanes import new_tiles, run_lanes
from linksim.adaptive.look_ahead import new_look_ahead, run_ahead
from linksim.adaptive.own_rule import kernel_rule
from linksim.core.errors import DivergenceError
from linksim.core.slicer import make_slicer
from linksim.kernels.simd import VECTOR_BYTES, aligned_zeros, padded_length
from linksim.kernels.tiles import lane_count
from linksim.roles.rule import Rule

_MOST_UNROLLED = 4  # Each row width up to this many vectors gets a kernel of its own.
_FEWEST_AHEAD = 9  # Shorter filters fit one vector, and gain nothing by looking ahead.


class Engine:
    """y = sum_k w[k] x[n - k] + sum_k b[k] d[past], at every `stride`-th sample from sample `wait` on.

    The filter runs `lookahead` samples behind the input, and those count in the level that `normalize` measures.
    """

    def __init__(
        self,
        rule: Rule,
        streams: int,
        dtype: np.dtype,
        initial_weights: np.ndarray,
        *,
        feedback: int = 0,
        stride: int = 1,
        wait: int = 0,
        normalize: bool = False,
        lookahead: int = 0,
        points: np.ndarray | None = None,
        shares_desired: bool = True,
        feedback_limits: np.ndarray | None = None,
    ) -> None:
        forward = len(initial_weights)
        rule = kernel_rule(rule, (forward, feedback), dtype)
        self.dtype = np.result_type(dtype, np.float64) if rule._in_double else dtype
        self._rule, self._wait, self._lookahead = rule, wait + lookahead, lookahead
        shape = (streams, padded_length(forward + feedback, self.dtype))
        weights, regressors, gains = (aligned_zeros(shape, self.dtype) for _ in range(3))
        weights[:, :forward] = initial_weights[::-1]
        mask = aligned_zeros(shape[1:], self.dtype)
        self._one = 1 + 1j if self.dtype.kind == "c" else 1  # Both parts of a sample take the same factor.
        mask[forward : forward + feedback] = self._one
        gains[:, :forward] = 0 if normalize else self._one
        limits = aligned_zeros((0 if feedback_limits is None else shape[1],), self.dtype)
        if feedback_limits is not None:
            limits[:] = np.finfo(self.dtype).max * self._one
            limits[forward : forward + feedback] = feedback_limits[::-1] * self._one
        vectors = mask.nbytes // VECTOR_BYTES
        in_lanes = rule._in_lanes and shares_desired and points is not None and 2 * streams >= lane_count(self.dtype)
        in_lanes = in_lanes and feedback_limits is None
        is_plain = self.dtype.kind == "c" and stride == 1 and not feedback and forward >= _FEWEST_AHEAD
        looks_ahead = rule._looks_ahead and is_plain and streams == 1
        is_unrolled = rule._unrolled and not (in_lanes or looks_ahead) and vectors <= _MOST_UNROLLED
        unrolled = (0,) * vectors if is_unrolled else ()
        outputs = np.zeros(streams, self.dtype)
        self._taps = Taps(weights, regressors, gains, mask, outputs, forward, feedback, stride, unrolled, limits)
        self._loop: tuple[Any, Any] = run_filter, rule._interleave  # The kernel, and what it needs of its own.
        if in_lanes:
            self._loop = run_lanes, new_tiles(self._taps)
        elif looks_ahead:
            self._loop = run_ahead, new_look_ahead(self._taps)
        self._points, self.state = points, rule._state(weights, forward + feedback, points)
        self._slicer = make_slicer(np.array([1.0, -1.0]) if points is None else points, self.dtype)
        self._history = np.zeros((streams, forward - 1 + lookahead), self.dtype)
        self._decisions = np.zeros((streams, forward + feedback), self.dtype)

    @property
    def gains(self) -> np.ndarray:
        """The factor on each stream's input: shape (streams, 1)."""
        gains = self._taps.forward_gains[:, :1].real
        return np.where(gains == 0, 1, gains)

    @property
    def forward_weights(self) -> np.ndarray:
        return self._taps.weights[:, : self._taps.forward][:, ::-1] * self.gains

    @property
    def feedback_weights(self) -> np.ndarray:
        return self._taps.weights[:, self._taps.forward :][:, : self._taps.feedback][:, ::-1].copy()

    def set_forward_weights(self, weights: np.ndarray) -> None:
        """One row for each stream, for the scaled input. The first of a row takes the newest sample."""
        self._taps.weights[:, : self._taps.forward] = weights[:, ::-1]

    def set_feedback_weights(self, weights: np.ndarray) -> None:
        """The first takes the latest decision."""
        self._taps.weights[:, self._taps.forward :][:, : self._taps.feedback] = weights[::-1]

    def adopt_gains(self, other: "Engine") -> None:
        """Scale the input as `other` does, in place of measuring its level."""
        self._taps.forward_gains[:] = other._taps.forward_gains

    def snapshot(self) -> "Engine":
        """A copy to go back to. It shares what running leaves alone."""
        shared = (self._rule, self._slicer, self._points, self._history, self._decisions, self.dtype, self._loop[0])
        return copy.deepcopy(self, {id(own): own for own in shared})

    def restart(self, forward_weights: np.ndarray) -> None:
        """Go on from these weights, as they multiply the input, with the rule's own state as new."""
        taps = self._taps
        taps.weights[:, : taps.forward] = forward_weights[::-1] / self.gains
        self.switch(self._rule)

    def switch(self, rule: Rule) -> None:
        """Go on from the same weights under `rule`, as new. A least-squares rule needs double precision."""
        taps = self._taps
        rule = kernel_rule(rule, (taps.forward, taps.feedback), self.dtype)
        self._rule, self._loop = rule, (run_filter, rule._interleave)
        self._taps = taps._replace(vectors=())
        self.state = rule._state(taps.weights, taps.forward + taps.feedback, self._points)

    def run(
        self, signal: np.ndarray, desired: np.ndarray, adapting: int, level: float = 1.0, zeros: int = 0
    ) -> np.ndarray:
        """The outputs that fall in this chunk, after `zeros` zeros. `level` is the size of a valid output."""
        taps, (streams, length) = self._taps, signal.shape
        skipped = min(self._wait, length)
        count = len(range(self._wait, length, taps.stride))
        padding = np.zeros_like(taps.weights)
        known = np.concatenate([self._history, signal[:, :skipped]], axis=1, dtype=self.dtype)[:, skipped:]
        samples = np.concatenate([known, signal[:, skipped:], padding], axis=1, dtype=self.dtype)
        decisions = self._decisions
        if taps.feedback:
            decisions = np.concatenate([decisions, np.zeros((streams, count), self.dtype), padding], axis=1)
        if count:
            self._set_gains(samples, (count - 1) * taps.stride + taps.forward)
        output = np.empty((streams, zeros + count), self.dtype)
        output[:, :zeros] = 0
        desired = np.require(desired[:, :count], self.dtype, ["C", "W"])
        loop, extra = self._loop
        with self._rule._opened(self.state) as state:
            settings = (taps, state, self._slicer, extra, self._rule._blow_up * level)
            diverged = loop(samples, decisions, desired, adapting, *settings, output, zeros)
        if diverged >= 0:
            power = np.mean(np.abs(samples[diverged, : -padding.shape[1]].astype(complex)) ** 2)
            energy = taps.forward * float(power) * float(self.gains[diverged, 0]) ** 2 + taps.feedback
            raise DivergenceError(f"{self._rule.label} diverged: {self._rule._remedy(energy, self.state)}")
        self._wait += count * taps.stride - length
        self._history = samples[:, length - skipped :][:, : self._history.shape[1]].copy()
        if taps.feedback:
            self._decisions = decisions[:, count : count + self._decisions.shape[1]].copy()
        return output

    def _set_gains(self, samples: np.ndarray, seen: int) -> None:
        """Fix each stream's gain when its filter first sees a nonzero sample; until then it does not matter."""
        taps = self._taps
        for stream in np.flatnonzero(taps.forward_gains[:, 0] == 0):
            first = 0 if samples[stream, : taps.forward].any() else int(np.argmax(samples[stream, :seen] != 0))
            start = -(-max(first - taps.forward + 1, 0) // taps.stride) * taps.stride
            if samples[stream, start : start + taps.forward].any():
                window = samples[stream, start : start + taps.forward + self._lookahead]
                power = np.sum(np.abs(window.astype(complex)) ** 2) / np.count_nonzero(window)
                taps.forward_gains[stream, : taps.forward] = self._one / np.sqrt(power)
