"""What several commands show in the same way."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from linksim.core.errors import LinksimError
from linksim.io.ownership import own_name


@contextmanager
def with_flags(*names: str, first: bool = False, **renamed: str) -> Iterator[None]:
    """In an error, call these Python arguments by their flags. With `first`, only as its first word."""
    flags = {name: name for name in names} | renamed
    try:
        yield
    except LinksimError as error:
        pattern = rf"(?<![\w/.\"'-])(?<!unknown )(?:{'|'.join(flags)})(?![\w/]|\.\w)"
        raise LinksimError(
            re.sub("^" * first + pattern, lambda name: "--" + flags[name[0]].replace("_", "-"), str(error))
        ) from None


class Output:
    """A file to write: the one that the user `named`, or else one like `default`. As text, it tells what it met."""

    def __init__(self, named: Path | None, default: Path | None = None) -> None:
        self.path = named or own_name(default or Path())
        self._remark = " (replaced)" if self.path.exists() else ""
        if not named and self.path != default:
            self._remark = f" ({default} is another file, and was kept)"

    def __str__(self) -> str:
        return f"{self.path}{self._remark}"


def with_table_flags(text: str) -> str:
    return re.sub(r"(?<=give )(delimiter|decimal|header|variable) = ", r"--\1 ", text)


@contextmanager
def working(title: str) -> Iterator[None]:
    """A spinner, for work that writes nothing unless it ends."""
    from rich.console import Console

    try:
        with Console(stderr=True).status(title.replace("[", r"\[")):
            yield
    except KeyboardInterrupt:
        print("Interrupted; nothing was written.", file=sys.stderr)
        sys.exit(130)
