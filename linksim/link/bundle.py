"""One point of a link whose receivers do not all share a transmitter."""

from typing import Any

from linksim.link.corrections import Correction
from linksim.link.layout import Layout
from linksim.link.pipeline import Pipeline
from linksim.link.plan import make_plan
from linksim.link.trial import Outcome, Trial
from linksim.link.witness import Witness


class Bundle(Trial):
    """A pipeline for each transmitter. They draw the same bits, fading and noise."""

    def __init__(self, layout: Layout, seed: int) -> None:
        self.pipelines = [Pipeline(make_plan(part, seed)) for part in layout.by_transmitter()]
        self.receivers, self.bits = list(layout.receivers), layout.frame.bits
        self.notes = [note for pipeline in self.pipelines for note in pipeline.notes]
        if len({pipeline.front[-1].wire.samples_per_symbol for pipeline in self.pipelines}) > 1:
            self.notes.append(
                "The transmitters differ in samples per symbol, so taps, delays and Doppler shifts that are given in "
                "samples mean different channels for them."
            )
        self.repeatable = all(pipeline.repeatable for pipeline in self.pipelines)
        self.batch = min(pipeline.batch for pipeline in self.pipelines)
        for pipeline in self.pipelines:
            pipeline.batch = self.batch

    def serving(self, receiver: str) -> Pipeline:
        return next(pipeline for pipeline in self.pipelines if receiver in pipeline.backs)

    def facts(self, receiver: str) -> dict[str, Any]:
        return self.serving(receiver).facts(receiver)

    def witness(self, receiver: str) -> Witness | None:
        return self.serving(receiver).witness(receiver)

    def corrections(self, receiver: str) -> list[Correction]:
        return self.serving(receiver).corrections(receiver)

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        for pipeline in self.pipelines:
            if own := {name: outcome for name, outcome in outcomes.items() if name in pipeline.backs}:
                pipeline.run_batch(first_frame, own)

    def release(self) -> None:
        for pipeline in self.pipelines:
            pipeline.release()


def prepare(layout: Layout, seed: int) -> Trial:
    """A link made ready for one point."""
    return Bundle(layout, seed) if layout.transmitters else Pipeline(make_plan(layout, seed))


def pipelines_of(trial: Trial) -> list[Pipeline]:
    """None for a user's function."""
    trial = getattr(trial, "inner", trial)
    return getattr(trial, "pipelines", [trial] if hasattr(trial, "plan") else [])
