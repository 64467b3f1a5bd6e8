"""What a sweep runs at one point: batches of numbered frames that give error counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from linksim.link.corrections import Correction
from linksim.link.witness import Witness

COUNTING, SEMI_ANALYTIC, IMPORTANCE = "counting", "semi_analytic", "importance_sampling"
# A frame's GMI travels with its counts, after the errors and the speech scores, as a whole number of this unit.
GMI_ROW, GMI_UNIT = 4, 1e-9
# With a block code, three rows follow: the codewords, the wrong ones, and the wrong bits before decoding.
CODEWORD_ROW = 5
LONGEST_BURST = 128  # Longer bursts count as this long.


class Histograms(NamedTuple):
    """The errors that a decoder gets. Each array has the shape (frames, bins)."""

    burst_lengths: np.ndarray  # Column i counts the runs of i wrong symbols.
    wrong_symbols: np.ndarray  # Column i counts the codewords with i wrong code symbols.


def with_rows(counts: np.ndarray, first: int, rows: np.ndarray) -> np.ndarray:
    """`counts` (rows, frames) with `rows` from the row `first` on. Rows between them are zero."""
    joined = np.zeros((max(len(counts), first + len(rows)), counts.shape[1]), counts.dtype)
    joined[: len(counts)], joined[first : first + len(rows)] = counts, rows
    return joined


@dataclass
class Outcome:
    """One receiver's share of a run of consecutive frames."""

    counts: list[np.ndarray] = field(default_factory=list)  # What `Tally.running` takes.
    seconds: float = 0.0
    divergence: str = ""  # Set if the batch after the last of `counts` blew up.
    histograms: list[Histograms] = field(default_factory=list)  # One for each batch, with a block code.


class Trial:
    """Base of a prepared link and of a user's function. Frames depend on their numbers alone."""

    receivers: Sequence[str]
    bits: int  # In one frame.
    batch: int  # Frames that run together. Batches begin at its multiples, so rounding cannot depend on scheduling.
    notes: list[str]
    repeatable = True
    computed: dict[str, float] = {}  # noqa: RUF012  # The receivers whose BER is known with no frames.

    def note_if_unrepeatable(self, repeats: bool) -> None:
        """Record whether a frame came out the same twice."""
        self.repeatable = repeats
        if not repeats:
            self.notes.append(
                "Your code draws random numbers of its own, or remembers earlier frames, so the seed does not fix "
                "these counts, and only one worker ran, lest two draw the same ones. Take them from an "
                "argument rng, or in a class from self.random."
            )

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        """Add one batch to the outcome of each receiver named in `outcomes`."""
        raise NotImplementedError

    def facts(self, receiver: str) -> dict[str, Any]:
        """What the results say about this point and receiver, besides counts."""
        return {}

    def witness(self, receiver: str) -> Witness | None:
        """What the user's code behind this receiver gave in the first frame. None if there is no such code."""
        return None

    def corrections(self, receiver: str) -> list[Correction]:
        """Those of linksim's own that change this receiver's counts."""
        return []

    def release(self) -> None:
        """Free what the last batch left in memory."""

    def run(self, first_frame: int, batches: int, receivers: Sequence[str]) -> dict[str, Outcome]:
        """Run consecutive batches. A receiver that diverges drops out."""
        outcomes = {name: Outcome() for name in receivers}
        try:
            for number in range(batches):
                active = {name: outcome for name, outcome in outcomes.items() if not outcome.divergence}
                if active:
                    self.run_batch(first_frame + number * self.batch, active)
        finally:
            self.release()
        for outcome in outcomes.values():
            outcome.counts = [np.concatenate(outcome.counts, axis=1)] if outcome.counts else []
        return outcomes
