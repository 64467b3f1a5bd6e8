"""Moving a demapper's thresholds to where a square law has left the levels.

A photodiode spaces the levels unevenly, and no linear equalizer can undo that. So an optical receiver sets each
threshold between the levels that it sees.
"""

from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.role import Role
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.link.finding import Frames
from linksim.link.questions import reorders
from linksim.link.row import Row
from linksim.link.study import Study

_LEAST_SYMBOLS = 30  # Of each level.


class LevelMap(Role):
    """Moves each of the `seen` levels to its point of the constellation, and the samples between them in proportion."""

    seen: Any

    ports = ("constellation",)
    traits = Traits(memoryless=True)

    @property
    def label(self) -> str:
        return "level_map"

    def describe(self, wire: Wire) -> Wire:
        return wire

    def process(self, signal: np.ndarray) -> np.ndarray:
        shifts = np.sort(self.told.constellation.points) - self.seen
        return signal + np.interp(signal.real, self.seen, shifts).astype(signal.dtype)


def level_map_for(row: Row, study: Study) -> LevelMap | None:
    """For the end of `row`, if its estimates are of real symbols, and still stand as they were sent."""
    wire, place = row.wire, (f"{row.section}.levels", len(row.stages))
    if "levels" not in wire.synchronization.impairments or wire.constellation is None:
        return None
    if np.iscomplexobj(wire.constellation.points) or wire.samples_per_symbol != 1:
        return None
    if any(stage.traits.real_time for stage in study.front):
        return None
    if any(stage.traits.decides or reorders(stage) or stage.is_aligned for stage in row.stages):
        return None
    if place not in study.findings:
        try:
            with np.errstate(all="ignore"), study.frames_through(row.stages) as frames:
                study.findings[place] = _seen_levels(frames, wire, study.payload_on(wire))
        except LinksimError:  # A receiver that diverges shows that in the sweep.
            study.findings[place] = None
    return study.findings[place] and LevelMap(study.findings[place])


def _seen_levels(frames: Frames, wire: Wire, payload: range) -> list[float] | None:
    """The mean estimate of each point, lowest point first; None unless they are in that order."""
    estimates = frames.output.real[:, wire.signal_delay + payload.start : wire.signal_delay + payload.stop]
    sent = frames.sent.real[:, payload.start :][:, : estimates.shape[1]]
    groups = [estimates[np.isclose(sent, point)] for point in np.sort(wire.constellation.points)]
    if min(map(len, groups)) < _LEAST_SYMBOLS:
        return None
    means = [float(f"{group.mean(dtype=float):.4g}") for group in groups]
    return means if (np.diff(means) > 0).all() else None
