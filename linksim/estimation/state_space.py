"""Linear state-space models, and their simulation with a fault."""

from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from scipy import linalg

from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Declared, Parsed, about
from linksim.core.signals import SAMPLES, as_signal
from linksim.estimation.matrices import adjoint, held, measurement_update, parse_matrix, root, symmetric, times
from linksim.estimation.states import run_states

MATRIX = Parsed(parse_matrix, "a number, a matrix, or an array (time, rows, columns)")
_VAGUE = 1000.0
_VARYING = ("transition", "observation", "process_noise", "measurement_noise", "control")


class SteadyState(NamedTuple):
    gain: np.ndarray
    innovation_covariance: np.ndarray
    predicted_covariance: np.ndarray
    filtered_covariance: np.ndarray


class Fault(Declared):
    """A sudden change in a system, for `StateSpace.simulate` to inject.

    `kind` says what changes, and `index` is the first sample whose measurement shows it. For a bias or a jump, `size`
    is a vector. For the other kinds it is added to the model's matrix of that name, and a number stands for that
    multiple of the identity.

    Source: Pouliezos's thesis on fault monitoring, faults (a) to (f), for all kinds but "state_jump".

    >>> ls.StateSpace(0.5, 1, 0, 1e-12).simulate(4, fault=ls.Fault("state_bias", 2, 1.0))[0]
    array([[0. , 0. , 1. , 1.5]])
    """

    kind: Literal[
        "state_bias",
        "transition",
        "process_noise",
        "measurement_bias",
        "observation",
        "measurement_noise",
        "state_jump",
    ]
    index: Annotated[int, about("", ge=1)]
    size: Annotated[Any, MATRIX]


