"""Adaptive filters that share their decisions, and that follow each input's carrier phase.

The inputs are interleaved, so forward tap k belongs to input k mod inputs. The outputs of one stream are successive
rows of the engine.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.engine import Engine
from linksim.adaptive.kernel import Taps
from linksim.adaptive.rows import product
from linksim.adaptive.rule import adapt, decide
from linksim.core.slicer import Slicer
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


class Coupling(NamedTuple):
    past: np.ndarray  # (streams, feedback taps): the decisions of all outputs, interleaved, oldest first.
    latest: np.ndarray  # Scratch: this symbol's decision for each output.
    parts: np.ndarray  # Scratch: what each input adds to the output.
    phases: np.ndarray  # (rows, inputs), in radians.
    frequencies: np.ndarray  # (rows, inputs), in radians per symbol.
    proportional: float
    integral: float


class CoupledEngine(Engine):
    """An `Engine` whose rows feed back the decisions of all `outputs` of their stream.

    With a `bandwidth`, in symbol rates, a second-order loop turns each of the `inputs` before it is filtered.
    """

    def __init__(self, *arguments: Any, inputs: int, outputs: int, bandwidth: float, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        rows, gain = len(self._taps.weights), 8 / 3 * bandwidth  # The gains are those of a damping of 0.707.
        coupling = Coupling(
            past=np.zeros((rows // outputs, self._taps.feedback), self.dtype),
            latest=np.zeros(outputs, self.dtype),
            parts=np.zeros(inputs, self.dtype),
            phases=np.zeros((rows, inputs)),
            frequencies=np.zeros((rows, inputs)),
            proportional=float(gain),
            integral=float(gain**2 / 2),
        )
        self._taps, self._loop = self._taps._replace(vectors=()), (_run_coupled, coupling)


@inlined
def _fill_regressor(taps: Taps, coupling: Coupling, samples: np.ndarray, row: int, time: int) -> None:
    inputs, gain = len(coupling.parts), taps.forward_gains[row, 0].real
    for own in range(inputs):
        phase = coupling.phases[row, own]
        turn, part = simd.number_like(samples, gain * math.cos(phase), -gain * math.sin(phase)), 0 * samples[row, 0]
        for column in range(own, taps.forward, inputs):
            taps.regressors[row, column] = value = turn * samples[row, time * taps.stride + column]
            part += taps.weights[row, column] * value
        coupling.parts[own] = part
    for column in range(taps.feedback):
        taps.regressors[row, taps.forward + column] = coupling.past[row // len(coupling.latest), column]


@inlined
def _follow_phases(coupling: Coupling, row: int, error: Any) -> None:
    """Step down the gradient of the squared error. Each input carries a share of the output, and of the gradient."""
    inputs = len(coupling.parts)
    for own in range(inputs):
        lead = inputs * (coupling.parts[own] * error.conjugate()).imag
        lead = min(max(lead, -1.0), 1.0)  # Weights that have not yet converged can make it far too large.
        coupling.frequencies[row, own] += coupling.integral * lead
        coupling.phases[row, own] += coupling.proportional * lead + coupling.frequencies[row, own]


@kernel
def _run_coupled(
    samples: np.ndarray,
    _: np.ndarray,
    desired: np.ndarray,
    adapting: int,
    taps: Taps,
    rule: Any,
    slicer: Slicer,
    coupling: Coupling,
    blow_up: float,
    output: np.ndarray,
    first_output: int,
) -> int:
    """As `run_filter`. The loops run on while the weights are frozen."""
    weights, past, outputs = taps.weights, coupling.past, len(coupling.latest)
    for stream in range(len(past)):
        for time in range(output.shape[1] - first_output):
            for own in range(outputs):
                row = stream * outputs + own
                _fill_regressor(taps, coupling, samples, row, time)
                value = product(weights, row, taps.regressors, row)
                if not abs(value.real) + abs(value.imag) < blow_up:
                    return row
                output[row, first_output + time] = value
                wanted = desired[min(row, len(desired) - 1), time] if time < desired.shape[1] else value
                is_known = time < desired.shape[1] and not math.isnan(wanted.real)
                if is_known:
                    error = wanted - value
                else:
                    (a, b), (c, d) = decide(rule, row, value.real, value.imag, slicer)
                    wanted, error = simd.number_like(output, a, b), simd.number_like(output, c, d)
                coupling.latest[own] = wanted
                _follow_phases(coupling, row, error)
                if time < adapting or (adapting < 0 and is_known):
                    adapt(rule, row, weights, taps.regressors, error, value)
                    for column in range(0, len(taps.limits), simd.width(weights)):
                        largest, free = simd.load(taps.limits, (column,)), simd.load(weights, (row, column))
                        simd.store(weights, (row, column), simd.minimum(simd.maximum(free, largest * -1), largest))
            for column in range(taps.feedback):
                later = column + outputs - taps.feedback
                past[stream, column] = past[stream, column + outputs] if later < 0 else coupling.latest[later]
    return -1
