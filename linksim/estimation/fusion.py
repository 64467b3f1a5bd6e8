"""Several sensors, each with a Kalman filter of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from linksim.core.errors import LinksimError
from linksim.estimation.estimator import Estimates, estimates_of
from linksim.estimation.gains import inverted
from linksim.estimation.kalman_run import KalmanRun
from linksim.estimation.matrices import adjoint, held, times
from linksim.estimation.state_space import StateSpace, dimensions_of, drive_of, matrices_during, parse_model, rows_of


def fuse_sensors(models: Sequence[StateSpace], measurements: Sequence[Any], inputs: Any = None) -> Estimates:
    r"""Combine several sensors into one state estimate, with a Kalman filter for each.

    A central filter adds the information that each sensor $i$ has gained from its own measurement:

    $$
    P^{-1}[t|t] = P^{-1}[t|t-1] + \sum_i (P_i^{-1}[t|t] - P_i^{-1}[t|t-1]),
    $$

    and likewise for $P^{-1} \hat{x}$, where $P$ is the error covariance of the estimate $\hat{x}$. The result equals
    that of one filter on all the sensors.

    `models` has a `StateSpace` for each sensor; they may differ only in `observation` and `measurement_noise`.
    `measurements` has an array (outputs, time) for each, and `inputs` (inputs, time) is any control input. It returns
    `Estimates`.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 8.8.4.

    >>> models = [ls.StateSpace(1, 1, 0, variance, initial_covariance=1e9) for variance in (1, 3)]
    >>> ls.fuse_sensors(models, [[0.0], [4.0]]).states.round(3)
    array([[1.]])
    """
    models = [parse_model(model) for model in models]
    own = ("observation", "measurement_noise")
    if not 0 < len(models) == len(measurements) or any(
        not np.array_equal(value, getattr(models[0], name))
        for model in models
        for name, value in model.parameters.items()
        if name not in own
    ):
        raise LinksimError(f"give measurements for each model, and models that differ only in {' and '.join(own)}")
    count = np.shape(measurements[0])[-1]
    signals = [
        rows_of(rows, dimensions_of(model)[1], "measurements", count)
        for model, rows in zip(models, measurements, strict=True)
    ]
    model, inputs = models[0], rows_of(inputs, dimensions_of(models[0])[2], "inputs", count)
    matrices, vectors = np.zeros(1), np.zeros(1)
    for local, own_rows in zip(models, signals, strict=True):
        found = (run := KalmanRun(local, "information"))(own_rows, inputs)
        assert run.gains.filtered is not None and run.gains.predicted is not None
        after, before = (held(inverted(matrix), count) for matrix in (run.gains.filtered, run.gains.predicted))
        matrices, vectors = (
            matrices + after - before,
            vectors + times(after, found.states.T) - times(before, run.predicted),
        )
    (state, covariance), drive, rows = model._start, drive_of(model, inputs, 0), []
    for time, measured in enumerate(np.vstack(signals).T):
        observation = np.vstack([matrices_during(local, "observation", time, 1)[0] for local in models])
        noise = linalg.block_diag(*(matrices_during(local, "measurement_noise", time, 1)[0] for local in models))
        innovation = measured - observation @ state, observation @ covariance @ adjoint(observation) + noise
        information, transition = inverted(covariance), matrices_during(model, "transition", time, 1)[0]
        covariance = inverted(information + matrices[time])
        state = covariance @ (information @ state + vectors[time])
        rows.append((state, *innovation, covariance))
        state = transition @ state + drive[time]
        covariance = transition @ covariance @ adjoint(transition) + matrices_during(model, "process_noise", time, 1)[0]
    return estimates_of(rows)