class StateSpace(Declared):
    r"""A linear state-space model with Gaussian noise.

    $$
    x[t + 1] = A x[t] + B u[t] + w[t], \quad y[t] = C x[t] + v[t]
    $$

    $x$ is the state, $u$ a known input and $y$ the measurement. The noises $w$ and $v$ are white and independent.

    - `transition` is $A$ (states, states).
    - `observation` is $C$ (outputs, states).
    - `process_noise` is the covariance $Q$ (states, states) of $w$.
    - `measurement_noise` is the covariance $R$ (outputs, outputs) of $v$.
    - `control` is $B$ (states, inputs), if there is an input.
    - `initial_state` and `initial_covariance` are the mean and covariance of $x[0]$. The defaults are 0 and the
      stationary covariance, or $1000 I$ if there is none.

    For a covariance, a number stands for that multiple of the identity. Matrices may be complex. A time-varying one has
    the shape (time, rows, columns).

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 8.2.

    >>> ls.StateSpace(0.7, 1, 0.3, 0.3).steady_state().gain.round(4)
    array([[0.5604]])
    """

    transition: Annotated[Any, MATRIX]
    observation: Annotated[Any, MATRIX]
    process_noise: Annotated[Any, MATRIX]
    measurement_noise: Annotated[Any, MATRIX]
    control: Annotated[Any, MATRIX] = None
    initial_state: Annotated[Any, MATRIX] = None
    initial_covariance: Annotated[Any, MATRIX] = None

    def check(self) -> None:
        states, outputs = dimensions_of(self)[:2]
        shapes = {"transition": (states, states), "observation": (outputs, states), "initial_state": (1, states)}
        shapes |= {"process_noise": (states, states), "initial_covariance": (states, states)}
        shapes |= {"measurement_noise": (outputs, outputs), "control": (states, dimensions_of(self)[2])}
        for name, shape in shapes.items():
            if (matrix := getattr(self, name)) is None:
                continue
            if name.endswith(("noise", "covariance")):
                matrix = matrix * np.eye(shape[0]) if matrix.shape[-2:] == (1, 1) else matrix
            elif name in ("initial_state", "control") and matrix.shape == shape[::-1] != shape:
                matrix = np.ascontiguousarray(matrix.T)
            if matrix.shape[-2:] != shape or (name.startswith("initial") and matrix.ndim == 3):
                raise LinksimError(
                    f"{name} has shape {matrix.shape}; with {states} state(s) and {outputs} output(s) it must be "
                    f"{shape}"
                )
            vars(self)[name] = matrix
            if name.endswith(("noise", "covariance")):
                check_covariance(name, matrix, is_definite=name == "measurement_noise")

    @property
    def _varies(self) -> bool:
        return any(np.ndim(getattr(self, name)) == 3 for name in _VARYING)

    @cached_property
    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the first state."""
        states, covariance = dimensions_of(self)[0], self.initial_covariance
        if covariance is None and not self._varies and np.abs(np.linalg.eigvals(self.transition)).max() < 1 - 1e-9:
            covariance = symmetric(linalg.solve_discrete_lyapunov(self.transition, self.process_noise))
        mean = np.zeros(states) if self.initial_state is None else self.initial_state[0]
        return mean, _VAGUE * np.eye(states) if covariance is None else covariance

    def steady_state(self) -> SteadyState:
        """What the Kalman filter settles at: its gain, and the covariances of innovation, prediction and estimate."""
        require_constant(self, "the steady state")
        transition, observation = self.transition, self.observation
        try:
            predicted = linalg.solve_discrete_are(
                adjoint(transition), adjoint(observation), self.process_noise, self.measurement_noise
            )
        except (linalg.LinAlgError, ValueError):
            raise LinksimError(
                "the filter has no steady state: some state that does not decay is unseen, or has no process noise"
            ) from None
        gain, innovation, filtered = measurement_update(predicted, observation, self.measurement_noise)
        return SteadyState(gain, innovation, predicted, filtered)

    def simulate(
        self, length: int, seed: Any = 0, inputs: Any = None, fault: Fault | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """States (states, length) and measurements (outputs, length). `seed` may be a NumPy generator."""
        (states, outputs, count), rng = dimensions_of(self), np.random.default_rng(seed)
        if not isinstance(length, int | np.integer) or not 0 < length * states**2 <= 1 << 28:
            raise LinksimError(f"length must be a whole number from 1 to {(1 << 28) // states**2}, not {brief(length)}")
        matrices = {name: matrices_during(self, name, 0, length) for name in _VARYING[:4]}
        drive, bias = drive_of(self, rows_of(inputs, count, "inputs", length), 0), np.zeros((length, outputs))
        if fault is not None:
            drive, bias = _apply(fault, matrices, drive, bias)

        def noise(covariances: np.ndarray, count: int) -> np.ndarray:
            white = rng.normal(size=(count, covariances.shape[-1]))
            if number_type(self).kind == "c":
                white = (white + 1j * rng.normal(size=white.shape)) / 2**0.5
            return times(root(covariances), white)

        first, drive = self._start[0] + noise(self._start[1], 1), drive + noise(matrices["process_noise"], length)
        blind = np.zeros((1, states, outputs))
        path, _, unseen, _ = run_states(
            matrices["transition"], matrices["observation"], blind, drive, 0 * bias[None], first
        )
        measurements = bias + noise(matrices["measurement_noise"], length) - unseen[0]
        if not np.isfinite(measurements).all():
            raise LinksimError("the system is unstable, and overflows; simulate fewer samples")
        return path[0].T, measurements.T


def _apply(
    fault: Fault, matrices: dict[str, np.ndarray], drive: np.ndarray, bias: np.ndarray
) -> tuple[np.ndarray, ...]:
    if not isinstance(fault, Fault):
        raise LinksimError(f"fault must be an ls.Fault(kind, index, size), not {brief(fault)}")
    since = np.arange(len(drive)) + (not fault.kind.startswith(("measurement", "observation"))) - fault.index
    is_on = (since == 0 if fault.kind == "state_jump" else since >= 0)[:, None]
    old = matrices.get(fault.kind, bias if fault.kind == "measurement_bias" else drive)
    size = (
        fault.size.ravel()
        if old.ndim == 2
        else fault.size * np.eye(*old.shape[1:])
        if fault.size.size == 1
        else fault.size
    )
    if size.shape not in (old.shape[1:], (1,)):
        raise LinksimError(f"the size of this fault must have shape {old.shape[1:]}, not {size.shape}")
    if old.ndim == 2:
        return (drive, bias + is_on * size) if old is bias else (drive + is_on * size, bias)
    matrices[fault.kind] = held(old, len(drive)) + is_on[..., None] * size
    if fault.kind.endswith("noise"):
        check_covariance(f"{fault.kind} with the fault", matrices[fault.kind][-1], is_definite=False)
    return drive, bias


def check_covariance(name: str, matrix: np.ndarray, is_definite: bool) -> None:
    values, scale = np.linalg.eigvalsh(matrix), np.abs(matrix).max()
    if np.abs(matrix - adjoint(matrix)).max() > 1e-9 * scale or values.min() < -1e-10 * scale:
        raise LinksimError(f"{name} is a covariance, so it must be symmetric, with no negative eigenvalue")
    if is_definite and values.min() <= 0:
        raise LinksimError(f"{name} must be positive definite; give an exact measurement a very small variance")


def rows_of(values: Any, count: int, name: str, length: int | None = None) -> np.ndarray:
    """A vector signal as (count, time)."""
    if values is None and not count:
        return np.zeros((0, length or 0))
    if values is None or not count:
        raise LinksimError(
            f"the model takes {count} {name}; " + ("give them" if count else "leave them out, or give it a control")
        )
    rows = np.atleast_2d(as_signal(values, SAMPLES, name))
    if len(rows) != count or not rows.size or length not in (None, rows.shape[1]):
        raise LinksimError(f"{name} have shape {rows.shape}; give ({count}, {length or 'time'}), with time last")
    return rows.astype(np.result_type(rows, float))


def parse_model(value: Any) -> StateSpace:
    if not isinstance(value, StateSpace):
        raise LinksimError(f"give an ls.StateSpace(transition, observation, ...), not {brief(value)}")
    return value


Model = Annotated[Any, Parsed(parse_model, "a StateSpace")]


def dimensions_of(model: StateSpace) -> tuple[int, int, int]:
    """States, outputs and inputs."""
    states, control = model.transition.shape[-1], model.control
    inputs = 0 if control is None else 1 if control.shape == (1, states) else control.shape[-1]
    return states, model.observation.shape[-2], inputs


def number_type(model: StateSpace) -> np.dtype:
    return np.result_type(*(matrix for matrix in model.parameters.values() if matrix is not None))


def matrices_during(model: StateSpace, name: str, start: int, count: int) -> np.ndarray:
    """The matrices of these times, or the one that holds for all: (count or 1, rows, columns)."""
    if (matrix := getattr(model, name)).ndim == 2:
        return matrix[None]
    if start + count > len(matrix):
        raise LinksimError(f"{name} is given for {len(matrix)} samples, but the signal is longer; give one for each")
    return matrix[start : start + count]


def require_constant(model: StateSpace, user: str) -> None:
    if model._varies:
        raise LinksimError(f"{user} needs a model that does not vary with time")


def drive_of(model: StateSpace, inputs: np.ndarray, start: int) -> np.ndarray:
    """control u, (time, states), from inputs (inputs, time)."""
    if model.control is None:
        return np.zeros((inputs.shape[1], dimensions_of(model)[0]))
    return times(matrices_during(model, "control", start, inputs.shape[1]), inputs.T)


def prior_of(model: StateSpace) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the first state."""
    return model._start
