"""A small classifier network: scikit-learn trains it, and NumPy runs it."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError

_LEARNING_RATES = (1e-2, 1e-2, 3e-3, 1e-3, 2e-4)
_BATCH = 1024
_PIECE = 1 << 14  # The examples that are held in double precision together.
_RAW_SCALE = 0.25  # Of the window's own samples, beside the linear estimates.
_PENALTY = 2000.0  # Over the number of examples, this is scikit-learn's alpha.


class Network(NamedTuple):
    """Layers of rectified linear units, and a last one that gives each class's log-probability, up to a constant."""

    weights: tuple[np.ndarray, ...]  # Each (inputs, outputs).
    biases: tuple[np.ndarray, ...]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """(examples, inputs) become (examples, classes)."""
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            inputs = (np.maximum(inputs, 0) if layer else inputs) @ weights.astype(inputs.dtype)
            inputs += biases
        return inputs

    def scaled(self, factor: float) -> "Network":
        """The network with its outputs multiplied."""
        return Network((*self.weights[:-1], factor * self.weights[-1]), (*self.biases[:-1], factor * self.biases[-1]))


def train_network(
    inputs: np.ndarray, labels: np.ndarray, hints: np.ndarray, hidden: Sequence[int], epochs: int, seed: int
) -> Network:
    """Learn `labels` (examples,), which hold every class, from `inputs` (examples, inputs).

    The network also sees the least-squares estimates of `hints` (examples, hints), so it starts from what a linear
    equalizer knows, and needs far fewer examples. Those are linear in the inputs, so the first layer absorbs them.
    """
    try:
        from sklearn.neural_network import MLPClassifier
        from threadpoolctl import threadpool_limits
    except ImportError:
        raise LinksimError(
            "a neural equalizer needs scikit-learn; in linksim's folder, run: pip install '.[neural]'"
        ) from None
    with threadpool_limits(1):  # Rounding must not depend on the number of cores.
        mean = inputs.mean(axis=0, dtype=float)
        pieces = [slice(first, first + _PIECE) for first in range(0, len(inputs), _PIECE)]
        moments = sum((inputs[own] - mean).T @ np.hstack([inputs[own] - mean, hints[own]]) for own in pieces)
        mixing = _mixing(np.divide(moments, len(inputs)), float(hints.std()))
        model = MLPClassifier(
            tuple(hidden),
            alpha=_PENALTY / len(labels),
            batch_size=min(_BATCH, max(len(labels) // 32, 32)),
            max_iter=-(-epochs // len(_LEARNING_RATES)),
            n_iter_no_change=epochs,
            random_state=np.random.RandomState(seed),
            warm_start=True,
        )
        features = np.empty((len(inputs), mixing.shape[1]), np.float32)
        for piece in pieces:
            features[piece] = (inputs[piece] - mean) @ mixing
        for rate in _LEARNING_RATES:
            _fit(model.set_params(learning_rate_init=rate), features, labels)
        weights, biases = ([own.astype(float) for own in part] for part in (model.coefs_, model.intercepts_))
        weights[0] = mixing @ weights[0]
        biases[0] -= mean @ weights[0]
    if len(biases[-1]) == 1:  # For two classes, scikit-learn has one output: the log-odds of the second.
        weights[-1], biases[-1] = weights[-1] * [0, 1], biases[-1] * [0, 1]
    # The penalty leaves unused weights so small that arithmetic on them is slow.
    return Network(tuple(np.where(np.abs(own) > 1e-20 * np.abs(own).max(), own, 0) for own in weights), tuple(biases))


def _mixing(moments: np.ndarray, hint_size: float) -> np.ndarray:
    """The matrix from the inputs to what the network is trained on: the estimates, and the inputs at a set scale.

    `moments` holds the covariances of the inputs with the inputs, and then with the hints.
    """
    covariance, correlations = np.split(moments, [len(moments)], axis=1)
    deviations = np.sqrt(np.diag(covariance))
    scales = 1 / np.where(deviations > 0, deviations, np.inf)
    covariance = covariance * np.outer(scales, scales) + 1e-6 * np.eye(len(scales))
    estimators = np.linalg.solve(covariance, scales[:, None] * correlations) / hint_size
    return scales[:, None] * np.hstack([estimators, _RAW_SCALE * np.eye(len(scales))])


def _fit(model: Any, features: np.ndarray, labels: np.ndarray) -> None:
    with warnings.catch_warnings(record=True) as caught:  # It warns that the set number of epochs has ended.
        warnings.simplefilter("always")
        model.fit(features, labels)
    if any("interrupted" in str(warning.message) for warning in caught):  # It swallows Ctrl-C.
        raise KeyboardInterrupt
