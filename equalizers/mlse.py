"""Maximum-likelihood sequence estimation."""

from functools import cached_property
from typing import Annotated

import numpy as np

from equalizers.model_based import Detector, ModelBasedEqualizer
from equalizers.viterbi import LANES, Viterbi, bytes_per_stream
from linksim.core.errors import LinksimError
from linksim.core.parameters import about

MAX_BRANCHES = 1 << 18
MAX_TRELLIS_BYTES = 1 << 28


class MLSE(ModelBasedEqualizer, name="mlse"):
    """The Viterbi equalizer: the symbols s that minimise sum_n |x[n] - sum_k taps[k] s[n - k]|^2.

    It streams in bounded memory with M^(taps - 1) states, and decides each symbol at least `depth` samples after it.
    The trellis may have 2^18 branches, M^taps. Samples (..., n) become constellation points (..., n).

    >>> received = ls.FIR("proakis-b")([1.0, -1.0, -1.0, 1.0, 1.0])
    >>> ls.MLSE().run(received, taps=[0.407, 0.815, 0.407], constellation=ls.PSK(2))
    array([ 1., -1., -1.,  1.,  1.])
    """

    depth: Annotated[
        int | None, about("Traceback depth. Default: 16 times the channel's memory, and at least 32.", ge=1, le=100_000)
    ] = None

    @cached_property
    def _depth(self) -> int:
        order, length = len(self.require("constellation").points), self._window[1]
        if order**length > MAX_BRANCHES:
            raise LinksimError(
                f"the trellis for {order} points and {length} taps has {order}^{length - 1} states, too many for "
                "memory "
                f"(the limit is 2^18 branches, points^taps); use a smaller constellation, a shorter channel, or a dfe"
            )
        depth = self.depth or max(32, 16 * (length - 1))
        if depth < length:
            raise LinksimError(f"depth = {depth} is shorter than the channel's {length} taps; raise it or leave it out")
        if LANES * bytes_per_stream(order, length - 1, depth) > MAX_TRELLIS_BYTES:
            raise LinksimError(f"depth = {depth} makes the trellis take more than 256 MB of memory; lower it")
        return depth

    @property
    def _latency(self) -> int:
        return 2 * self._depth

    def state_bytes(self) -> int:
        return bytes_per_stream(len(self.told.constellation.points), self._window[1] - 1, self._depth)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray | None, dtype: np.dtype) -> Detector:
        return Viterbi(taps, self.told.constellation.points, self._depth, self._streams, dtype)

    def _flush(self) -> np.ndarray:
        if not isinstance(self._detect, Viterbi):
            return super()._flush()
        # Zeros would be evidence, not the lack of it, so trace back from where the input ended instead.
        tail = np.pad(self._detect.finish(self._streams), ((0, 0), (0, self._window[0])))
        tail[:, : len(self._announced)] = self._announced
        return tail[:, : self.delay]
