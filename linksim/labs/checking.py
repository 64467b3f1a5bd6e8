"""Trying a student's function on an exercise's cases."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, match_name
from linksim.labs.exercises import EXERCISES, Case

MOST_CHARACTERS = 20_000
_MOST_SECONDS = 2.0
_MOST_PRINTED = 20
_FILE = "<answer>"


@dataclass(frozen=True)
class Verdict:
    passed: bool
    finding: str
    hint: str = ""
    printed: tuple[str, ...] = ()


class _TooSlow(BaseException):
    """No `except Exception` in the answer can swallow it."""


def check_source(name: str, source: str) -> Verdict:
    """Run `source`, which may use `np`, and check its function `name`."""
    if len(source) > MOST_CHARACTERS:
        return Verdict(False, f"The answer is longer than {MOST_CHARACTERS:,} characters.", "A few lines will do.")
    printed: list[str] = []

    def record(*values: Any, sep: str = " ", **_: Any) -> None:
        if len(printed) < _MOST_PRINTED:
            printed.append(sep.join(map(str, values))[:500])

    def verdict_on_source() -> Verdict:
        names = {"np": np, "print": record, "input": None, "__name__": "answer"}
        exec(compile(source.replace("\N{NO-BREAK SPACE}", " ").expandtabs(4), _FILE, "exec"), names)
        function = names.get(name)
        if not callable(function):
            return Verdict(False, f"There is no function {name}.", f"Keep the line that begins with def {name}.")
        return _verdict(name, function)

    verdict = _guarded(verdict_on_source, _FILE)
    return Verdict(verdict.passed, verdict.finding, verdict.hint, tuple(printed))


def check_function(function: Callable[..., Any]) -> Verdict:
    """Check a function that has an exercise's name."""
    if not hasattr(function, "__code__"):
        raise LinksimError(f"check takes the exercise's function itself, with no brackets; got {brief(function)}")
    name = match_name("exercise", function.__name__, EXERCISES)
    return _guarded(lambda: _verdict(name, function), function.__code__.co_filename)


def _verdict(name: str, function: Callable[..., Any]) -> Verdict:
    exercise = EXERCISES[name]
    for case in exercise.cases:
        result = function(*(value if isinstance(value, int) else np.array(value)[()] for value in case.arguments))
        if result is None or result is ...:
            return Verdict(False, f"{name} returns nothing yet.", exercise.hint)
        if not _agrees(result, case.result):
            finding = f"{_call_text(name, case)} gives {_text(result)}, but should give {_text(case.result)}."
            hints = (hint for wrong, hint in case.mistakes if _agrees(result, wrong))
            is_spread = isinstance(result, np.ndarray) and result.size > 1 and not np.ndim(case.result)
            usual = f"Return one value, not an array. {exercise.hint}" if is_spread else case.hint or exercise.hint
            return Verdict(False, finding, next(hints, usual))
    return Verdict(True, f"{name} gives the expected result in all {len(exercise.cases)} cases.")


def _agrees(result: Any, expected: Any) -> bool:
    """To the four digits that the cases are written with."""
    try:
        values = np.asarray(result, complex)
    except (TypeError, ValueError, OverflowError):
        return False
    return values.shape == np.shape(expected) and np.allclose(values, expected, rtol=1e-3, atol=1e-12, equal_nan=True)


def _guarded(work: Callable[[], Verdict], file: str) -> Verdict:
    """Whatever the code in `file` does wrong becomes a verdict."""
    try:
        with _time_limit(file), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return work()
    except _TooSlow:
        return Verdict(False, f"It was stopped after {_MOST_SECONDS:g} seconds.", "Does a loop never end?")
    except SyntaxError as error:
        finding = f"Python cannot read line {error.lineno}: {error.msg}."
        return Verdict(False, finding, "Check brackets and colons, and indent the function's lines by four spaces.")
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        finding = f"{f'Line {lines[-1]}' if lines else 'The call'} raised {type(error).__name__}: {str(error)[:300]}"
        return Verdict(False, finding, _hint_for(error, bool(lines)))


def _hint_for(error: BaseException, is_inside: bool) -> str:
    if not is_inside:
        return "Keep the function's arguments as they were given."
    if "xor" in str(error) or "for ^" in str(error):
        return "Python writes a power as x**2, not x^2."
    if isinstance(error, NameError):
        return "Check the spelling. A name needs a value first, and NumPy's functions begin with np, as in np.sqrt."
    if isinstance(error, AttributeError):
        return "Check the spelling. NumPy keeps its matrix functions apart, as in np.linalg.solve."
    return "print() shows what a value holds. Lists arrive as NumPy arrays, counted from 0."


@contextmanager
def _time_limit(file: str) -> Iterator[None]:
    """A thread cannot be stopped from outside, so each line of the answer looks at the clock."""
    deadline, previous = time.thread_time() + _MOST_SECONDS, sys.gettrace()

    def trace(frame: Any, *_: Any) -> Any:
        if frame.f_code.co_filename != file:
            return None
        frame.f_trace_opcodes = True  # A loop on one line reports no further lines.
        if time.thread_time() > deadline:
            raise _TooSlow
        return trace

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(previous)


def _call_text(name: str, case: Case) -> str:
    return f"{name}({', '.join(map(_text, case.arguments))})"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return _text(value.tolist())
    if isinstance(value, list | tuple):
        items = ", ".join([*map(_text, value[:12]), *["..."] * (len(value) > 12)])
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if isinstance(value, complex):
        return f"{value.real + 0:.4g}" if not value.imag else f"{value:.4g}" if value.real else f"{value.imag:.4g}j"
    return f"{value:.4g}" if isinstance(value, float) else brief(value)
