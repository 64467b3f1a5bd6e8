"""The errors that linksim raises, and the wording they share."""

import difflib
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class LinksimError(ValueError):
    """The error raised for a mistake in the input.

    Its message names the cause and the remedy.
    """


class DivergenceError(LinksimError):
    """The error raised when an adaptive filter diverges.

    A sweep records it for that receiver, and goes on with the others.
    """


class CardError(LinksimError):
    """The error raised when a sound card is missing, silent, disconnected or frozen.

    >>> issubclass(ls.CardError, ls.LinksimError)
    True
    """


class NotFiniteError(LinksimError):
    """A signal holds NaN or infinity."""


@contextmanager
def blaming_user_code(label: str) -> Iterator[None]:
    """Turn an exception in a user's block or function into an error that names the line. The original stays chained."""
    try:
        yield
    except LinksimError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        libraries = (
            sysconfig.get_path("stdlib"),
            sysconfig.get_path("purelib"),
            str(Path(__file__).parents[1]),
            "<frozen",
        )
        own = [frame for frame in frames if not frame.filename.startswith(libraries)]
        place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise LinksimError(f"{label} raised {type(error).__name__}{place}: {error}") from error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` (a file, a key, a block) in front of any LinksimError raised inside."""
    try:
        yield
    except LinksimError as error:
        error.args = (f"{place}: {error}" if place else str(error),)
        raise


def plain_name(name: str) -> str:
    """The form in which names are compared: any letter case, with `-`, `_` and space alike."""
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def unknown(what: str, name: object, valid: Iterable[str]) -> LinksimError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    choices = {plain_name(choice): choice for choice in valid}
    wanted = plain_name(str(name))
    nearest = difflib.get_close_matches(wanted, choices, n=1, cutoff=0.5)
    nearest = nearest or [choice for choice in choices if wanted and (wanted in choice or choice in wanted)]
    guess = f" Did you mean '{choices[nearest[0]]}'?" if nearest else ""
    listing = f"Valid: {', '.join(choices.values())}." if choices else "There are none here; remove it."
    return LinksimError(f"unknown {what} {brief(name)}.{guess} {listing}")


def match_name(what: str, name: object, valid: Iterable[str]) -> str:
    """The entry of `valid` that `name` spells, in whatever letter case."""
    choices = list(valid)
    if isinstance(name, str):
        if name in choices:
            return name
        for choice in choices:
            if plain_name(choice).replace("_", "") == plain_name(name).replace("_", ""):
                return choice
    raise unknown(what, name, choices)


def brief(value: object) -> str:
    """A value as a message quotes it: on one line, and short."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."
