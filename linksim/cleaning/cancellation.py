"""The result of a canceller on a recording, or on a sound card."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hardware.session import LiveRun
from linksim.cleaning.history import History
from linksim.core.block import Block


@dataclass(repr=False)
class Cancellation:
    r"""The output of an echo or noise canceller, and how much it removed.

    `cancel`, `cancel_live` and `control_noise` return one. Print it for its figures, which like its plots are those of
    the loudest channel. With the microphone's signal $d$ and the output $e$, the echo return loss enhancement in dB is

    $$
    \mathrm{ERLE} = 10 \log_{10} \frac{\sum_n d[n]^2}{\sum_n e[n]^2}.
    $$

    - `output`: the cleaned sound, aligned with the last input and of its shape. It is None if it went to a file, and
      after `control_noise`.
    - `decision`: the double-talk detector's decision at each sample. It is None where `output` is, after a live run,
      and for a block that makes none.
    - `canceller`: the block in its final state.
    - `notes`: what was converted, and what looks wrong.
    - `run`: after a live run, its `LiveRun`.

    >>> scene = ls.echo_scene(6, double_talk_s=(4, 5))
    >>> result = ls.cancel(ls.EchoCanceller(), scene.far, scene.microphone)
    >>> bool(np.mean(result.decision[64000:80000] == 1) > 0.5), result.notes
    (True, [])
    """

    output: np.ndarray | None
    decision: np.ndarray | None
    canceller: Block
    notes: list[str]
    _history: History
    _name: str
    _channel: int = 0
    _shift: int = 0  # By how many samples the reference was delayed.
    run: LiveRun | None = None

    @property
    def erle_db(self) -> float | None:
        """Input over output power: the median over the quarter seconds in which the far end alone talks, if any."""
        _, powers, is_single = self._history.windows()
        if not is_single.any():
            return None
        return float(np.median(10 * np.log10(powers[1, is_single] / (powers[2, is_single] + 1e-20))))

    @property
    def whole_call_erle_db(self) -> float | None:
        """Input over output energy in all single talk, so that a word which leaks at the start counts in full."""
        heard, left = self._history.single_talk_energies
        return float(10 * np.log10(heard / (left + 1e-20))) if heard else None

    @property
    def reduction_db(self) -> float:
        """Input over output power, over the whole recording and wanted sound included."""
        _, heard, left = self._history.energies + 1e-20
        return float(10 * np.log10(heard / left))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Levels, ERLE, decisions, the estimated path and spectrograms. `path` saves them as PNG, SVG or PDF."""
        from linksim.view.cancellation import plot_cancellation

        return plot_cancellation(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the figures, the plots, and players for the first 30 s."""
        from linksim.view.cancellation import write_cancellation_report

        write_cancellation_report(self, Path(path))

    def __repr__(self) -> str:
        from linksim.view.cancellation import cancellation_text

        return cancellation_text(self)


class Course(NamedTuple):
    """What the views draw of a cancellation."""

    history: History
    name: str
    channel: int
    shift: int


def course_of(result: Cancellation) -> Course:
    return Course(result._history, result._name, result._channel, result._shift)
