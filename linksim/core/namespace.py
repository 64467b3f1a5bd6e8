"""Late binding for convenience methods such as `graph.draw()`, whose work is done on a higher floor."""

import importlib
import importlib.util
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError

OWN_PACKAGES = ("channels", "equalizers", "hardware")
_MARK = "Part of the linksim distribution."
_INTERNAL = {
    "save_results": "linksim.experiment.folder",
    "draw_diagram": "linksim.view.diagram",
    "LiveProgress": "linksim.view.progress",
    "plot_analysis": "linksim.view.analysis",
    "analysis_html": "linksim.view.report",
    "analysis_text": "linksim.view.table",
    "ranking_text": "linksim.view.table",
    "plot_channel": "linksim.view.channel",
    "plot_reception": "linksim.view.reception",
    "reception_text": "linksim.view.reception",
    "write_reception_report": "linksim.view.reception",
    "plot_cancellation": "linksim.view.cancellation",
    "cancellation_text": "linksim.view.cancellation",
    "write_cancellation_report": "linksim.view.cancellation",
    "plot_measurement": "linksim.view.measurement",
    "measurement_text": "linksim.view.measurement",
    "write_measurement_report": "linksim.view.measurement",
    "plot_transfer": "linksim.view.transfer",
    "transfer_text": "linksim.view.transfer",
    "write_transfer_report": "linksim.view.transfer",
    "plot_monitoring": "linksim.view.changes",
    "monitoring_text": "linksim.view.changes",
    "plot_evaluation": "linksim.view.changes",
    "required_figure": "linksim.view.required",
    "plot_rates": "linksim.view.rates",
    "diagram_html": "linksim.view.report",
    "results_html": "linksim.view.report",
    "write_report": "linksim.view.report",
    "results_text": "linksim.view.table",
}


def lookup(name: str) -> Any:
    """A name of the flat `linksim` namespace, or one of the internal ones above, loaded on first use."""
    return getattr(importlib.import_module(_INTERNAL.get(name, "linksim")), name)


def require_own_package(package: str) -> None:
    """Refuse, without running it, a foreign module that hides one of linksim's top-level packages."""
    found = importlib.util.find_spec(package)
    if found and found.origin and _MARK.encode() in Path(found.origin).read_bytes():
        return
    if found is None:
        raise LinksimError(f"linksim's '{package}' package is missing; install linksim again")
    culprit = found.origin or next(iter(found.submodule_search_locations or []), package)
    raise LinksimError(
        f"{culprit} hides linksim's own '{package}' package. Rename it if it is yours; "
        "if another distribution installed it, give linksim a virtual environment of its own"
    )
