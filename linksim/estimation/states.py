"""The state recursion of a Kalman filter whose gains are known. With zero gains it simulates."""

import numpy as np

from linksim.kernels.jit import kernel


def run_states(
    transitions: np.ndarray,
    observations: np.ndarray,
    gains: np.ndarray,
    drive: np.ndarray,
    measurements: np.ndarray,
    first: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Predicted and filtered states and innovations, each (streams, time, size), and the next prediction.

    Matrices have a first axis of time, and the last holds from there on. `drive` (time, states) is added to each
    prediction, `measurements` is (streams, time, outputs), and `first` (streams, states) is the first prediction.
    """
    arrays = transitions, observations, gains, drive, measurements
    dtype = np.result_type(*arrays, first, float)
    state, innovations = np.array(first, dtype, order="C"), np.empty(measurements.shape, dtype)
    predicted, filtered = np.empty((2, *measurements.shape[:2], state.shape[1]), dtype)
    _advance(*(np.require(array, dtype, ["C", "W"]) for array in arrays), state, predicted, filtered, innovations)
    return predicted, filtered, innovations, state


@kernel
def _advance(
    transitions: np.ndarray,
    observations: np.ndarray,
    gains: np.ndarray,
    drive: np.ndarray,
    measurements: np.ndarray,
    state: np.ndarray,
    predicted: np.ndarray,
    filtered: np.ndarray,
    innovations: np.ndarray,
) -> None:
    states, outputs = gains.shape[1:]
    for stream in range(len(state)):
        for time in range(measurements.shape[1]):
            moving, seeing = min(time, len(transitions) - 1), min(time, len(observations) - 1)
            for row in range(outputs):
                value = measurements[stream, time, row]
                for column in range(states):
                    value -= observations[seeing, row, column] * state[stream, column]
                innovations[stream, time, row] = value
            for row in range(states):
                value = predicted[stream, time, row] = state[stream, row]
                for column in range(outputs):
                    value += gains[min(time, len(gains) - 1), row, column] * innovations[stream, time, column]
                filtered[stream, time, row] = value
            for row in range(states):
                value = drive[time, row]
                for column in range(states):
                    value += transitions[moving, row, column] * filtered[stream, time, column]
                state[stream, row] = value
