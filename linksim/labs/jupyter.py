"""A lab as a Jupyter notebook. marimo's controls do not work there, so they become assignments to edit."""

import ast
import json
import re
import textwrap
from typing import Any

from linksim.labs.cells import Cell, call_in, cells_of, exercise_code, source_of_copy


def jupyter_notebook(lab: str, solved: bool) -> str:
    """The text of an .ipynb file, which needs no marimo."""
    cells: list[tuple[str, str]] = []
    controls: dict[str, str] = {}
    for cell in cells_of(source_of_copy(lab)):
        if prose := call_in(cell.statements[0], "mo.md"):
            cells.append(("markdown", textwrap.dedent(prose.args[0].value).strip()))
        elif call_in(cell.statements[0], "mo.ui."):
            controls = _controls(cell)
        elif controls:  # They join the cell that uses them, so that one keystroke redraws.
            code = re.sub(rf"\b({'|'.join(controls)})\.value\b", r"\1", cell.code)
            cells.append(("code", "\n".join(["# Change a value, and run this cell again.", *controls.values(), code])))
            controls = {}
        else:
            cells.append(("code", exercise_code(cell, lab, solved) or cell.code.replace("import marimo as mo\n", "")))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    entries = [_entry(number, kind, source) for number, (kind, source) in enumerate(cells)]
    return json.dumps(
        {"cells": entries, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}, indent=1
    )


def _controls(cell: Cell) -> dict[str, str]:
    """An assignment for each control, with its label and its range as a comment."""
    lines = {}
    for statement in cell.statements:
        if call := call_in(statement, "mo.ui."):
            name, values = statement.targets[0].id, [ast.literal_eval(argument) for argument in call.args]
            settings = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
            if call.func.attr == "slider":
                allowed = " to ".join(map(str, values[:2] or [settings["steps"][0], settings["steps"][-1]]))
            else:
                allowed = ", ".join(map(repr, values[0] if values else [True, False]))
            lines[name] = f"{name} = {settings.get('value', False)!r}  # {settings['label']}: {allowed}"
    return lines


def _entry(number: int, kind: str, source: str) -> dict[str, Any]:
    entry = {"id": f"cell-{number}", "cell_type": kind, "metadata": {}, "source": source.splitlines(keepends=True)}
    return entry | ({"execution_count": None, "outputs": []} if kind == "code" else {})
