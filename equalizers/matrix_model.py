"""Base of the model-based equalizers that combine several antennas, from a known or an estimated matrix channel."""

import math
from functools import cached_property

import numpy as np

from equalizers.antenna_counts import ANTENNA_PORTS, antenna_counts, check_inputs, training_rows
from equalizers.feeding import AfterMatrixTraining, WithTaps
from equalizers.model_based import ModelBasedEqualizer
from equalizers.prepared import Detector
from linksim.core.antennas import folded
from linksim.core.errors import LinksimError
from linksim.core.moving_taps import MovingTaps
from linksim.core.traits import Traits
from linksim.core.wire import Wire


class MatrixModelEqualizer(ModelBasedEqualizer):
    """With one antenna at each end of the link, it is its base class."""

    def _matrix_detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        """A streaming detector for `taps` (1 or streams, receive, transmit, length).

        It turns samples (streams, receive, time) into (streams, transmit, time). Time-varying taps come with each
        chunk instead.
        """
        raise NotImplementedError

    @cached_property
    def _antennas(self) -> tuple[int, int]:
        return antenna_counts(self)

    @property
    def traits(self) -> Traits:
        return super().traits.but(mixes_antennas=self._is_matrix)

    @property
    def ports(self) -> tuple[str, ...]:
        return (*super().ports, *ANTENNA_PORTS, "antenna_training", *["matrix_taps"] * (self.channel == "known"))

    @property
    def _sent_training(self) -> np.ndarray:
        return training_rows(self) if self._is_matrix else self._training

    @property
    def _moving_taps(self) -> MovingTaps | None:
        return self.require("matrix_taps") if self._is_matrix and self.channel == "known" else super()._moving_taps

    def describe(self, wire: Wire) -> Wire:
        if self._is_matrix and self.channel == "tracked":
            raise LinksimError(
                f"{self.label} cannot track the channels of several antennas; use dfe, which adapts to them, "
                'or channel = "estimated"'
            )
        output = super().describe(wire)
        return output.but(antennas=self._antennas[1]) if self._is_matrix else output

    def start(self, streams: int, dtype: np.dtype) -> None:
        if self._is_matrix:
            check_inputs(self)
        super().start(streams, dtype)

    def _prepare(self, head: np.ndarray) -> Detector:
        if not self._is_matrix:
            return super()._prepare(head)
        (first, length), training = self._window, self._sent_training
        if self.channel == "estimated":
            taps, variances = self._estimator(folded(head[..., first:]))
            taps = taps.reshape(len(head), *self._antennas, length)
            self._measured_noise = variances = variances.reshape(len(head), -1).mean(axis=1)
            return AfterMatrixTraining(self._matrix_detector(taps, variances), training, length, taps)
        reader = self._open_taps(head)
        reader.gains(training.shape[1])
        if self._moves:
            detector = self._matrix_detector(np.ones((1, *self._antennas, length)), np.array([self._noise]))
            return WithTaps(AfterMatrixTraining(detector, training, length), reader, length * math.prod(self._antennas))
        taps = reader(1)[..., 0].astype(np.result_type(head, float))
        taps = taps[:1] if (taps == taps[0]).all() else taps  # A fixed channel needs only one design.
        detector = self._matrix_detector(taps, np.full(len(taps), self._noise))
        return AfterMatrixTraining(detector, training, length, taps)
