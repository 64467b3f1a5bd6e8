"""The BCJR equalizer: symbol-by-symbol MAP detection with soft input and output."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, cast

import numpy as np

from equalizers.prepared import Detector
from equalizers.sequence import TrellisDetector
from equalizers.soft import SoftEqualizer
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.probabilities import FLOOR, normalize
from linksim.core.streaming import feed, stream_count
from linksim.estimation.channel import without_trailing_zeros
from linksim.kernels.jit import inlined, kernel


class BCJR(SoftEqualizer, TrellisDetector, name="bcjr"):
    r"""The MAP equalizer, which gives an LLR for each bit by the BCJR algorithm.

    $$
    L(b) = \ln \frac{P(b = 0 | x)}{P(b = 1 | x)}
    $$

    Here $b$ is a bit and $x$ are the received samples. The block streams: its backward pass starts at least `depth`
    samples ahead. A priori LLRs come on the port `prior`, one for each payload bit; missing ones count as 0.

    With $M$ constellation points and $K$ channel taps the trellis has $M^K$ branches, and the limit is 4096. LLRs are
    exact up to a magnitude of about 200. Samples (..., time) become LLRs (..., time x bits per symbol).

    >>> ls.BCJR().run([0.5, -1.0], taps=[1], noise_variance=0.5, constellation=ls.PSK(2), prior=[1, 0])
    array([ 3., -4.])
    """

    extrinsic: Annotated[bool, about("Take each bit's own prior out of its LLR, as a turbo loop needs.")] = False

    _most_branches = 1 << 12
    _is_precoded = _only_records = False

    def __nanoseconds__(self) -> float:
        return 40 * self._order ** self._window[1]

    def state_bytes(self) -> int:
        return 16 * self._depth * (self._order + 1) * self._order ** (self._window[1] - 1)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        prior = np.zeros((1, 0)) if self.told.prior is None else self.told.prior
        if len(prior) not in (1, stream_count(self)):
            raise LinksimError(
                f"prior has {len(prior)} rows, but there are {stream_count(self)} streams; give one for each"
            )
        taps, points, depth = without_trailing_zeros(taps), self.told.constellation.points, self._depth
        if self._is_precoded and taps.shape[1] == 1:  # The state must hold the last bit.
            taps = np.pad(taps, ((0, 0), (0, 1)))
        streams, working = stream_count(self), np.result_type(self._head, float)
        states = len(points) ** (taps.shape[1] - 1)
        variances = np.maximum(noise_variances, 1e-20 * np.sum(np.abs(taps) ** 2, axis=1) + 1e-200)
        forward = np.zeros((streams, 2 * depth + 1, states))
        forward[:, 0, 0] = 1  # The channel starts at rest, so any one state will do.
        lattice = _Lattice(
            taps=np.resize(taps, (streams, taps.shape[1])).astype(working),
            scales=np.resize((1 if working.kind == "c" else 0.5) / variances, streams),
            points=points.astype(working),
            prior=np.ascontiguousarray(prior),
            expected=np.zeros((streams, states * len(points)), working),
            branches=np.zeros((streams, 2 * depth, states * len(points))),
            forward=forward,
            llrs=np.zeros((streams, 2 * depth, self.rate)),
            backward=np.zeros((2, states)),
            by_label=np.zeros(len(points)),
            extrinsic=self.extrinsic,
            labels=_data_labels(states, len(points), self._is_precoded),
        )
        shares = None if self._noise_shares is None else self._shares_of
        self._pass = (_Recorder if self._only_records else _ForwardBackward)(lattice, shares)
        return self._pass


class Observation(NamedTuple):
    """What a trellis search needs of whole frames, from the payload's first symbol on."""

    samples: np.ndarray  # (frames, time)
    taps: np.ndarray  # (frames, time or 1, lags)
    scales: np.ndarray  # (frames,): a branch's log-likelihood is minus this times its squared distance.
    points: np.ndarray
    labels: np.ndarray  # Of each branch.


