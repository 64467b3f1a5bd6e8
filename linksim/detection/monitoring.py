"""Finding the changes in a recorded signal, with no settings."""

import os
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from linksim.core.errors import LinksimError, brief, located, match_name
from linksim.core.parameters import Parameter, about
from linksim.detection.costs import MODELS
from linksim.detection.segmentation import Segmentation, default_penalty, segment
from linksim.io.series import Series, read_series

_LEAST_SAMPLES = 10
_MOST_CAUTION = 30


@dataclass(repr=False)
class Monitoring:
    """The changes that `monitor` found.

    Print it for a table. Each of `changes` is a dictionary:

    - `column`: the name of the signal.
    - `index`: the file's row at which it changes, counted from 0.
    - `time`: in seconds, or as the file gives it, or None.
    - `kind` and `size`: as in `segment`.
    - `mean_before`, `mean_after`, `deviation_before` and `deviation_after`: the mean and standard deviation on each
      side. Before and after refer to time, even in a file with the newest row first.

    A complex value is given as [real, imaginary].

    >>> ls.monitor([0.0] * 9 + [2.0] * 9).changes[0]["mean_after"]
    2.0
    """

    changes: list[dict[str, Any]]
    notes: list[str]
    _series: Series
    _found: dict[str, Segmentation] = field(default_factory=dict)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Each signal with its changes, means and deviations. `path` saves that as PNG, SVG or PDF."""
        from linksim.view.changes import plot_monitoring

        return plot_monitoring(self, path)

    def __repr__(self) -> str:
        from linksim.view.changes import monitoring_text

        return monitoring_text(self)


def monitor(
    data: Any, model: str = "mean_variance", *, column: Any = None, order: int = 8, caution: float = 1.0, **options: Any
) -> Monitoring:
    """Find the changes in measured data, which may have gaps, outliers and correlated noise.

    It cleans the data, runs `segment`, and returns a `Monitoring`.

    - `data`: an array (time,), in which NaN is a gap, or any file that `open_recording` opens.
    - `model` and `order`: what may change, as in `segment`.
    - `column`: a table's column, by name or by number from 0. By default every column is searched.
    - `caution`: multiplies the penalty for a change. Above 1 it finds fewer changes, and below 1 more.
    - `options`: passed to `open_recording`.

    >>> signal = np.random.default_rng(1).normal(np.repeat([0.0, 2.0], 300))
    >>> signal[[50, 100]] = np.nan, 1000
    >>> [(change["index"], change["kind"]) for change in ls.monitor(signal).changes]
    [(300, 'mean')]
    """
    model = match_name("model", model, MODELS)
    caution = Parameter("caution", Annotated[float, about("", ge=0.01, le=1e6)], 1.0).check(caution)
    is_file = isinstance(data, str | os.PathLike)
    series = read_series(Path(data), column, **options) if is_file else _array_series(data, column=column, **options)
    result = Monitoring([], list(series.notes), series)
    for name, values in series.columns.items():
        places, where = np.flatnonzero(~np.isnan(values)), f" of '{name}'" * (len(series.columns) > 1)
        with located(str(data) if is_file else ""):
            if len(places) < _LEAST_SAMPLES:
                raise LinksimError(f"there are {len(places)} values{where}; give {_LEAST_SAMPLES} or more")
            if model == "ar" and np.iscomplexobj(values):
                raise LinksimError("the model ar takes real signals, and this is complex; use another model")
            signal, outliers = (values[places], 0) if model == "ar" else _without_outliers(values[places])
            factor = 1.0 if model == "ar" else _correlation_factor(signal)
            found = segment(
                signal, model, order=order, penalty=caution * factor * default_penalty(signal, model, order)
            )
        gaps = len(values) - len(places)
        result.notes += [f"{gaps} empty value(s){where} are left out; the indices still count them."] * bool(gaps)
        result.notes += [f"{outliers} lone outlier(s){where} are left out."] * bool(outliers)
        result.notes += [
            f"Neighbouring samples{where} are alike, so a change needs {factor:.0f} times the evidence; "
            "a caution of 0.1 finds more."
        ] * (factor > 2)
        found.changes = [replace(change, index=int(places[change.index])) for change in found.changes]
        result._found[name] = found
        for number, change in enumerate(found.changes):
            sides = {
                f"{figure}_{side}": _plain(figures[number + step])
                for figure, figures in (("mean", found.means), ("deviation", found.deviations))
                for step, side in enumerate(("before", "after"))
            }
            own = {"index": series.row_of(change.index), "time": series.time_of(change.index), "kind": change.kind}
            result.changes.append(own | {"size": _plain(change.size), "column": name} | sides)
    result.changes.sort(key=lambda change: series.row_of(change["index"]))
    for note in result.notes:
        warnings.warn(note, stacklevel=2)
    return result


def _array_series(data: Any, sample_rate_hz: float | None = None, **others: Any) -> Series:
    if given := [name for name, value in others.items() if value is not None]:
        raise LinksimError(f"{given[0]} does not apply to an array; leave it out")
    values = np.asarray(data)
    if values.dtype.kind not in "biufc" or values.ndim != 1 or np.isinf(values).any():
        raise LinksimError(f"give a file's name, or finite numbers of shape (time,), not {brief(data)}")
    rate = Parameter("sample_rate_hz", Annotated[float | None, about("", gt=0)], None).check(sample_rate_hz)
    return Series({"signal": values.astype(np.result_type(values, float))}, rate)


def _without_outliers(signal: np.ndarray) -> tuple[np.ndarray, int]:
    """A sample far from the running median, among neighbours that are not, takes that median's place."""
    if np.iscomplexobj(signal) or len(signal) > 2_000_000:
        return signal, 0
    centres = ndimage.median_filter(signal, 5, mode="mirror")
    steps = np.abs(np.diff(signal, append=signal[-2]))
    spread = ndimage.percentile_filter(steps, 75, 41, mode="mirror")
    distances = np.abs(signal - centres) / (spread + 1e-300)
    is_lone = (distances > 4.5) & (ndimage.convolve1d(1 * (distances > 2.5), np.ones(13), mode="constant") <= 2)
    return np.where(is_lone, centres, signal), int(is_lone.sum())


def _correlation_factor(signal: np.ndarray) -> float:
    """(1 + r) / (1 - r), by which correlation r lowers the worth of a sample. Differences keep steps out of it."""
    ones, twos = (np.abs(signal[lag:] - signal[:-lag]) ** 2 for lag in (1, 2))
    scale = ndimage.uniform_filter1d(ones[1:] + twos, 101) + 1e-300
    is_usual = ones[1:] + twos < 8 * scale
    if not (base := np.sum((ones[1:] / scale)[is_usual])) or np.count_nonzero(ones) < 0.05 * len(ones):
        return 1.0
    correlation = np.sum((twos / scale)[is_usual]) / base - 1
    if correlation < 2.5 / np.sqrt(len(signal)):
        return 1.0
    correlation = min(correlation + 1 / np.sqrt(len(signal)), 0.999)
    return float(min((1 + correlation) / (1 - correlation), _MOST_CAUTION))


def _plain(value: Any) -> Any:
    return [float(value.real), float(value.imag)] if np.iscomplexobj(value) else float(value)


def segments_of(result: Monitoring) -> tuple[Series, dict[str, Segmentation]]:
    """The series, and each column's segmentation."""
    return result._series, result._found
