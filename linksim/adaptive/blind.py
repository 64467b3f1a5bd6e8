"""Blind update rules: gradient steps on an error made from the output alone, until the eye opens."""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from linksim.adaptive.lms import GradientRule
from linksim.adaptive.rows import add_conjugate, scaled
from linksim.adaptive.rule import blind_steps_for, turn_due, update_for
from linksim.core.geometry import least_distance, symmetry
from linksim.core.parameters import about
from linksim.core.slicer import Slicer, nearest_point
from linksim.kernels import simd
from linksim.kernels.jit import inlined

_MODULUS, _MULTIMODULUS, _SATO, _RADIUS, _DECISION = range(5)
_BLOCK = 32  # Symbols between two checks of the eye opening and the phase.
_SMOOTHING = 0.125
_OPEN, _CLOSED = 0.6, 0.9  # Decision error, relative to that of an output which falls anywhere between the points.


COUNT, ERROR_SUM, MOMENT_REAL, MOMENT_IMAGINARY, EYE_ERROR, OPEN, SYMBOLS, _FIELDS = range(8)


class BlindState(NamedTuple):
    records: np.ndarray  # (the fields above, streams padded to whole vectors)
    step: Any
    criterion: int
    target: Any  # The criterion's constant.
    real_points: bool
    closed_error: float  # 0 if it never hands over.
    squarings: int  # y^(2^squarings) shows the phase; 0 if the criterion finds it by itself.
    moment: complex
    phase_gain: float
    radii: np.ndarray  # Squared.
    warm_up: int


class BlindRule(GradientRule):
    """Base of the blind rules: w <- w + step e conj(x), from a single 1 on the tap of the decision delay."""

    step: Annotated[
        float | None, about("Step size. Default: suits constellation and number of weights.", gt=0, le=1e30)
    ] = None
    handover: Annotated[bool, about("Adapt on decisions while the eye is open, and go back if it closes.")] = True

    blind = True
    _in_lanes = True
    _unrolled = True
    _criterion: ClassVar[int]

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        return super()._remedy(10 * regressor_energy, state)  # These errors grow with the cube of the output.

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> BlindState:
        assert points is not None
        real = weights.real.dtype.type
        real_points, spacing, order = not np.iscomplexobj(points), least_distance(points), symmetry(points)
        criterion = self._criterion
        if (
            real_points and criterion == _MODULUS
        ):  # A modulus alone cannot keep two real symbols from mixing as I and Q.
            criterion = _MULTIMODULUS
        parts = np.abs(points if criterion in (_MODULUS, _RADIUS) else points.view(float))
        target = np.mean(parts**2) / np.mean(parts) if criterion == _SATO else np.mean(parts**4) / np.mean(parts**2)
        squarings = 0
        if criterion in (_MODULUS, _RADIUS) and not real_points:
            squarings = max((order - 1).bit_length(), 1)
        moment = np.mean(points ** (1 << squarings))
        clarity = abs(moment) ** 2 / np.mean(np.abs(points) ** (2 << squarings))
        records = np.zeros((_FIELDS, simd.padded_length(len(weights), real)), real)
        records[EYE_ERROR] = 2
        return BlindState(
            records=records,
            step=real(self.step or np.clip(spacing**2 / 8, 0.003, 0.05) / length),
            criterion=criterion,
            target=real(target),
            real_points=real_points,
            closed_error=float(min(spacing**2, 1.0) / (12 if real_points and len(points) > 2 else 6)) * self.handover,
            squarings=squarings,
            moment=complex(moment),
            phase_gain=float(np.clip(clarity, 0.05, 0.25)),
            radii=np.unique(np.round(np.abs(points) ** 2, 9)).astype(real),
            warm_up=getattr(self, "warm_up", 0),
        )


