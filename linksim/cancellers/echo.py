"""The default cancellers of echo and of noise, both on the partitioned Kalman filter."""

import warnings
from dataclasses import KW_ONLY
from typing import Annotated

import numpy as np

from linksim.cancellers.base import SoundBlock, require_real, require_sound
from linksim.cancellers.diagnosis import NO_CHANGE, NO_ECHO
from linksim.cancellers.linear_stream import LinearStream, block_length
from linksim.cancellers.suppressor import Suppressor
from linksim.core.basic import Delay
from linksim.core.block import Block
from linksim.core.grouping import Groups
from linksim.core.parameters import Declared, about
from linksim.core.streaming import as_called, feed, sample_type, stream_count

Tail = Annotated[float, about("Length of the filter, which starts where the echo is found to begin.", ge=0.03, le=1)]


class PartitionedCanceller(SoundBlock):
    """Base of the cancellers that work in blocks of up to 16 ms."""

    outputs = ("output", "decision")

    @property
    def _block(self) -> int:
        return block_length(self.sample_rate_hz)

    @property
    def _lookahead(self) -> int:
        """By how much the microphone is held back."""
        return 0

    @property
    def _overlap(self) -> int:
        """The suppressor's own delay, or 0 without one."""
        return 0

    def _new_suppressors(self, streams: int) -> list[Suppressor]:
        return []

    @property
    def _lags(self) -> tuple[int, int]:
        """The earliest and the latest echo that it finds quickly, in samples."""
        return -self._lookahead // 2, round(0.5 * self.sample_rate_hz)

    @property
    def delay(self) -> int:
        return self._lookahead + self._block - 1 + self._overlap

    @property
    def response(self) -> np.ndarray:
        """The path as it is estimated now, with its bulk delay: shape (taps,) or (streams, taps)."""
        if not stream_count(self):
            return np.zeros(1)
        return as_called(self, self._responses()[:, 0])

    def _responses(self) -> np.ndarray:
        """Shape (streams, speakers, taps)."""
        responses = [stream.response[:, self._lookahead :] for stream in self._linear]
        taps = max(own.shape[1] for own in responses)
        return np.array([np.pad(own, ((0, 0), (0, taps - own.shape[1]))) for own in responses])

    @property
    def drift_ppm(self) -> np.ndarray:
        """How fast the echo's delay grows, in parts per million: a number, or one for each stream."""
        rates = [stream.stage.drift["rate"][0] for stream in self._linear] if stream_count(self) else [0.0]
        return as_called(self, np.array(rates) * 1e6 / self._block)

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_real(self, dtype)
        tail_s, speakers = vars(self)["tail_s"], len(self.inputs) - 1
        self._linear = [LinearStream(self.sample_rate_hz, tail_s, speakers) for _ in range(streams)]
        self._suppressors = self._new_suppressors(streams)
        self._groups, self._held, self._late = (
            Groups(self._block),
            *(Delay(n or 1) for n in (self._lookahead, self._overlap)),
        )
        self._ready = np.zeros((2, streams, self._block - 1), dtype)
        self._has_warned = False

    def _cancel(self, played: list[np.ndarray], microphone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        length, done = microphone.shape[1], 0
        results = np.empty((2, stream_count(self), length + self._block - 1), sample_type(self))
        results[..., : (filled := self._ready.shape[2])] = self._ready
        while done < length:  # In pieces that end where the streams look at the delay, and that stay in the cache.
            part = slice(done, done := done + self._linear[0].room * self._block - self._groups.waiting)
            heard = feed(self._held, microphone[:, part]) if self._lookahead else microphone[:, part]
            if (blocks := self._groups(np.stack([*(far[:, part] for far in played), heard]))).size:
                self._cancel_blocks(blocks, results[..., filled : (filled := filled + blocks[0, 0].size)])
        self._ready = results[..., length:filled].copy()
        return results[0, :, :length], results[1, :, :length]

    def _cancel_blocks(self, blocks: np.ndarray, results: np.ndarray) -> None:
        """Output and decisions (2, streams, time) from far ends and microphone (inputs, streams, count, block)."""
        removed = []
        for index, stream in enumerate(self._linear):
            far, heard = blocks[:-1, index].astype(np.float32), blocks[-1, index]
            added = stream.offset * (stream.offset - 2 * heard.mean(axis=1, dtype=float))
            is_offset = added < 0.25 * np.mean(heard**2, axis=1)  # Not so, if the microphone has gone dead.
            offsets = stream.offset * is_offset[:, None]
            microphone = (heard - offsets).astype(np.float32)
            cancelled = stream(far, microphone)
            verdicts, echo = (
                cancelled.verdicts,
                microphone - cancelled.output,
            )  # With no echo, the output is not even rounded.
            np.subtract(heard.ravel(), (echo + offsets * (verdicts != NO_ECHO)[:, None]).ravel(), results[0, index])
            results[1, index] = np.repeat(np.where(verdicts == NO_ECHO, NO_CHANGE, verdicts), self._block)
            if self._suppressors:
                removed.append(self._suppressors[index](far, microphone, cancelled).ravel())
            if stream.missed and not self._has_warned:
                self._warn_of_miss(stream.missed - self._lookahead)
        if removed:
            results[0] = feed(self._late, results[0]) - removed

    def _warn_of_miss(self, lag: int) -> None:
        self._has_warned, first, second = True, self.inputs[0], self.inputs[-1]
        arrival = f"{self.label}: the sound reaches '{second}' {1000 * abs(lag) / self.sample_rate_hz:.0f} ms"
        if lag < 0:
            advice = f"too early to be cancelled. The inputs may be swapped; if not, delay '{second}' by more than that"
        else:
            advice = f"too late to be cancelled. Delay '{first}', so that at most 1.2 s are left"
        warnings.warn(f"{arrival} {'before' if lag < 0 else 'after'} '{first}', {advice}", stacklevel=2)


class _Background(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    background_db: Annotated[
        float,
        about(
            "Room noise above this RMS, relative to full scale, is lowered steadily towards it, by 24 dB at most. "
            "0 keeps the room's level.",
            ge=-120,
            le=0,
        ),
    ] = -62.0


class EchoCanceller(PartitionedCanceller, _Background, name="echo_canceller"):
    r"""An acoustic echo canceller, with a residual echo suppressor.

    $$
    e[n] = d[n] - \sum_k w[k] x[n - D - k]
    $$

    Here $x$ is the far end, $d$ the microphone, $w$ the estimated echo path, and $D$ the bulk delay. The taps adapt in
    blocks, with a Kalman gain for each partition and frequency. It finds a bulk delay of up to 1.2 s, and follows up to
    500 ppm of clock drift. It stops adapting in double talk, and converges again after a path change.

    The suppressor then attenuates the echo that is left in $e$, and fills in comfort noise. It acts from the far end's
    first sound. If there proves to be no echo, it switches off, and the output is the microphone signal. With `linear`,
    the output is the microphone signal until an echo is found.

    The inputs `far` and `microphone` give `output` and `decision`, all of shape (..., time). The decision is 0 for no
    change, 1 for double talk, and 2 for a path change. Both outputs are `delay` samples late, which is under 20 ms.

    >>> scene = ls.echo_scene(6, seed=1)
    >>> output, decision = ls.EchoCanceller()(scene.far, scene.microphone)
    >>> bool(np.var(output) < 1e-3 * np.var(scene.microphone))
    True
    """

    tail_s: Tail = 0.256
    linear: Annotated[bool, about("Leave out the residual echo suppressor.")] = False

    @property
    def _overlap(self) -> int:
        return 0 if self.linear else self._block // 4

    def _new_suppressors(self, streams: int) -> list[Suppressor]:
        count = 0 if self.linear else streams
        return [Suppressor(self._block, self.sample_rate_hz, self.background_db) for _ in range(count)]

    def process(self, far: np.ndarray, microphone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        require_sound(self, far, microphone)
        return self._cancel([far], microphone)


class StereoEchoCanceller(EchoCanceller, name="stereo_echo_canceller"):
    r"""An acoustic echo canceller for two loudspeakers.

    $$
    e[n] = d[n] - \sum_k w_L[k] x_L[n - D - k] - \sum_k w_R[k] x_R[n - D - k]
    $$

    This is `echo_canceller` with one filter for the left signal $x_L$ and one for the right signal $x_R$. They share
    the bulk delay $D$. The filters adapt on the sum and the difference of the two signals, which are far less
    correlated. `ls.cancel` uses this block for a stereo far end.

    The inputs `far`, `far_right` and `microphone` give `output` and `decision`, all of shape (..., time).

    >>> left, right = ls.echo_scene(8, seed=1), ls.echo_scene(8, seed=2)
    >>> microphone = left.microphone + right.microphone
    >>> output, decision = ls.StereoEchoCanceller(linear=True)(left.far, right.far, microphone)
    >>> bool(np.var(output[-32000:]) < 0.01 * np.var(microphone[-32000:]))
    True
    """

    @property
    def response(self) -> np.ndarray:
        """The paths from the left and the right loudspeaker: shape (2, taps) or (streams, 2, taps)."""
        if not stream_count(self):
            return np.zeros((2, 1))
        return as_called(self, np.array([[0.5, 0.5], [0.5, -0.5]]) @ self._responses())

    def process(  # type: ignore[override]
        self, far: np.ndarray, far_right: np.ndarray, microphone: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        require_sound(self, far, far_right, microphone)
        return self._cancel([(far + far_right) / 2, (far - far_right) / 2], microphone)


def for_mono(canceller: Block) -> Block:
    """The inverse of `for_stereo`."""
    return EchoCanceller(**canceller.parameters) if type(canceller) is StereoEchoCanceller else canceller


def for_stereo(canceller: Block) -> Block:
    """The canceller's twin with an input for each of two loudspeakers, or itself if it has none."""
    return StereoEchoCanceller(**canceller.parameters) if type(canceller) is EchoCanceller else canceller


class NoiseCanceller(PartitionedCanceller, name="noise_canceller"):
    r"""An adaptive noise canceller with a reference microphone.

    $$
    e[n] = d[n] - \sum_k w[k] x[n - k]
    $$

    Here $d$ is the primary microphone, and $x$ is the reference, which must hear the noise and little of the wanted
    sound. The filter $w$ and the decisions are those of a linear `EchoCanceller`. But $k$ starts at -4 ms, since the
    noise may reach the primary microphone first.

    The inputs `reference` and `primary` give `output` and `decision`, all of shape (..., time).

    >>> noise = np.random.default_rng(1).normal(size=48000)
    >>> output, decision = ls.NoiseCanceller()(noise, ls.FIR([0.5, 0.3, -0.2])(noise))
    >>> bool(np.var(output[-8000:]) < 1e-4)
    True
    """

    tail_s: Tail = 0.256

    @property
    def _lookahead(self) -> int:
        return self._block // 4

    def process(self, reference: np.ndarray, primary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        require_sound(self, reference, primary)
        return self._cancel([reference], primary)
