"""An adaptive filter with several inputs and outputs.

Interleaved sample by sample, the inputs are one signal for a fractionally spaced filter. Each output is a row of the
engine, so every rule serves as it is.
"""

from typing import Any

import numpy as np

from linksim.adaptive.coupled import CoupledEngine
from linksim.adaptive.engine import Engine
from linksim.core.antennas import folded, in_turn
from linksim.roles.rule import Rule


class MultichannelEngine:
    """Runs as an `Engine`, on signals (streams, inputs, time), from the weights (outputs, inputs, taps)."""

    def __init__(
        self,
        rule: Rule,
        streams: int,
        weights: np.ndarray,
        *,
        feedback: int,
        stride: int,
        wait: int,
        lookahead: int,
        shares_desired: bool,
        feedback_limits: np.ndarray | None,
        bandwidth: float,
        **settings: Any,
    ) -> None:
        outputs, inputs, _ = weights.shape
        self._streams, self._outputs, self._inputs = streams, outputs, inputs
        rows = weights[:, ::-1].mT.reshape(outputs, -1)
        arguments = rule, streams * outputs, weights.dtype, rows[0]
        settings |= {
            "feedback": feedback * outputs,
            "stride": stride * inputs,
            "wait": (wait + 1) * inputs - 1,
            "lookahead": lookahead * inputs,
            "shares_desired": shares_desired and outputs == 1,
            "feedback_limits": None if feedback_limits is None else np.repeat(feedback_limits, outputs),
        }
        if bandwidth or (feedback and outputs > 1):
            self._engine: Engine = CoupledEngine(
                *arguments, inputs=inputs, outputs=outputs, bandwidth=bandwidth, **settings
            )
        else:
            self._engine = Engine(*arguments, **settings)
        self._engine.set_forward_weights(np.tile(rows, (streams, 1)))

    @property
    def state(self) -> Any:
        return self._engine.state

    @property
    def gains(self) -> np.ndarray:
        return self._engine.gains

    @property
    def forward_weights(self) -> np.ndarray:
        """Shape (streams, outputs, inputs, taps)."""
        return self._by_source(self._engine.forward_weights, self._inputs)

    @property
    def feedback_weights(self) -> np.ndarray:
        """Shape (streams, outputs, outputs, taps)."""
        return self._by_source(self._engine.feedback_weights, self._outputs)

    def _by_source(self, rows: np.ndarray, sources: int) -> np.ndarray:
        return rows.reshape(self._streams, self._outputs, rows.shape[1] // sources, sources)[..., ::-1].mT

    def run(self, signal: np.ndarray, desired: np.ndarray, adapting: int, zeros: int = 0) -> np.ndarray:
        """The outputs (streams, outputs, time). `desired` has the shape (1 or streams, outputs, any length)."""
        streams, outputs = self._streams, self._outputs
        rows, desired = in_turn(signal), desired[..., : signal.shape[2]]
        if outputs > 1:
            rows, desired = np.repeat(rows, outputs, axis=0), np.broadcast_to(desired, (streams, *desired.shape[1:]))
        output = self._engine.run(rows, folded(desired), adapting, zeros=zeros)
        return output.reshape(streams, outputs, output.shape[1])
