"""The students' answers: one file for each exercise, so that closing the page loses nothing."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError, located
from linksim.io.atomic import write_atomically
from linksim.io.text import read_text
from linksim.labs.checking import MOST_CHARACTERS

FOLDER_VARIABLE = "LINKSIM_ANSWERS"  # The server sets it for the notebooks that it runs.


def exercise_in(starter: str) -> str:
    """The name of the function that `starter` begins."""
    found = re.search(r"^def (\w+)", starter, re.MULTILINE)
    if not found:
        raise LinksimError("an exercise begins with def and the function's name, at the start of a line")
    return found[1]


def mark(editor: Any, starter: str) -> Any:
    vars(editor)["_exercise"] = exercise_in(starter)
    return editor


def exercise_of(answer: Any) -> str | None:
    """The exercise of a marked editor."""
    return getattr(answer, "_exercise", None)


def recall(starter: str) -> str:
    """The last answer that was checked, or else `starter`. If its file cannot be read, a comment says why."""
    path = _path(exercise_in(starter))
    try:
        if path and os.path.lexists(path):
            with located(str(path)):
                return read_text(path, 4 * MOST_CHARACTERS)
    except LinksimError as error:
        return f"# {error}\n{starter.strip()}"
    return starter.strip()


def keep(name: str, source: str) -> str:
    """Save an answer. Returns what went wrong, if anything."""
    if (path := _path(name)) is None or len(source) > MOST_CHARACTERS:
        return ""
    try:
        with suppress(OSError):  # Writing then fails too, and says why.
            path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, source.encode(errors="replace"))
    except LinksimError as error:
        return f"Your answer was not saved: {error}."
    return ""


def _path(name: str) -> Path | None:
    folder = os.environ.get(FOLDER_VARIABLE)
    return Path(folder, f"{name}.py") if folder else None
