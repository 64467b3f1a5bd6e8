"""Base of the adaptive equalizers that combine several antennas, and separate the streams of several transmitters."""

from functools import cached_property
from typing import Any

import numpy as np

from equalizers.adaptive_base import AdaptiveEqualizer
from equalizers.antenna_counts import ANTENNA_PORTS, antenna_counts, check_inputs, separation_advice, training_rows
from linksim.adaptive.coupled import CoupledEngine
from linksim.adaptive.multichannel import MultichannelEngine
from linksim.adaptive.structure import MAX_WEIGHTS, rule_of
from linksim.core.errors import LinksimError
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.modem.framing import known_on_antennas


class MultichannelEqualizer(AdaptiveEqualizer):
    """With one antenna at each end of the link, it is its base class."""

    _combines = True

    @cached_property
    def _antennas(self) -> tuple[int, int]:
        """The numbers of inputs and outputs."""
        return antenna_counts(self) if self._combines else (1, 1)

    @property
    def _is_matrix(self) -> bool:
        return self._antennas != (1, 1)

    @property
    def _loop_bandwidth(self) -> float:
        return 0.0

    @property
    def _weight_counts(self) -> tuple[int, int]:
        return self.tap_counts[0] * self._antennas[0], self.tap_counts[1] * self._antennas[1]

    @property
    def traits(self) -> Traits:
        return super().traits.but(mixes_antennas=self._is_matrix)

    @property
    def ports(self) -> tuple[str, ...]:
        own = ANTENNA_PORTS if self.blind else (*ANTENNA_PORTS, "antenna_training")
        return (*super().ports, *own * self._combines)

    def state_bytes(self) -> int:
        return self._antennas[1] * super().state_bytes()

    def describe(self, wire: Wire) -> Wire:
        self._check_antennas()
        output = super().describe(wire)
        return output.but(antennas=self._antennas[1]) if self._is_matrix else output

    def _check_antennas(self) -> None:
        if self.blind and self._antennas[1] > 1:
            raise LinksimError(
                f"under a blind rule, all outputs of {self.label} could lock to one of the {self._antennas[1]} "
                "transmitted streams; use butterfly, which keeps them apart, or a trained rule such as rls"
            )
        if max(self._weight_counts) > MAX_WEIGHTS:
            raise LinksimError(
                f"over all antennas, a filter of {self.label} would have {max(self._weight_counts)} weights, "
                f"and the limit is {MAX_WEIGHTS}; use fewer taps"
            )

    def advice(self, wire: Wire) -> str:
        return separation_advice(self) or super().advice(wire)

    def _training_symbols(self) -> np.ndarray:
        training = super()._training_symbols()
        return training_rows(self) if self._is_matrix else training

    def _known_symbols(self) -> np.ndarray | None:
        return known_on_antennas(self.told) if self._is_matrix else super()._known_symbols()

    def _starting_weights(self, dtype: np.dtype) -> np.ndarray:
        """Each output starts on the input of its own number, since a sum of inputs could cancel."""
        weights, (inputs, outputs) = super()._starting_weights(dtype), self._antennas
        return np.eye(outputs, inputs, dtype=weights.dtype)[..., None] * weights if self._is_matrix else weights

    def _new_engine(self, streams: int, weights: np.ndarray) -> Any:
        rule, bandwidth = rule_of(self), self._loop_bandwidth
        if self._is_matrix:
            return MultichannelEngine(rule, streams, weights, bandwidth=bandwidth, **self._engine_settings)
        if bandwidth:
            settings: dict[str, Any] = self._engine_settings | {"inputs": 1, "outputs": 1, "bandwidth": bandwidth}
            return CoupledEngine(rule, streams, weights.dtype, weights, **settings)
        return super()._new_engine(streams, weights)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._check_antennas()
        if self._is_matrix:
            check_inputs(self)
        super().start(streams, dtype)