class CMA(BlindRule, name="cma"):
    r"""Godard's constant-modulus algorithm, a blind update rule.

    $$
    w \leftarrow w + \mu e x^*, \quad e = y (R - |y|^2), \quad R = E[|s|^4] / E[|s|^2]
    $$

    Here $w$ are the weights, $x$ the regressor, $y$ the output, $\mu$ the `step`, and $s$ the constellation's points.

    The criterion ignores the phase. So every 32 symbols the weights are rotated towards the constellation, for QAM by
    the angle of $y^4$. For a real constellation it works on the real part, and drives the imaginary part to zero.

    >>> link = ls.Link(ls.QAM(16), ls.FIR([1, 0.3j]) >> ls.AWGN(), ls.Linear(11, ls.CMA()), training=5000)
    >>> ls.sweep(link, snr_db=30, stop={"max_bits": 1e5})["linear"]["ber"]
    array([0.])
    """

    _criterion = _MODULUS


class Multimodulus(BlindRule, name="multimodulus"):
    r"""The multimodulus algorithm, a blind update rule that also finds QAM's phase.

    $$
    w \leftarrow w + \mu e x^*, \quad e_I = y_I (R - y_I^2), \quad R = E[s_I^4] / E[s_I^2]
    $$

    This is `CMA` on each axis, with the same symbols. The index $I$ marks the real part, and the imaginary part of $e$
    is formed in the same way.

    >>> ls.Linear(11, "multimodulus").rule
    Multimodulus(handover=True)
    """

    _criterion = _MULTIMODULUS


class Sato(BlindRule, name="sato"):
    r"""Sato's algorithm, a blind update rule for PAM and QAM.

    $$
    w \leftarrow w + \mu e x^*, \quad e_I = \gamma \mathrm{sign}(y_I) - y_I, \quad \gamma = E[s_I^2] / E[|s_I|]
    $$

    Here $w$ are the weights, $x$ the regressor, $y$ the output, $\mu$ the `step`, and $s$ the constellation's points.
    The index $I$ marks the real part, and the imaginary part of $e$ is formed in the same way.

    >>> ls.Linear(1, ls.Sato(0.5), normalize=False)([2.0, 1.0], constellation=ls.PSK(2))
    array([2., 0.])
    """

    _criterion = _SATO


class RadiusDirected(BlindRule, name="radius_directed"):
    r"""The radius-directed algorithm, a blind update rule for QAM.

    $$
    w \leftarrow w + \mu e x^*, \quad e = y (r^2 - |y|^2)
    $$

    Here $r$ is the radius of the constellation's ring that is nearest to the output $y$. The other symbols are those of
    `CMA`. On QAM its steady-state error is lower than CMA's. It needs a partly open eye, so it runs as CMA for the
    first `warm_up` symbols. It finds the phase as CMA does.

    >>> ls.Linear(11, "radius_directed", warm_up=500).rule.warm_up
    500
    """

    warm_up: Annotated[int, about("Symbols of CMA at the start.", ge=0, le=1 << 24)] = 3000

    _criterion = _RADIUS


class DecisionDirected(BlindRule, name="decision_directed"):
    r"""LMS on the equalizer's own decisions, with no training.

    $$
    w \leftarrow w + \mu (d - y) x^*
    $$

    Here $w$ are the weights, $x$ the regressor, $\mu$ the `step`, and $d$ the constellation point nearest to the output
    $y$. The eye must be nearly open from the start.

    >>> ls.Linear(1, ls.DecisionDirected(0.25), normalize=False)([2.0, 1.0], constellation=ls.PSK(2))
    array([2. , 0.5])
    """

    _criterion = _DECISION
    _without = ("handover",)


@inlined
def _field(state: BlindState, field: int, stream: int, like: Any) -> Any:
    return simd.fetch(state.records, field * state.records.shape[1] + stream, like)


@inlined
def _accumulate(state: BlindState, field: int, stream: int, value: Any) -> None:
    simd.put(state.records, field * state.records.shape[1] + stream, _field(state, field, stream, value) + value)


@inlined
def _blind_error(state: BlindState, stream: int, real: Any, imaginary: Any) -> Any:
    power = simd.fma(real, real, imaginary * imaginary)
    shortfall = state.target - power
    if state.criterion == _MODULUS:
        return real * shortfall, imaginary * shortfall
    if state.criterion == _MULTIMODULUS:
        error = real * (state.target - real * real), imaginary * (state.target - imaginary * imaginary)
    elif state.criterion == _SATO:
        error = simd.with_sign(state.target, real) - real, simd.with_sign(state.target, imaginary) - imaginary
    else:
        if state.criterion == _RADIUS and _field(state, SYMBOLS, stream, 0) >= state.warm_up:
            shortfall = state.radii[0] - power
            for radius in state.radii:
                shortfall = simd.where(
                    (radius - power) * (radius - power) < shortfall * shortfall, radius - power, shortfall
                )
        error = real * shortfall, imaginary * shortfall
    return (error[0], np.float32(0) - imaginary) if state.real_points else error


