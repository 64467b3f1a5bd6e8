"""What several commands show in the same way."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from linksim.core.errors import LinksimError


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
