"""Reading a lab's notebook as a list of cells."""

import ast
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from linksim.labs.answers import exercise_in
from linksim.labs.catalog import notebook_path, solutions_path


class Cell(NamedTuple):
    lines: slice  # Of the notebook: the code, without the frame that marimo puts around it.
    code: str
    statements: list[Any]


def source_of_copy(lab: str) -> str:
    """A copy has no list of labs to go back to."""
    return notebook_path(lab).read_text(encoding="utf-8").replace("    [All labs](../)\n\n", "")


def cells_of(source: str) -> Iterator[Cell]:
    lines = source.splitlines()
    for node in ast.parse(source).body:
        if not isinstance(node, ast.With | ast.FunctionDef):
            continue
        is_function = isinstance(node, ast.FunctionDef) and "app.function" in ast.unparse(node.decorator_list[0])
        statements = [node] if is_function else [item for item in node.body if not isinstance(item, ast.Return)]
        span = slice(statements[0].lineno - 1, statements[-1].end_lineno)
        yield Cell(span, textwrap.dedent("\n".join(lines[span])), statements)


def call_in(statement: Any, prefix: str) -> Any:
    """The call that `statement` makes or assigns, if the function's name begins with `prefix`."""
    value = getattr(statement, "value", None)
    return value if isinstance(value, ast.Call) and ast.unparse(value.func).startswith(prefix) else None


def exercise_code(cell: Cell, lab: str, solved: bool) -> str | None:
    """For a cell with an editor, the function that takes its place in a copy."""
    if not (editor := call_in(cell.statements[0], "kit.editor")):
        return None
    starter = textwrap.dedent(editor.args[0].value).strip()
    if not solved:
        return starter
    source = solutions_path(lab).read_text(encoding="utf-8")
    solution = next(node for node in ast.parse(source).body if getattr(node, "name", "") == exercise_in(starter))
    return ast.get_source_segment(source, solution)