def observe(equalizer: BCJR, frames: np.ndarray, noise_shares: np.ndarray | None) -> Observation:
    """The equalizer learns the channel and takes out the training as usual, but does not search."""
    equalizer.reset().tell(prior=np.zeros((1, 0)))
    equalizer._only_records, equalizer._noise_shares = True, noise_shares
    feed(equalizer, frames)
    equalizer._only_records = False
    lattice, pieces = equalizer._pass._lattice, cast(_Recorder, equalizer._pass).pieces
    samples, moving = zip(*pieces, strict=True)
    taps = lattice.taps[:, None] if moving[0] is None else np.concatenate(moving, axis=2).swapaxes(1, 2)
    return Observation(np.concatenate(samples, axis=1), taps, lattice.scales, lattice.points, lattice.labels)


class PrecodedBCJR(BCJR):
    """Its priors and LLRs are those of the bits before a `differential_encoder`, which its trellis includes."""

    _is_precoded = True

    @property
    def label(self) -> str:
        return "turbo"


def _data_labels(states: int, order: int, is_precoded: bool) -> np.ndarray:
    """A precoded bit is the change from the bit before, and a branch's number holds both."""
    branches = np.arange(states * order)
    return (branches ^ (branches >> 1) if is_precoded else branches) & (order - 1)


class _Lattice(NamedTuple):
    """Branches are numbered as in viterbi.py. Ring buffers hold the last 2 x depth steps."""

    taps: np.ndarray
    scales: np.ndarray
    points: np.ndarray
    prior: np.ndarray
    expected: np.ndarray
    branches: np.ndarray  # (streams, ring, branches): each one's probability.
    forward: np.ndarray  # (streams, ring + 1, states): before each step.
    llrs: np.ndarray
    backward: np.ndarray
    by_label: np.ndarray
    extrinsic: bool
    labels: np.ndarray  # The bits that each branch stands for.


