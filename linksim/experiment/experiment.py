"""A link with its axes, seed and stop rule: everything that decides the counts."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from linksim.analysis.views.analysis import Report
from linksim.core.diagram import setting_texts
from linksim.core.errors import LinksimError, brief, located, match_name
from linksim.core.importing import import_name
from linksim.core.parameters import Parameter, about
from linksim.experiment.axes import axis_values, check_size
from linksim.experiment.codeword_rows import CODEWORD_KEYS, has_codewords
from linksim.experiment.function_trial import FunctionTrial
from linksim.experiment.point import Point
from linksim.experiment.results import Results
from linksim.experiment.rows import COUNT_COLUMNS, EXTRA_COLUMNS, GMI_COLUMNS, GMI_SUMS, STORED_KEYS
from linksim.experiment.run import Run
from linksim.experiment.stop import Stop
from linksim.experiment.target import DEFAULT_LIMITS_DB, level_axis
from linksim.link.bundle import pipelines_of, prepare
from linksim.link.description import describe_block, plain_value
from linksim.link.gmi import GmiTrial
from linksim.link.layout import point_seed, resolve_all
from linksim.link.link import Link, layout_of, trial_at
from linksim.link.trial import COUNTING, IMPORTANCE, SEMI_ANALYTIC, Trial
from linksim.roles.channel import SNR_NAMES

_SEED = Parameter("seed", Annotated[int, about("", ge=0)], 0)
_FRAME = Parameter("frame", Annotated[int, about("", ge=0, le=2**62)], 0)
_TARGET = Parameter("target_ber", Annotated[float | None, about("", ge=1e-100, le=0.4)], None)
_GMI = Parameter("gmi", bool, False)
_NAME = Parameter("name", str, "")
_TAKEN_NAMES = {"receiver", *COUNT_COLUMNS, *EXTRA_COLUMNS, *STORED_KEYS} - {*SNR_NAMES, "noise_variance", "code_rate"}
_NAME_IS_TAKEN = "a column of the results has this name; rename the axis, or put its block's name and a dot before it"


class Experiment:
    """A link with its axes and stop rules, ready to run as a sweep.

    `load_experiment` returns one, and `sweep` makes and runs one. The arguments are those of `sweep`. Keep an
    experiment if you want to `replay` a frame that had errors.

    >>> experiment = ls.Experiment(ls.Link(ls.PSK(2)), {"ebn0_db": [0, 2]}, stop={"max_bits": 8000})
    >>> experiment.run()["demapper"]["frames"]
    array([2, 2])
    """

    def __init__(
        self,
        link: Link | Callable[..., Any],
        axes: Mapping[str, Any],
        *,
        seed: int = 0,
        stop: Stop | Mapping[str, Any] | None = None,
        name: str = "BER experiment",
        report: Mapping[str, Any] | None = None,
        method: str = "counting",
        target_ber: float | None = None,
        gmi: bool = False,
    ) -> None:
        if not isinstance(link, Link) and (not callable(link) or hasattr(link, "process")):
            raise LinksimError(
                f"a sweep takes an ls.Link(transmitter, channel, receivers) or a function, not {brief(link)}"
            )
        if not isinstance(stop, Stop | Mapping | None):
            raise LinksimError(f"stop must be rules such as ls.Stop(bit_errors=1000), not {brief(stop)}")
        self.link = link
        self.seed: int = _SEED.check(seed)
        self.name: str = " ".join("".join(c if c.isprintable() else " " for c in _NAME.check(name)).split())
        self.method: str = match_name("method", method, (COUNTING, SEMI_ANALYTIC, IMPORTANCE, "auto"))
        self.target_ber: float | None = _TARGET.check(target_ber)
        if self.method != COUNTING and not isinstance(link, Link):
            raise LinksimError(f"a function can only be counted; give an ls.Link for method = '{self.method}'")
        self.gmi: bool = _GMI.check(gmi)
        if self.gmi and not (self.method == COUNTING and isinstance(link, Link)):
            raise LinksimError("gmi is measured on the frames of a link; give an ls.Link, and method = 'counting'")
        if self.target_ber:
            axes = {**axes} if level_axis(axes) else {**axes, "ebn0_db": DEFAULT_LIMITS_DB}
            stop = stop or _stop_for(self.target_ber, self.method)
        with located("stop"):
            self.stop = stop if isinstance(stop, Stop) else Stop(**(stop or {}))
        with located("report"):
            self.report = Report(**(report or {}))
        with located("sweep"):
            self._settings = resolve_all(layout_of(link), axes) if isinstance(link, Link) else []
        self.axes: dict[str, list[Any]] = {}
        for key, given in zip([setting.name for setting in self._settings] or axes, axes.values(), strict=True):
            with located(f"sweep.{key}"):
                if key in _TAKEN_NAMES or (self.gmi and key in (*GMI_COLUMNS, *GMI_SUMS)):
                    raise LinksimError(_NAME_IS_TAKEN)
                self.axes[key] = axis_values(given)
        with located("sweep"):
            check_size(math.prod(map(len, self.axes.values())))
        if self.target_ber and not (
            len(limits := self.axes[str(level_axis(self.axes))]) > 1
            and all(isinstance(value, int | float) for value in limits)
        ):
            raise LinksimError("with target_ber, the noise level's values are the search's limits; give two, or none")
        self._source = ""  # The file that error messages name.

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        progress: bool | None = None,
        overwrite: bool = False,
        scheduler: Any = None,
    ) -> Results:
        """Run the sweep, or go on with it if `out` holds a part of it. See `sweep` for the arguments."""
        return Run(self, None if out is None else Path(out), workers, overwrite).complete(progress, scheduler)

    def replay(self, row: Mapping[str, Any], frame: int | None = None) -> dict[str, np.ndarray]:
        """Simulate again one frame of a `row` of the results, to see why it had errors.

        It returns the signal after every block, as `Link.probe` does. The further key "errors" is True at each wrong
        bit. The default `frame` is the first of the row's `failed_frames`.

        >>> experiment = ls.Experiment(ls.Link(ls.PSK(2)), {"ebn0_db": 9}, stop={"frame_errors": 1})
        >>> bool(experiment.replay(experiment.run().rows[0])["errors"].any())
        True
        """
        if (
            not isinstance(self.link, Link)
            or not isinstance(row, Mapping)
            or not {"receiver", *self.axes} <= row.keys()
        ):
            raise LinksimError("replay takes one of the rows that this experiment gave, and it must have an ls.Link")
        if frame is None and not row.get("failed_frames"):
            raise LinksimError("this row has no counted frame with errors; choose another, or give a frame")
        frame = _FRAME.check(row["failed_frames"][0] if frame is None else frame)
        # A row holds an axis value as plain data, and a block or an array must be found again.
        values = {
            axis: next((own for own in choices if plain_value(own) == row[axis]), row[axis])
            for axis, choices in self.axes.items()
        }
        pipeline = next(
            own for own in pipelines_of(trial_at(self.link, values, self.seed)) if row["receiver"] in own.backs
        )
        wires = pipeline.probe(frame, with_taps=True)
        sent, received = (
            wires.get(stage.name)
            for stage in (pipeline.front[0], [*pipeline.front, *pipeline.backs[row["receiver"]]][-1])
        )
        if sent is None or received is None:
            return wires | {"errors": np.ones(pipeline.bits, bool)}  # It diverged.
        errors = sent[: pipeline.bits] != received[: pipeline.bits]
        if frame in (row.get("failed_frames") or ()) and not 0 < errors.sum() <= row["bit_errors"]:
            warnings.warn("these are not the errors that were counted; the link has changed since", stacklevel=2)
        return wires | {"errors": errors}

    def _points(self) -> list[Point]:
        """Prepare every point, which finds the mistakes that only some of them have."""
        axes = self.axes | ({(level := str(level_axis(self.axes))): [min(self.axes[level])]} if self.target_ber else {})
        combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        if not isinstance(self.link, Link):
            return [self._point(values) for values in combinations]
        for values in combinations:
            with located(f"sweep at {_label(values)}"):
                layout_of(self.link).at(self._settings, values)
        points: list[Point] = []
        for values in combinations:
            with located(f"at {_label(values)}" if points else ""):
                points.append(self._point(values))
        _check_own_models(points[0])
        return points

    def _point(self, values: dict[str, Any], receivers: list[str] | None = None) -> Point:
        trial = self._trial(values, receivers)
        is_coded = any(has_codewords(trial.facts(name)) for name in trial.receivers)
        if self.stop.codeword_errors and not is_coded and receivers is None:
            raise LinksimError("stop: codeword_errors needs a link with a block code; give frame_errors instead")
        if is_coded and (taken := sorted(self.axes.keys() & CODEWORD_KEYS)):
            raise LinksimError(f"sweep.{taken[0]}: {_NAME_IS_TAKEN}")
        return Point(values, trial, self.stop, receivers)

    def _trial(self, values: dict[str, Any], receivers: list[str] | None) -> Trial:
        seed = point_seed(self.seed, values)
        if not isinstance(self.link, Link):
            return FunctionTrial(self.link, values, seed)
        trial = prepare(layout_of(self.link).at(self._settings, values), seed)
        if self.method != COUNTING:
            from linksim.theory.deep.trial import DeepTrial  # Most sweeps can spare the time to import it.

            trial = DeepTrial(trial, self.method, seed, receivers)
        return GmiTrial(trial) if self.gmi else trial

    def _description(self) -> dict[str, Any]:
        """The experiment as a file would give it, with every default filled in."""
        if isinstance(self.link, Link):
            layout = layout_of(self.link)
            link: dict[str, Any] = {
                "transmitter": [describe_block(block) for block in layout.transmitter],
                "channel": [describe_block(block) for block in layout.channel],
                "receivers": {name: [describe_block(b) for b in blocks] for name, blocks in layout.receivers.items()},
                "frame": plain_value(layout.frame.parameters),
            }
            if layout.transmitters:
                link["transmitters"] = {
                    name: list(map(describe_block, own)) for name, own in layout.transmitters.items()
                }
        else:
            link = {"function": import_name(self.link)}
        return {
            "name": self.name,
            "seed": self.seed,
            "method": self.method,
            **({"target_ber": self.target_ber} if self.target_ber else {}),
            **({"gmi": True} if self.gmi else {}),
            **link,
            **plain_value({"sweep": self.axes, "stop": self.stop.parameters, "report": self.report.parameters}),
        }


def _check_own_models(first: Point) -> None:
    """Fitting the later points must have left the first one's model alone."""
    for pipeline in pipelines_of(first.trial):
        if pipeline.plan.study.blocks and pipeline.repeatable and (place := pipeline.changed_place()):
            raise LinksimError(
                f"{place}: fit changes a model that all points share; create the model inside fit, and store it on self"
            )


def _stop_for(target_ber: float, method: str) -> dict[str, Any]:
    """Points far below the target need not be known well."""
    if target_ber < 1e-9 and method == COUNTING:
        raise LinksimError(
            f'counting to a BER of {target_ber:g} would take days; set method = "auto", or give a stop rule'
        )
    return {"precision": 0.1, "max_bits": min(max(round(2000 / target_ber), 10**6), 10**18)}


def _label(values: Mapping[str, Any]) -> str:
    return ", ".join(setting_texts(values))
