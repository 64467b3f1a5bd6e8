"""An analysis as results.json holds it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from linksim.analysis.views.analysis import inspect_trial
from linksim.link.description import plain_value
from linksim.link.trial import Trial

_STORED_POINTS = 400
_STORED_TRAJECTORIES = 40


def record_of(trial: Trial, values: Mapping[str, Any], frames: int, views: Sequence[str]) -> dict[str, Any]:
    """An analysis as plain data for results.json, thinned to what a figure can show."""
    data = inspect_trial(trial, min(frames, max((1 << 22) // trial.bits, 1)), views)
    for found in data["receivers"].values():
        if "learning_curve" in found:
            found["learning_symbols"], found["learning_curve"] = binned(found["learning_curve"])
        if "weight_history" in found:
            found["weight_history"] = largest_trajectories(found["weight_history"])
    return _stored(data) | {"at": plain_value(values), "views": list(views)}


def binned(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middles and means of at most 400 runs of `curve`, which are short at its start, where it changes fast."""
    edges = np.unique(np.rint(len(curve) * np.linspace(0, 1, _STORED_POINTS + 1) ** 1.5).astype(int))
    return (edges[:-1] + edges[1:] - 1) / 2, np.add.reduceat(curve, edges[:-1]) / np.diff(edges)


def largest_trajectories(history: np.ndarray) -> np.ndarray:
    """The columns of the weights that end largest."""
    return history[:, np.sort(np.argsort(-np.abs(history[-1]))[:_STORED_TRAJECTORIES])]


def restored(value: Any) -> Any:
    """The inverse of what `record_of` does to arrays."""
    if (
        isinstance(value, dict)
        and value.keys() in ({"real"}, {"real", "imaginary"})
        and isinstance(value["real"], list)
    ):
        real = np.array(value["real"], float)
        return real + 1j * np.array(value["imaginary"], float) if "imaginary" in value else real
    return {key: restored(item) for key, item in value.items()} if isinstance(value, dict) else value


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _stored(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        parts = {"real": value.real, "imaginary": value.imag} if np.iscomplexobj(value) else {"real": value}
        return {name: _rounded(part) for name, part in parts.items()}
    return _rounded(np.array(value)) if isinstance(value, float) else value


def _rounded(values: np.ndarray) -> Any:
    """Five digits, which is more than a figure shows, and None for what does not exist."""
    finite = np.isfinite(values)
    values = np.where(finite, values, 0).astype(float)
    scale = 10.0 ** np.clip(4 - np.floor(np.log10(np.abs(values) + 1e-300)), 0, 22)
    return np.where(finite, np.round(values * scale) / scale, np.array(None)).tolist()