@inlined
def _squared(number: Any) -> Any:
    return number[0] * number[0] - number[1] * number[1], (number[0] + number[0]) * number[1]


def _decide(state: BlindState, stream: int, real: Any, imaginary: Any, slicer: Slicer) -> Any:
    if state.squarings:
        moment = _squared((real, imaginary))
        if state.squarings == 2:  # QAM, spared the loop.
            moment = _squared(moment)
        else:
            for _ in range(state.squarings - 1):
                moment = _squared(moment)
        _accumulate(state, MOMENT_REAL, stream, moment[0])
        _accumulate(state, MOMENT_IMAGINARY, stream, moment[1])
    error, zero = _blind_error(state, stream, real, imaginary), np.float32(0)
    if not state.closed_error and state.criterion != _DECISION:
        return (real * zero, real * zero), error
    decision = nearest_point(slicer, real, imaginary)
    off = decision[0] - real, decision[1] - imaginary
    _accumulate(state, ERROR_SUM, stream, simd.fma(off[0], off[0], off[1] * off[1]))
    if state.criterion == _DECISION:
        return decision, off
    # Decisions on a closed eye would mislead a feedback filter, so it gets none.
    is_open = zero < _field(state, OPEN, stream, real)
    fed_back = simd.where(is_open, decision[0], zero), simd.where(is_open, decision[1], zero)
    return fed_back, (simd.where(is_open, off[0], error[0]), simd.where(is_open, off[1], error[1]))


def _turn_due(state: BlindState, stream: int, is_first: bool) -> Any:
    """At the end of each block: the turn towards the constellation, while blind; and the hand-over, either way."""
    records = state.records
    if is_first:
        _accumulate(state, COUNT, stream, np.float32(1))
        if _field(state, COUNT, stream, 0) < _BLOCK:
            return False, 1 + 0j
    moment, angle = complex(records[MOMENT_REAL, stream], records[MOMENT_IMAGINARY, stream]), 0.0
    if not records[OPEN, stream] and 0 < abs(moment.real) + abs(moment.imag) < math.inf:
        moment *= state.moment.conjugate()
        # It rises with the angle and equals it near zero, which is all that a loop needs of atan2.
        offset = math.copysign(1 - moment.real / (abs(moment.real) + abs(moment.imag)), moment.imag)
        angle = -state.phase_gain * offset / (1 << state.squarings)
    if state.closed_error:
        latest = records[ERROR_SUM, stream] / (_BLOCK * state.closed_error)
        records[EYE_ERROR, stream] += _SMOOTHING * (latest - records[EYE_ERROR, stream])
        records[OPEN, stream] = records[EYE_ERROR, stream] < (_CLOSED if records[OPEN, stream] else _OPEN)
    records[SYMBOLS, stream] += _BLOCK
    for field in (COUNT, ERROR_SUM, MOMENT_REAL, MOMENT_IMAGINARY):
        records[field, stream] = 0
    half = angle / 2  # For angles this small, this is exp(j angle), and its magnitude is exactly 1.
    return True, complex(1 - half * half, angle) * (1 / (1 + half * half))


blind_steps_for(BlindState, _decide, _turn_due)


@update_for(BlindState)
def _update(
    state: BlindState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    add_conjugate(weights, stream, scaled(weights, state.step, error), regressors)
    due, turn = turn_due(state, stream, True)
    if simd.is_complex(weights) and due and state.squarings:
        for column in range(0, weights.shape[1], simd.width(weights)):
            values = simd.load(weights, (stream, column))
            turned = simd.fma(simd.swap_pairs(simd.negate_odd(values)), turn.imag, values * turn.real)
            simd.store(weights, (stream, column), turned)
