"""Sequence detectors for channels whose full trellis is too large, or that are time-varying."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated

import numpy as np

from equalizers.design import convolution_matrix, design_wiener
from equalizers.model_based import Channel
from equalizers.prepared import Detector
from equalizers.sequence import SequenceDetector, check_state_bytes
from equalizers.survivors import MAX_SURVIVORS, Search, SurvivorDetector, survivor_detector
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.parameters import about
from linksim.core.streaming import stream_count
from linksim.core.wire import Wire
from linksim.estimation.tracking import Tracking, lms_tracking

Survivors = Annotated[int, about("Number of sequences to keep.", ge=1, le=MAX_SURVIVORS)]
Memory = Annotated[
    int | None,
    about("Symbols in the state, for M^memory states. Default: as many as 16 states allow, or 1.", ge=0, le=12),
]


class ListDetector(SequenceDetector):
    """Base of the detectors that run a `Search`."""

    @property
    def _own_tracking(self) -> Tracking:
        """What each survivor does to a model that is known or estimated."""
        return lms_tracking(self._window[1], 0)

    def _by_state(self, memory: int | None) -> Search:
        memory = max(4 // self.require("constellation").bits_per_symbol, 1) if memory is None else memory
        memory = min(memory, self._window[1] - 1)
        if self._order**memory > MAX_SURVIVORS:
            raise LinksimError(
                f"memory = {memory} gives {self._order}^{memory} states, and the limit is {MAX_SURVIVORS}; lower it"
            )
        main = self.told.signal_delay - self._window[0]
        if memory < main and not self._prefilter_length:
            raise LinksimError(
                f"the state holds {memory} symbol(s), but the main path comes {main} after the first, so it would "
                "decide too early; "
                "raise memory, or on a time-invariant channel, use reduced_state with its prefilter"
            )
        return Search(self._order**memory, memory, True, self._depth)

    def __nanoseconds__(self) -> float:
        return self._search.nanoseconds(
            self._tracking if self.channel == "tracked" else self._own_tracking, self._order
        )

    def state_bytes(self) -> int:
        return self._search.bytes_per_stream(self._tracking if self.channel == "tracked" else self._own_tracking)

    @cached_property
    def _latency(self) -> int:
        check_state_bytes(self.state_bytes(), "keep fewer survivors, or lower depth")
        return self._depth + max(self._prefilter_length - 1, 0)

    @property
    def _prefilter_length(self) -> int:
        return 0

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        points = self.told.constellation.points
        return survivor_detector(self._search, self._own_tracking, taps, points, stream_count(self), self._output_type)


class PrefilteredDetector(ListDetector):
    """Base of those that decide early, and so need the channel's energy in its first taps."""

    _: KW_ONLY
    prefilter: Annotated[
        int | None,
        about(
            "Taps of the minimum-phase prefilter; 0 for none. Default: 4 times the channel's, from 32 to 256; "
            "none on a time-varying channel.",
            ge=0,
            le=512,
        ),
    ] = None

    _uses_noise = True

    @property
    def _prefilter_length(self) -> int:
        if self._moves and self.prefilter:
            raise LinksimError("a prefilter cannot follow a time-varying channel; remove it")
        return min(max(32, 4 * self._window[1]), 256) * (not self._moves) if self.prefilter is None else self.prefilter

    def state_bytes(self) -> int:
        return super().state_bytes() + 64 * (self._prefilter_length + self._window[1]) * self._prefilter_length

    @cached_property
    def _known_prefilter(self) -> tuple[np.ndarray, np.ndarray]:
        return minimum_phase_prefilter(*self._known_model, self._prefilter_length)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        length = self._prefilter_length
        if not length:
            return super()._detector(taps, noise_variances)
        known = self._is_fixed
        weights, target = self._known_prefilter if known else minimum_phase_prefilter(taps, noise_variances, length)
        prefilter = StreamingFilter(weights, stream_count(self), self._output_type)
        return _Prefiltered(prefilter, length - 1, super()._detector(target, noise_variances), stream_count(self))


