"""The trellis of the Viterbi equalizer."""

import os
from typing import Annotated, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from equalizers.trellis_steps import TrellisSteps, trellis_steps
from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError
from linksim.core.parameters import Parameter, about
from linksim.core.ports import check_fact
from linksim.core.signals import SAMPLES, as_signal
from linksim.view.figures import COLORS, new_figure, save_figure

_MOST_STATES = 16
_MOST_SAMPLES = 24
_LINES: dict[str, dict[str, Any]] = {
    "lost here": {"color": COLORS[1], "linewidth": 0.9, "linestyle": ":"},
    "died out": {"color": "#cccccc", "linewidth": 0.9},
    "survivors": {"color": COLORS[5], "linewidth": 1.5},
    "best path": {"color": COLORS[0], "linewidth": 3},
}


def plot_trellis(
    received: ArrayLike,
    taps: ArrayLike,
    constellation: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    steps: int | None = None,
) -> Figure:
    r"""Draw the Viterbi algorithm's search through the trellis of a channel.

    A state holds the last `len(taps) - 1` symbols, newest first. Each shows the metric of its surviving path,

    $$
    \sum_n |r[n] - \sum_k h[k] s[n - k]|^2,
    $$

    where $r$ is `received` (time,), $h$ is `taps` and $s$ is the path's symbols. All symbols before the first are taken
    to be `constellation.points[0]`.

    `steps` stops the search after that many samples. The limits are 16 states and 24 samples. The Matplotlib figure is
    returned, and saved if `path` is given.

    >>> ls.plot_trellis([1.4, -0.3, -1.6], [1, 0.5], ls.PSK(2)).axes[0].get_title()
    'Best path after 3 samples: +1 -1 -1'
    """
    samples, taps = as_signal(received, SAMPLES, "received"), check_fact("taps", taps)
    points = check_fact("constellation", constellation).points
    if samples.ndim != 1 or not 1 <= len(samples) <= _MOST_SAMPLES:
        raise LinksimError(f"a trellis shows 1 to {_MOST_SAMPLES} samples, not shape {samples.shape}; give a part")
    if not 1 < len(points) ** (np.size(taps) - 1) <= _MOST_STATES:
        raise LinksimError(
            f"a trellis shows 2 to {_MOST_STATES} states, and this has {len(points)}^{np.size(taps) - 1}; "
            "give two taps or a few more, and a small constellation"
        )
    steps = Parameter("steps", Annotated[int | None, about("", ge=0, le=len(samples))], None).check(steps)
    search = trellis_steps(samples[:steps], np.asarray(taps), points)
    count, done = len(search.states), len(search.choices)
    height = 1.3 + 0.55 * count
    figure = new_figure((max(9.6, 0.65 * len(samples)), height), path is None)
    ax = figure.add_axes((0.11, 0.85 / height, 0.88, 1 - 1.2 / height), xlim=(-0.4, 1.14 * len(samples) + 0.4))
    best = search.path(int(search.path_metrics[-1].argmin()))
    _draw_branches(ax, search, best)
    _draw_states(ax, search, len(samples))
    if done and len(points) == 2:
        _write_sums(ax, search)
    names = [f"{point.real:+.2g}" if np.isrealobj(points) else f"{point:.1f}" for point in points]
    ax.set_yticks(range(count), [" ".join(names[index] for index in state) for state in search.states], fontsize=8)
    ax.set_xticks(np.arange(len(samples)) + 0.5, [short_text(value) for value in samples.round(2).tolist()], fontsize=8)
    ax.set(ylim=(count - 0.55, -0.45), xlabel="received sample", ylabel="state, newest symbol first", frame_on=False)
    ax.tick_params(length=0)
    decided = " ".join(names[search.states[state, 0]] for state in best[1:])
    ax.set_title(f"Best path after {done} sample{'s' * (done != 1)}: {decided}" if done else "The start", fontsize=10)
    keys = [Line2D([], [], label=label, **style) for label, style in reversed(_LINES.items())]
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, fontsize=8.5, borderaxespad=0)
    return save_figure(figure, path)


def _draw_branches(ax: Any, search: TrellisSteps, best: list[int]) -> None:
    """Those that won, and of the last step all."""
    reached, last = np.isfinite(search.path_metrics), len(search.choices) - 1
    survivors = [search.path(int(state)) for state in np.flatnonzero(reached[-1])]
    lines: dict[str, list[Any]] = {label: [] for label in _LINES}
    for time, state, choice in np.ndindex(search.branch_metrics.shape):
        source, won = search.sources[state, choice], search.choices[time, state] == choice
        if not reached[time, source] or not (won or time == last):
            continue
        is_alive = any(states[time + 1] == state for states in survivors)
        kind = "best path" if best[time + 1] == state else "survivors" if is_alive else "died out"
        lines[kind if won else "lost here"].append([(time, source), (time + 1, state)])
    for label, style in _LINES.items():
        ax.add_collection(LineCollection(lines[label], zorder=1, **style))


def _draw_states(ax: Any, search: TrellisSteps, length: int) -> None:
    times, states = np.mgrid[: length + 1, : len(search.states)]
    ax.plot(times.ravel(), states.ravel(), ".", color="#bbbbbb")
    times, states = np.nonzero(np.isfinite(search.path_metrics))
    ax.plot(times, states, "o", markersize=21, markerfacecolor="white", markeredgecolor="#666666")
    for time, state in zip(times, states, strict=True):
        metric = search.path_metrics[time, state]
        ax.text(
            time, state, f"{metric:.2f}" if metric < 10 else f"{metric:.3g}", ha="center", va="center", fontsize=7.5
        )


def _write_sums(ax: Any, search: TrellisSteps) -> None:
    """Beside each state of the last step: path metric plus branch metric, for the upper and the lower way in."""
    for (state, choice), source in np.ndenumerate(search.sources):
        if np.isfinite(before := search.path_metrics[-2, source]):
            ax.annotate(
                f"{before:.2f} + {search.branch_metrics[-1, state, choice]:.2f}",
                (len(search.choices), state),
                (15, 5.5 - 11 * choice),
                textcoords="offset points",
                va="center",
                fontsize=8.5,
                color="black" if search.choices[-1, state] == choice else COLORS[1],
                bbox={"color": "white", "pad": 0.5},
            )
