"""The textbook echo canceller: an FIR filter, any update rule, and a detector that stops it."""

import itertools
from typing import Annotated, Literal

import numpy as np

from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import NLMS
from linksim.adaptive.rule import rule_bytes
from linksim.adaptive.structure import (
    MAX_WEIGHTS,
    AdaptiveStructure,
    RuleParameter,
    current_weights,
    first_weights,
    is_frozen,
    rule_of,
)
from linksim.cancellers.base import SoundBlock, require_real, require_sound
from linksim.cancellers.diagnosis import DOUBLE_TALK, NO_CHANGE, PATH_CHANGE, TRIAL_BLOCKS, diagnose, new_diagnosis
from linksim.cancellers.double_talk import CrossCorrelation, Hangover, geigel
from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.core.grouping import Groups
from linksim.core.parameters import about
from linksim.core.streaming import sample_type, stream_count
from linksim.roles.rule import Rule

_BLOCK_S = 0.016
_HANGOVER_S = 0.04
_ACTIVE = 0.002  # Under this share of its peak energy, the far end is too weak to learn from.
_THRESHOLDS = {"geigel": 0.5, "correlation": 0.9}


class TimeDomainCanceller(AdaptiveStructure, SoundBlock, name="time_domain_canceller"):
    r"""The textbook echo canceller, with any update rule and a double-talk detector.

    $$
    e[n] = d[n] - \sum_k w[k] x[n - k]
    $$

    Here $x$ is the far end, $d$ the microphone, and $e$ the output. The `weights` $w$ adapt at every sample. The
    `detector` stops that in double talk, and while the far end is silent:

    - "diagnosis" also recognises a path change, and then restarts the rule from the weights of a fast filter.
    - "geigel" compares peaks, and needs an echo well below the far end.
    - "correlation" uses the normalised cross-correlation.

    Inputs and outputs are those of `EchoCanceller`, of shape (..., time). It works in blocks of 16 ms.

    Source of "diagnosis": Gustafsson, Adaptive Filtering and Change Detection, algorithm 6.1.

    >>> far = np.random.default_rng(1).normal(size=16000)
    >>> canceller = ls.TimeDomainCanceller(256, "pnlms", sample_rate_hz=8000)
    >>> output, decision = canceller(far, ls.LineEcho(delay_s=0.01)(far))
    >>> bool(np.var(output[-4000:]) < 1e-6), int(np.argmax(abs(canceller.weights)))
    (True, 86)
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=16384)] = 512
    rule: RuleParameter = "nlms"
    detector: Annotated[Literal["diagnosis", "geigel", "correlation", "none"], about("The double-talk detector.")] = (
        "diagnosis"
    )
    threshold: Annotated[
        float | None, about("The detector's threshold. Default: 0.5 for geigel, 0.9 for correlation.", gt=0)
    ] = None

    outputs = ("output", "decision")

    def check(self) -> None:
        super().check()
        if rule_of(self).blind:
            raise LinksimError(f"rule = '{rule_of(self).label}' works on a constellation; use nlms, pnlms or rls")
        if rule_bytes(rule_of(self), self.length) > 16 * MAX_WEIGHTS**2:
            raise LinksimError(f"{rule_of(self).label} is too slow for {self.length} taps; give {MAX_WEIGHTS} at most")
        if self.threshold is not None and self.detector not in _THRESHOLDS:
            raise LinksimError(f"threshold belongs to geigel and correlation, but the detector is '{self.detector}'")

    @property
    def tap_counts(self) -> tuple[int, int]:
        return self.length, 0

    @property
    def _block(self) -> int:
        return round(_BLOCK_S * self.sample_rate_hz)

    @property
    def delay(self) -> int:
        return self._block - 1

    @property
    def weights(self) -> np.ndarray:
        """The taps now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        if not stream_count(self):
            return first_weights(self, np.dtype(float))
        return current_weights(self, (stream.engine for stream in self._each))

    @property
    def response(self) -> np.ndarray:
        """The path as it is estimated now: the weights."""
        return self.weights

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_real(self, dtype)
        weights, threshold = first_weights(self, np.dtype(float)), self.threshold or _THRESHOLDS.get(self.detector, 0)
        if np.iscomplexobj(weights):
            raise LinksimError("initial_weights must be real, as sound is")
        self._each = [
            _Stream(rule_of(self), weights, self.detector, threshold, self.sample_rate_hz) for _ in range(streams)
        ]
        self._groups, self._ready = Groups(self._block), np.zeros((2, streams, self.delay), dtype)

    def process(self, far: np.ndarray, microphone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        require_sound(self, far, microphone)
        blocks = self._groups(np.stack([far, microphone], dtype=float))
        for stream, index in np.ndindex(blocks.shape[1:3]):
            blocks[:, stream, index] = self._each[stream](
                blocks[0, stream, index], blocks[1, stream, index], is_frozen(self)
            )
        ready = np.concatenate(
            [self._ready, blocks.reshape(2, stream_count(self), -1)], axis=2, dtype=sample_type(self)
        )
        self._ready = ready[..., far.shape[1] :].copy()
        return ready[0, :, : far.shape[1]], ready[1, :, : far.shape[1]]


class _Stream:
    def __init__(self, rule: Rule, weights: np.ndarray, detector: str, threshold: float, sample_rate_hz: float) -> None:
        self.engine = Engine(rule, 1, weights.dtype, weights)
        self._fast = Engine(NLMS(0.7), 1, weights.dtype, weights)
        self._detector, self._threshold, self._trial = detector, threshold, weights
        self._far, self._far_peak, self._peak, self._blocks = np.zeros(len(weights) - 1), 0.0, 1e-30, 0
        self._hangover, self._diagnosis = Hangover(round(_HANGOVER_S * sample_rate_hz)), new_diagnosis()
        self._correlation = CrossCorrelation(_BLOCK_S * sample_rate_hz, threshold)

    def __call__(self, far: np.ndarray, microphone: np.ndarray, is_held: bool) -> tuple[np.ndarray, np.ndarray]:
        recent = np.concatenate([self._far, far])
        self._far, self._peak = recent[len(far) :], max(self._peak, np.abs(microphone).max())
        sums = np.cumsum(np.append(0, recent**2))
        energies = sums[-len(far) :] - sums[: len(far)]  # Among the taps, at each sample.
        self._far_peak, self._blocks = max(0.998 * self._far_peak, energies.max()), self._blocks + 1
        is_active = energies > _ACTIVE * self._far_peak
        decisions = self._decide(recent, microphone, bool(is_active.all()), is_held)
        adapts = (decisions != DOUBLE_TALK) & is_active & (not is_held)
        edges = [0, *(np.flatnonzero(np.diff(adapts)) + 1), len(far)]
        estimates = [
            self.engine.run(
                far[None, start:end], microphone[None, start:end], (end - start) * int(adapts[start]), self._level
            )
            for start, end in itertools.pairwise(edges)
        ]
        return microphone - np.concatenate(estimates, axis=1)[0], decisions

    @property
    def _level(self) -> float:
        """The largest level that a valid output can have. It allows for initial weights that are far off."""
        return 3 * self._peak + 1e-3 * np.sqrt(self._far_peak)

    def _decide(self, recent: np.ndarray, microphone: np.ndarray, is_active: bool, is_held: bool) -> np.ndarray:
        if self._detector == "none":
            return np.full(len(microphone), NO_CHANGE)
        if self._detector == "geigel":
            return DOUBLE_TALK * self._hangover(geigel(recent, microphone, self._threshold))
        fast_weights = self._fast.forward_weights[0]
        self._fast.run(recent[None, -len(microphone) :], microphone[None], len(microphone) * is_active, 1e24)
        if self._detector == "correlation":
            return DOUBLE_TALK * self._hangover(self._correlation(_filtered(recent, fast_weights), microphone))
        state, weights = self._diagnosis[0], self.engine.forward_weights[0]
        old, new = (_filtered(recent, taps) for taps in (weights, self._trial))
        verdict = diagnose(state, np.sum((microphone - old) ** 2), np.sum((microphone - new) ** 2), old @ old, 0.0)
        if verdict == PATH_CHANGE and not is_held:
            self.engine.restart(fast_weights)
        if self._blocks % TRIAL_BLOCKS == 0:
            if state["new_loss"] > 4 * state["old_loss"]:
                self._fast.restart(weights)
                state["new_loss"] = state["old_loss"]
            self._trial = self._fast.forward_weights[0]
        is_talk = self._hangover(np.full(len(microphone), verdict == DOUBLE_TALK))
        return np.where(is_talk & (verdict != PATH_CHANGE), DOUBLE_TALK, verdict)


def _filtered(recent: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return valid_convolution(recent[None], np.ascontiguousarray(taps))[0]