class _ForwardBackward:
    def __init__(self, lattice: _Lattice, noise_shares: Callable[[int], Any] | None) -> None:
        self._lattice, self._position = lattice, 0
        self._noise_shares, self._taps = noise_shares, lattice.taps.copy()

    def __call__(self, samples: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        if self._noise_shares:  # Scaling to equal noise variance makes the channel time-varying.
            weights = self._noise_shares(samples.shape[1]) ** -0.5
            samples, moving = samples * weights, self._taps[:, :, None] * weights[:, None]
        return self._advance(samples, moving)

    def _advance(self, samples: np.ndarray, moving: np.ndarray | None) -> np.ndarray:
        output, dtype = np.empty((*samples.shape, self._lattice.llrs.shape[2])), self._lattice.points.dtype
        taps = np.zeros((0, 0, 0), dtype) if moving is None else np.ascontiguousarray(moving, dtype)
        _run(samples.astype(dtype), taps, self._lattice, self._position, False, output)
        self._position += samples.shape[1]
        return output.reshape(len(output), -1)

    def finish(self) -> np.ndarray:
        llrs = self._lattice.llrs
        nothing = np.zeros((len(llrs), 0, 0), self._lattice.points.dtype)
        _run(nothing.reshape(len(llrs), 0), nothing, self._lattice, self._position, True, llrs)
        return np.roll(llrs, -self._position, axis=1).reshape(len(llrs), -1)


class _Recorder(_ForwardBackward):
    def __init__(self, lattice: _Lattice, noise_shares: Callable[[int], Any] | None) -> None:
        super().__init__(lattice, noise_shares)
        self.pieces: list[tuple[np.ndarray, Any]] = []

    def _advance(self, samples: np.ndarray, moving: np.ndarray | None) -> np.ndarray:
        self.pieces.append((samples, moving))
        return np.zeros((len(samples), samples.shape[1] * self._lattice.llrs.shape[2]), np.float32)


@inlined
def _prior(lattice: _Lattice, stream: int, position: int, bit: int) -> float:
    index = position * lattice.llrs.shape[2] + bit
    if index >= lattice.prior.shape[1]:
        return 0.0
    return min(max(lattice.prior[min(stream, len(lattice.prior) - 1), index], -100.0), 100.0)


@inlined
def _expect(lattice: _Lattice, stream: int, position: int) -> None:
    """Tabulate the noise-free samples. In the first steps the later taps still see silence."""
    size, mask = lattice.llrs.shape[2], len(lattice.points) - 1
    for branch in range(lattice.expected.shape[1]):
        lattice.expected[stream, branch] = 0
        for lag in range(min(position + 1, lattice.taps.shape[1])):
            lattice.expected[stream, branch] += (
                lattice.taps[stream, lag] * lattice.points[(branch >> lag * size) & mask]
            )


@inlined
def _step_forward(lattice: _Lattice, stream: int, position: int, sample: complex) -> None:
    (_, ring, size), order = lattice.llrs.shape, len(lattice.points)
    expected, branches = lattice.expected[stream], lattice.branches[stream, position % ring]
    for label in range(order):
        lattice.by_label[label] = 0
        for bit in range(size):
            if (label >> (size - 1 - bit)) & 1:
                lattice.by_label[label] -= _prior(lattice, stream, position, bit)
    before, after = lattice.forward[stream, position % (ring + 1)], lattice.forward[stream, (position + 1) % (ring + 1)]
    best = -np.inf
    for branch in range(len(branches)):
        error = sample - expected[branch]
        distance = error.real * error.real + error.imag * error.imag
        branches[branch] = lattice.by_label[lattice.labels[branch]] - lattice.scales[stream] * distance
        best = max(best, branches[branch])
    for state in range(len(after)):
        after[state] = 0
    for branch in range(len(branches)):
        branches[branch] = math.exp(branches[branch] - best) if branches[branch] - best > -230 else FLOOR
        after[branch & (len(after) - 1)] += before[branch >> size] * branches[branch]
    normalize(after)


@inlined
def _pass_backward(lattice: _Lattice, stream: int, end: int, first_wanted: int) -> None:
    """Go back over the ring from step `end`, and set the LLRs of the steps before `first_wanted`."""
    (_, ring, size), order, states = lattice.llrs.shape, len(lattice.points), lattice.backward.shape[1]
    for state in range(states):
        lattice.backward[end & 1, state] = 1
    for position in range(end - 1, max(end - ring, 0) - 1, -1):
        later, earlier = lattice.backward[(position + 1) & 1], lattice.backward[position & 1]
        branches, forward = lattice.branches[stream, position % ring], lattice.forward[stream, position % (ring + 1)]
        for label in range(order):
            lattice.by_label[label] = 1e-300
        for state in range(states):
            total = 0.0
            for label in range(order):
                onward = branches[state * order + label] * later[(state * order + label) & (states - 1)]
                lattice.by_label[lattice.labels[state * order + label]] += forward[state] * onward
                total += onward
            earlier[state] = total
        normalize(earlier)
        for bit in range(size if position < first_wanted else 0):
            zero = one = 0.0
            for label in range(order):
                if (label >> (size - 1 - bit)) & 1:
                    one += lattice.by_label[label]
                else:
                    zero += lattice.by_label[label]
            own = _prior(lattice, stream, position, bit) if lattice.extrinsic else 0.0
            lattice.llrs[stream, position % ring, bit] = math.log(zero / one) - own


@kernel
def _run(
    samples: np.ndarray, moving: np.ndarray, lattice: _Lattice, start: int, finish: bool, output: np.ndarray
) -> None:
    ring = lattice.llrs.shape[1]
    for stream in range(len(samples)):
        for time in range(samples.shape[1]):
            position = start + time
            for bit in range(output.shape[2]):  # This slot still holds the LLRs of one ring ago.
                output[stream, time, bit] = lattice.llrs[stream, position % ring, bit]
            for lag in range(moving.shape[1]):
                lattice.taps[stream, lag] = moving[stream, lag, time]
            if len(moving) or position < lattice.taps.shape[1]:
                _expect(lattice, stream, position)
            _step_forward(lattice, stream, position, samples[stream, time])
            if (position + 1) % (ring // 2) == 0:
                _pass_backward(lattice, stream, position + 1, position + 1 - ring // 2)
        if finish:
            _pass_backward(lattice, stream, start, start)
