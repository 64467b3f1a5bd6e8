"""Running variants of a receiver on the same few frames."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.link.layout import Layout
from linksim.link.pipeline import Pipeline
from linksim.link.plan import Plan, make_plan
from linksim.link.study import Study
from linksim.modem.framing import training_length

_WANTED_EVENTS, _FEWEST_EVENTS = 24, 8  # Independent bursts of errors.
_TRIALS = 8  # A receiver's share of the time should allow this many trial runs.


class Errors(NamedTuple):
    by_frame: np.ndarray
    bits: int

    @property
    def total(self) -> int:
        return int(self.by_frame.sum())

    @property
    def rate(self) -> float:
        return self.total / self.bits


class Probe:
    """Its frames are the sweep's first ones, or where errors are too rare to show in those, frames that failed."""

    def __init__(self, plan: Plan, row: Mapping[str, Any], seconds: float) -> None:
        self._plan, self._frame_seconds, self._seconds_left = plan, row["computing_s"] / row["frames"], seconds
        mean = row["bit_errors"] / row["frames"]
        events = row["bit_errors"] / max(row["bit_errors_squared"] / row["bit_errors"] - mean, 1)
        affordable = 2 ** math.floor(math.log2(max(seconds / _TRIALS / (self._frame_seconds + 1e-9), 2)))
        wanted = max(math.ceil(row["frames"] * _WANTED_EVENTS / events), 8)
        count = min(wanted, affordable, 4096)
        self.replays = count * events < _FEWEST_EVENTS * row["frames"] and row["frame_errors"] < row["frames"] / 2
        self.frames: list[int] = row["failed_frames"][: max(affordable // 4, 3)] if self.replays else list(range(count))

    @property
    def is_spent(self) -> bool:
        return self._seconds_left < 0

    def pipeline(self, layout: Layout) -> Pipeline:
        """A user's fitted models are used again, and so their receiver must keep its blocks."""
        study = self._plan.study
        fresh = layout.at([], {})
        with warnings.catch_warnings(action="ignore"):
            return Pipeline(make_plan(fresh, study.seed, 0, Study([], study.bits, study.seed, study.blocks)))

    def errors(self, layout: Layout | None) -> Errors | None:
        """None for a variant that does not fit together. A receiver that diverges gets half of its bits wrong."""
        if layout is None:
            return None
        growth = max(_frame_size(layout) / _frame_size(self._plan.layout), 1)
        self._seconds_left -= len(self.frames) * self._frame_seconds * growth + 0.01
        try:
            with np.errstate(all="ignore"):
                pipeline = self.pipeline(layout)
                pipeline.batch = 1 if self.replays else min(pipeline.batch, len(self.frames))
                firsts, (name,) = self.frames[:: pipeline.batch], pipeline.receivers
                outcomes = [pipeline.run(first, 1, [name])[name] for first in firsts]
        except LinksimError:
            return None
        counts = [own.counts[0][0] if own.counts else np.full(pipeline.batch, pipeline.bits // 2) for own in outcomes]
        return Errors(np.concatenate(counts)[: len(self.frames)], len(self.frames) * pipeline.bits)


def _frame_size(layout: Layout) -> int:
    return layout.frame.bits + 2 * layout.frame.bursts * training_length(layout.frame.training)
