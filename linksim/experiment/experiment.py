"""A link with its axes, seed and stop rule: everything that decides the counts."""

import itertools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError, brief, located
from linksim.core.parameters import Parameter, about
from linksim.experiment.analysis import Report
from linksim.experiment.axes import axis_values, check_size
from linksim.experiment.bundle import prepare
from linksim.experiment.description import code_digest, describe_block, identify_block, import_name, plain_value
from linksim.experiment.function_trial import FunctionTrial
from linksim.experiment.link import Link
from linksim.experiment.point import Point
from linksim.experiment.results import Results
from linksim.experiment.rows import COUNT_COLUMNS
from linksim.experiment.run import Run
from linksim.experiment.settings import point_seed, resolve_all
from linksim.experiment.stop import Stop

_SEED = Parameter("seed", Annotated[int, about("", ge=0)], 0)
_NAME = Parameter("name", str, "")


class Experiment:
    """What `load_experiment` returns and `sweep` runs. See `sweep` for the arguments.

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
        with located("stop"):
            self.stop = stop if isinstance(stop, Stop) else Stop(**(stop or {}))
        with located("report"):
            self.report = Report(**(report or {}))
        with located("sweep"):
            self._settings = resolve_all(link._layout, axes) if isinstance(link, Link) else []
        self.axes: dict[str, list[Any]] = {}
        for key, given in zip([setting.name for setting in self._settings] or axes, axes.values(), strict=True):
            with located(f"sweep.{key}"):
                if key in ("receiver", "seconds", "note", "symbols", *COUNT_COLUMNS):
                    raise LinksimError(
                        "a column of the results has this name; rename the axis, or put its block's name and a dot "
                        "before it"
                    )
                self.axes[key] = axis_values(given)
        with located("sweep"):
            check_size(math.prod(map(len, self.axes.values())))
        self._source = ""  # The file that error messages name.

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        progress: bool | None = None,
        overwrite: bool = False,
    ) -> Results:
        """Run the sweep, or go on with it if `out` holds a part of it. See `sweep` for the arguments."""
        return Run(self, None if out is None else Path(out), workers, overwrite).complete(progress)

    def _points(self) -> list[Point]:
        """Prepare every point, which finds the mistakes that only some of them have."""
        combinations = [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())]
        if not isinstance(self.link, Link):
            return [Point(v, FunctionTrial(self.link, v, point_seed(self.seed, v)), self.stop) for v in combinations]
        layouts = []
        for values in combinations:
            with located(f"sweep at {_label(values)}"):
                layouts.append(self.link._layout.at(self._settings, values))
        points: list[Point] = []
        for values, layout in zip(combinations, layouts, strict=True):
            with located(f"at {_label(values)}" if points else ""):
                points.append(Point(values, prepare(layout, point_seed(self.seed, values)), self.stop))
        return points

    def _description(self) -> dict[str, Any]:
        """The experiment as a file would give it, with every default filled in."""
        if isinstance(self.link, Link):
            layout = self.link._layout
            link: dict[str, Any] = {
                "transmitter": [describe_block(block) for block in layout.transmitter],
                "channel": [describe_block(block) for block in layout.channel],
                "receivers": {name: [describe_block(b) for b in blocks] for name, blocks in layout.receivers.items()},
                "frame": layout.frame.parameters,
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
            **link,
            **plain_value({"sweep": self.axes, "stop": self.stop.parameters, "report": self.report.parameters}),
        }

    def _identity(self) -> dict[str, Any]:
        """What must be unchanged for stored counts to be reused. Name, stop rule and axis values are not part of it."""
        identity: dict[str, Any] = {"seed": self.seed, "the swept axes": sorted(self.axes)}
        if not isinstance(self.link, Link):
            return identity | {"function": [import_name(self.link), code_digest(self.link)]}
        sections = self.link._layout.sections()
        for name in self.link._layout.transmitters:  # A receiver that gets a transmitter of its own is a changed one.
            sections[f"receivers.{name}"] = sections.pop(f"transmitters.{name}") + sections[f"receivers.{name}"]
        return identity | {section: [identify_block(block) for block in blocks] for section, blocks in sections.items()}


def _label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{axis} = {short_text(value)}" for axis, value in values.items())
