"""A detector's false alarms, delay and misses, by Monte Carlo."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, brief
from linksim.core.parameters import Declared, about


@dataclass(repr=False)
class Evaluation:
    """A change detector's false alarms, misses and delay, as `evaluate_detector` measured them.

    Each of `rows` is a dictionary with the swept value and these:

    - `false_alarm_rate`: the false alarms for each sample before the change.
    - `false_alarm_probability`: the share of the runs with any false alarm.
    - `miss_probability`: the share of the runs with no alarm from the change on.
    - `delay`: the mean number of samples until that alarm, where an alarm on the first changed sample counts as 1. It
      is None if every run missed.
    - `delay_error`: the standard error of `delay`, or None with fewer than two detections.

    >>> ls.evaluate_detector(ls.CUSUM(), lambda rng: np.repeat([0.0, 99.0], 5), 5, runs=2).rows[0]["delay"]
    1.0
    """

    rows: list[dict[str, Any]]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The ROC, and delay against false alarms. `path` saves them as PNG, SVG or PDF."""
        from linksim.view.changes import plot_evaluation

        return plot_evaluation(self.rows, path)

    def __repr__(self) -> str:
        cells = [
            [f"{value:.3g}" if isinstance(value, float) else str(value) for value in row.values()] for row in self.rows
        ]
        widths = [max(len(name), 9) for name in self.rows[0]]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in [list(self.rows[0]), *cells])


class _Settings(Declared):
    change_at: Annotated[int, about("", ge=1)]
    runs: Annotated[int, about("", ge=2, le=10_000_000)]
    seed: Annotated[int, about("", ge=0)]


def evaluate_detector(
    detector: Any,
    simulate: Callable[[np.random.Generator], Any],
    change_at: int,
    runs: int = 200,
    seed: int = 0,
    **swept: Any,
) -> Evaluation:
    """Measure a change detector's false alarms, misses and delay by simulation.

    - `detector`: a block with an `alarm` output or with `changes`, or a function from a signal to the indices of its
      alarms.
    - `simulate`: a function that takes a NumPy generator and returns one signal, (time,) or (inputs, time).
    - `change_at`: the sample at which that signal changes.
    - `runs`: the number of signals to simulate.
    - `seed`: fixes the signals.
    - `swept`: one more keyword, such as `threshold=[2, 3, 4]`, sweeps that parameter of the detector over the same
      signals.

    It returns an `Evaluation`.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 12.2.

    >>> step = lambda rng: rng.normal(np.repeat([0, 1], [300, 100]))
    >>> found = ls.evaluate_detector(ls.CUSUM(sides="up"), step, 300, threshold=[3, 6])
    >>> [round(row["delay"]) for row in found.rows]
    [6, 12]
    """
    _Settings(change_at, runs, seed)
    if (
        len(swept) > 1
        or not callable(detector)
        or not callable(simulate)
        or not all(np.size(v) and np.ndim(v) == 1 for v in swept.values())
    ):
        raise LinksimError("give a detector, a function that simulates, and at most one keyword with a list of values")
    rows = []
    for setting in [{name: value} for name, values in swept.items() for value in values] or [{}]:
        own = detector.replace(**setting) if isinstance(detector, Block) else detector
        false_alarms, delays = [], []
        for rng in np.random.default_rng(seed).spawn(runs):
            with blaming_user_code("simulate"):
                signal = simulate(rng)
            if np.ndim(signal) not in (1, 2) or np.shape(signal)[-1] <= change_at:
                raise LinksimError(
                    f"simulate must give one signal of more than {change_at} samples, not {brief(signal)}"
                )
            alarms = _alarms(own, signal, setting)
            false_alarms.append(np.count_nonzero(alarms < change_at))
            delays += list(alarms[alarms >= change_at][:1] - change_at + 1)
        figures = {
            "false_alarm_rate": float(np.mean(false_alarms)) / change_at,
            "false_alarm_probability": float(np.mean(np.array(false_alarms) > 0)),
            "miss_probability": 1 - len(delays) / runs,
            "delay": float(np.mean(delays)) if delays else None,
            "delay_error": float(np.std(delays, ddof=1) / np.sqrt(len(delays))) if len(delays) > 1 else None,
        }
        rows.append(setting | figures)
    return Evaluation(rows)


def _alarms(detector: Any, signal: Any, setting: dict[str, Any]) -> np.ndarray:
    if not isinstance(detector, Block):
        with blaming_user_code("detector"):
            found = np.asarray(detector(signal, **setting))
            return np.flatnonzero(found) if found.dtype == bool else np.sort(found.astype(int).ravel())
    outputs = detector.reset()(*np.atleast_2d(signal))
    if "alarm" in detector.outputs:
        return np.flatnonzero(outputs[detector.outputs.index("alarm")] if len(detector.outputs) > 1 else outputs)
    if not hasattr(detector, "changes"):
        raise LinksimError(
            f"{detector.label} has no output named alarm; give a function that returns the alarms' indices"
        )
    return np.array([change.alarm for change in detector.changes], int)
