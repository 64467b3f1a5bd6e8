"""The HTML report, which holds all its images, and the fragments that Jupyter shows."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from linksim.analysis.views.stored import restored
from linksim.core.diagram import Diagram, setting_texts
from linksim.experiment.results import Results, stored_record
from linksim.io.atomic import write_or_stand_in
from linksim.io.ownership import own_name
from linksim.link.trial import COUNTING
from linksim.view.analysis import VIEWS
from linksim.view.diagram import diagram_figure
from linksim.view.figures import data_address, render
from linksim.view.histograms import histogram_figure, rows_with_histograms
from linksim.view.rates import CODE_RATES, SCORES, SPEECH_SCORES, rate_figure
from linksim.view.required import required_figure
from linksim.view.table import footnotes, required_cells, table_cells


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("linksim.view")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def lines_text(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{title:18}{value}" for title, value in lines)


def write_page(
    path: Path,
    name: str,
    lines: list[tuple[str, str]],
    notes: list[str],
    overview: Any,
    description: str,
    template: str = "page.html",
    **more: Any,
) -> None:
    """A page of figures, notes and one overview, which is a figure or its PNG."""
    image = data_address(overview if isinstance(overview, bytes) else render(overview, "png"), "png")
    facts = {"name": name, "lines": lines, "notes": notes, "overview": image, "description": description}
    write_or_stand_in(path, templates().get_template(template).render(facts | more).encode(errors="replace"))


def write_report(results: Results, folder: Path) -> None:
    """Write ber.png and report.html."""
    record = stored_record(results)
    curves = render(rate_figure(results), "png")
    write_or_stand_in(folder / "ber.png", curves)
    required = results.required and render(required_figure(results), "png")
    if required:
        write_or_stand_in(folder / "required.png", required)
    titles = _other_rates(results)
    others = {rate: render(rate_figure(results, rate), "png") for rate in titles}
    if rows_with_histograms(results):
        titles["histograms"] = "Errors before the decoder"
        others["histograms"] = render(histogram_figure(results), "png")
    for name in others.keys() & {"gmi", "cer", "histograms"}:
        write_or_stand_in(folder / f"{name}.png", others[name])
    analysis = record["analysis"] and restored(record["analysis"])
    page = (
        templates()
        .get_template("report.html")
        .render(
            name=results.name,
            curves=data_address(curves, "png"),
            required=required and (data_address(required, "png"), required_cells(results)),
            others=[(title, data_address(others[rate], "png")) for rate, title in titles.items()],
            diagram=record["diagram"] and _diagram(record["diagram"]),
            analysis=analysis and _views(analysis),
            cells=table_cells(results, results.rows, wide=True),
            notes=footnotes(results),
            experiment=tomli_w.dumps(results.experiment),
            versions=record["versions"],
        )
    )
    write_or_stand_in(own_name(folder / "report.html"), page.encode())


def _other_rates(results: Results) -> dict[str, str]:
    """What else is worth a plot: frame and codeword errors with a code, speech quality, and GMI."""
    is_coded = any((row["code_rate"] or 1) < 1 for row in results.rows)
    scores = {
        rate: title for rate, title in SPEECH_SCORES.items() if any(row[rate] is not None for row in results.rows)
    }
    gmi = {"gmi": SCORES["gmi"]} if any(row.get("gmi") is not None for row in results.rows) else {}
    coded = {"fer": "Frame error rate"} if is_coded and any(row["method"] == COUNTING for row in results.rows) else {}
    words = {"cer": CODE_RATES["cer"]} if any(row.get("cer") is not None for row in results.rows) else {}
    return (scores or coded) | words | gmi


def results_html(results: Results) -> str:
    """Plot and table, for Jupyter."""
    curves = data_address(render(rate_figure(results), "png", dpi=90), "png")
    template = templates().get_template("results.html")
    return template.render(curves=curves, cells=table_cells(results, results.rows), notes=footnotes(results))


def diagram_html(diagram: Diagram) -> str:
    """A block diagram, for Jupyter."""
    return templates().get_template("diagram.html").render(diagram=_diagram(diagram))


def analysis_html(data: dict[str, Any]) -> str:
    """Every view, for Jupyter."""
    return templates().get_template("analysis.html").render(analysis=_views(data))


def _views(data: dict[str, Any]) -> dict[str, Any]:
    views = []
    for title, caption, _, draw in (VIEWS[name] for name in data["views"]):
        if figure := draw(data, False):
            width = round(100 * figure.get_figwidth())
            views.append(
                {
                    "title": title,
                    "caption": caption,
                    "width": width,
                    "image": data_address(render(figure, "svg"), "svg"),
                }
            )
    return {"views": views, "at": ", ".join(setting_texts(data["at"])), "frames": data["frames"]}


def _diagram(diagram: Diagram) -> dict[str, Any]:
    """A long one scrolls, rather than shrinking until it cannot be read."""
    figure = diagram_figure(diagram)
    return {"image": data_address(render(figure, "svg"), "svg"), "least_width": round(70 * figure.get_figwidth())}
