"""Fixed-interval smoothers. Each gives states (states, time) and their covariances."""

import numpy as np

from linksim.estimation.estimator import Estimates
from linksim.estimation.kalman_run import KalmanRun
from linksim.estimation.matrices import adjoint, held, symmetric, times
from linksim.estimation.state_space import StateSpace, drive_of, matrices_during, number_type


def rauch_tung_striebel(
    model: StateSpace, run: KalmanRun, found: Estimates, *_: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    assert run.gains.predicted is not None and found.covariances is not None
    states, covariances, count = found.states.T.copy(), found.covariances.copy(), found.states.shape[1]
    predicted, transitions = (
        held(run.gains.predicted, count),
        held(matrices_during(model, "transition", 0, count), count),
    )
    weights = covariances[:-1] @ adjoint(transitions[:-1]) @ np.linalg.pinv(predicted[1:], hermitian=True)
    for time in reversed(range(count - 1)):
        states[time] += weights[time] @ (states[time + 1] - run.predicted[time + 1])
        covariances[time] += weights[time] @ (covariances[time + 1] - predicted[time + 1]) @ adjoint(weights[time])
    return states.T, covariances


def two_filters(
    model: StateSpace, run: KalmanRun, found: Estimates, measurements: np.ndarray, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The backward filter is in information form, so it starts from no knowledge and inverts no transition."""
    assert found.covariances is not None
    (size, count), drive, forward = found.states.shape, drive_of(model, inputs, 0), found.covariances
    names = "transition", "observation", "process_noise", "measurement_noise"
    transitions, observations, drives, noises = (held(matrices_during(model, name, 0, count), count) for name in names)
    weighed, identity = adjoint(np.linalg.solve(noises, observations)), np.eye(size)
    matrices, vectors = np.zeros((count, size, size), number_type(model)), np.zeros((count, size), found.states.dtype)
    for time in reversed(range(count - 1)):
        matrix = matrices[time + 1] + weighed[time + 1] @ observations[time + 1]
        vector = vectors[time + 1] + weighed[time + 1] @ measurements[:, time + 1] - matrix @ drive[time]
        back = adjoint(transitions[time]) @ np.linalg.inv(identity + matrix @ drives[time])
        matrices[time], vectors[time] = symmetric(back @ matrix @ transitions[time]), back @ vector
    shrink = np.linalg.inv(identity + forward @ matrices)
    return times(shrink, found.states.T + times(forward, vectors)).T, symmetric(shrink @ forward)