def minimum_phase_prefilter(
    taps: np.ndarray, noise_variances: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """A filter that moves each channel's energy to the front, and the response it leaves from sample length - 1 on.

    It is the forward filter of an MMSE-DFE. As the noise vanishes it becomes the all-pass that reflects the channel's
    zeros into the unit circle, and unlike that all-pass it stays short when zeros lie on the circle.
    """
    weights = design_wiener(taps, noise_variances, length, taps.shape[1] - 1, length - 1).unbiased().weights
    return weights, (weights[:, None] @ convolution_matrix(taps, length))[:, 0, length - 1 :]


class _Prefiltered:
    """A detector behind a filter, whose first `lag` outputs come before the first symbol."""

    def __init__(self, prefilter: StreamingFilter, lag: int, detector: Detector, streams: int) -> None:
        self._prefilter, self._detector, self._to_skip = prefilter, detector, lag
        self._silence = np.zeros((streams, lag))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        skipped = min(self._to_skip, samples.shape[1])
        self._to_skip -= skipped
        return np.pad(self._detector(self._prefilter(samples)[:, skipped:]), ((0, 0), (skipped, 0)))

    def finish(self) -> np.ndarray:
        assert isinstance(self._detector, SurvivorDetector)
        return np.concatenate([self(self._silence), self._detector.finish()], axis=1)


class ReducedState(PrefilteredDetector, name="reduced_state"):
    r"""Reduced-state sequence estimation, for channels that are too long for MLSE.

    It is a Viterbi search whose state holds only the last $m$ symbols, where $m$ is `memory`. The branch metric is

    $$
    |x[n] - \sum_{k \le m} h[k] s[n - k] - \sum_{k > m} h[k] d[n - k]|^2
    $$

    where $s$ are the branch's symbols, and $d$ are the survivor's own past decisions. So memory 0 is a DFE, and the
    channel's full memory is MLSE. A minimum-phase prefilter comes first, and moves the energy of the taps $h$ to the
    front. Samples (..., time) become constellation points (..., time).

    >>> link = ls.Link(ls.QAM(16), ls.FIR("proakis-a") >> ls.AWGN(), ls.ReducedState())  # MLSE: 16^10 states
    >>> ls.sweep(link, ebn0_db=18, stop={"max_bits": 1e5})["reduced_state"]["ber"]
    array([0.])
    """

    memory: Memory = None

    @property
    def _search(self) -> Search:
        return self._by_state(self.memory)


class MAlgorithm(PrefilteredDetector, name="m_algorithm"):
    r"""A sequence detector that keeps only a fixed number of the best sequences.

    $$
    J = \sum_n |x[n] - \sum_k h[k] s[n - k]|^2
    $$

    After each sample, the M-algorithm keeps the `survivors` sequences $s$ of least cost $J$, given the channel taps
    $h$. Of sequences that end in the same channel state, it keeps only the best. A minimum-phase prefilter comes first.
    Samples (..., time) become constellation points (..., time).

    >>> link = ls.Link(ls.QAM(16), ls.FIR("proakis-a") >> ls.AWGN(), ls.MAlgorithm(4))
    >>> ls.sweep(link, ebn0_db=18, stop={"max_bits": 1e5})["m_algorithm"]["ber"]
    array([0.])
    """

    survivors: Survivors = 16

    @property
    def _search(self) -> Search:
        return Search(self.survivors, self._window[1] - 1, False, self._depth)


class PerSurvivor(ListDetector, name="per_survivor"):
    r"""A Viterbi equalizer in which each survivor tracks the channel by itself.

    $$
    h[k] \leftarrow h[k] + \mu e[n] s^*[n - k]
    $$

    This is per-survivor processing. Each survivor updates its taps $h$ by LMS with the `step` $\mu$, from its own
    symbols $s$ and its own prediction error $e$. So there is no decision delay in the tracking loop.

    With a `memory` below the channel's, it cancels the later taps as `ReducedState` does. It has no prefilter, since
    the channel is time-varying. Samples (..., time) become constellation points (..., time).

    >>> def spin(signal):
    ...     return signal * np.exp(2e-3j * np.arange(len(signal)))
    >>> link = ls.Link(ls.PSK(4), ls.FIR([0.8, 0.6]) >> ls.AWGN(), spin >> ls.PerSurvivor(0.05), training=30)
    >>> ls.sweep(link, ebn0_db=20, stop={"max_bits": 1e5})["spin"]["ber"]
    array([0.])
    """

    step: Annotated[float, about("Step of each survivor's LMS.", gt=0, le=1)] = 0.01
    memory: Annotated[
        int | None,
        about("Symbols in the state. Default: the channel's memory, as far as 256 states allow.", ge=0, le=12),
    ] = None
    channel: Channel = "estimated"

    def check(self) -> None:
        super().check()
        if self.channel == "tracked" and self.step != PerSurvivor.step:
            raise LinksimError("a tracker takes the place of the survivors' own LMS; give tracker_step, not step")

    @property
    def _search(self) -> Search:
        _ = self._own_tracking
        memory = max(8 // self.require("constellation").bits_per_symbol, 1) if self.memory is None else self.memory
        return self._by_state(memory)

    @property
    def _own_tracking(self) -> Tracking:
        return lms_tracking(self._window[1], self.step)

    @property
    def _moves(self) -> bool:
        return self.channel == "tracked"  # Known taps are only its start.

    def advice(self, wire: Wire) -> str:
        return ""
