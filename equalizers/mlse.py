"""Maximum-likelihood sequence estimation."""

import numpy as np

from equalizers.matrix_model import MatrixModelEqualizer
from equalizers.matrix_viterbi import MatrixViterbi, matrix_bytes_per_stream
from equalizers.prepared import Detector
from equalizers.sequence import TrellisDetector
from equalizers.survivors import MAX_SURVIVORS, Search
from equalizers.viterbi import Viterbi, bytes_per_stream
from linksim.core.streaming import stream_count
from linksim.core.traits import Traits
from linksim.estimation.channel import without_trailing_zeros


class MLSE(TrellisDetector, MatrixModelEqualizer, name="mlse"):
    r"""Maximum-likelihood sequence estimation by the Viterbi algorithm.

    $$
    \min_s \sum_n |x[n] - \sum_k h[k] s[n - k]|^2
    $$

    It finds the symbols $s$ that best explain the samples $x$, given the channel taps $h$. It streams in bounded
    memory, and decides each symbol at least `depth` samples after it arrives.

    With $M$ constellation points and $K$ taps, the trellis has $M^{K - 1}$ states and $M^K$ branches. The limit is
    $2^{18}$ branches. With `channel = "tracked"`, each survivor has its own channel tracker, which so learns with no
    decision delay; the limit is then $2^{12}$.

    With several receive antennas, the sum runs over them too. With $N$ transmitted streams, $M^N$ takes the place of
    $M$.

    Samples (..., time) become constellation points (..., time).

    >>> received = ls.FIR("proakis-b")([1.0, -1.0, -1.0, 1.0, 1.0])
    >>> ls.MLSE().run(received, taps=[0.407, 0.815, 0.407], constellation=ls.PSK(2))
    array([ 1., -1., -1.,  1.,  1.])
    """

    @property
    def traits(self) -> Traits:
        return super().traits.but(optimal=self.channel == "known")

    @property
    def _most_branches(self) -> int:  # type: ignore[override]
        return MAX_SURVIVORS if self.channel == "tracked" else 1 << 18

    @property
    def _affordable_branches(self) -> int:
        return 256 if self.channel == "tracked" else super()._affordable_branches

    @property
    def _search(self) -> Search:
        memory = self._window[1] - 1
        return Search(self._order**memory, memory, True, 2 * self._depth)

    def __nanoseconds__(self) -> float:
        if self.channel == "tracked":
            return self._search.nanoseconds(self._tracking, self._order)
        return self._order ** self._window[1] * (self._antennas[0] if self._is_matrix else 1 / 4)

    def state_bytes(self) -> int:
        if self.channel == "tracked":
            return self._search.bytes_per_stream(self._tracking)
        size = matrix_bytes_per_stream if self._is_matrix else bytes_per_stream
        return size(self._order, self._window[1] - 1, self._depth)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        points = self.told.constellation.points
        return Viterbi(without_trailing_zeros(taps), points, self._depth, stream_count(self), self._output_type)

    def _matrix_detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        points = self.told.constellation.points
        return MatrixViterbi(without_trailing_zeros(taps), points, self._depth, stream_count(self), self._output_type)
