"""The text of a Touchstone file, checked and put into the one form that scikit-rf reads without fail."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from linksim.core.errors import LinksimError, brief

MAX_PORTS = 64
MAX_NUMBERS = 4_000_000
_OPTIONS = {
    **dict.fromkeys(("hz", "khz", "mhz", "ghz"), "unit"),
    **dict.fromkeys("syzgh", "parameter"),
    **dict.fromkeys(("ma", "db", "ri"), "format"),
}
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e", ";": " ", '"': " "})
_FIELD_SOLVER_PORTS = re.compile(r"!\s*port impedance\s*(?=[-+.\d])", re.IGNORECASE)


@dataclass
class Sections:
    """What a file says, before any of it is interpreted. A row of numbers comes with its line's number."""

    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    port_impedances: list[list[float]] = field(default_factory=list)


def sections_of(text: str) -> Sections:
    _check_size(text)
    found, keyword, lists_impedances = Sections(), "", False
    for number, whole in enumerate(text.split("\n"), 1):
        line, mark, comment = whole.partition("!")
        line = line.strip().strip('",;').strip()
        lists_impedances = _take_comment(found, mark + comment, lists_impedances and not line)
        if not line or (keyword == "begin information" and "[end information]" not in line.lower()):
            continue
        if line.startswith("["):
            name, _, value = line[1:].partition("]")
            keyword = " ".join(name.lower().replace("-", " ").replace("_", " ").split())
            found.keywords[keyword] = value.strip()
            if keyword in ("end", "noise data"):
                break
        elif line.startswith("#"):
            found.options = found.options or _options(line, number)
        elif _continues(found, keyword, line):
            found.keywords[keyword] += f" {line}"
        else:
            found.rows.append((number, _numbers(line, number)))
    return found


def _check_size(text: str) -> None:
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    is_in_word = (codes > ord(" ")) & (codes != ord(",")) & (codes != ord(";"))
    if max(np.count_nonzero(is_in_word[1:] > is_in_word[:-1]), text.count("\n")) > MAX_NUMBERS:
        raise LinksimError(f"it has more than the limit of {MAX_NUMBERS:,} numbers; export fewer ports or frequencies")


def _take_comment(found: Sections, comment: str, lists_impedances: bool) -> bool:
    """Keep a comment. Field solvers list the ports' impedances in comments, which may run over several lines."""
    if start := _FIELD_SOLVER_PORTS.match(comment):
        found.port_impedances.append([])
    if comment and (start or lists_impedances):
        try:
            found.port_impedances[-1] += [float(word) for word in comment[start.end() if start else 1 :].split()]
            return True
        except ValueError:
            return False
    if comment and not found.rows:
        found.comments.append(comment)
    return False


def _continues(found: Sections, keyword: str, line: str) -> bool:
    """Whether the line belongs to the keyword before it."""
    if keyword == "mixed mode order":
        return line[0].isalpha()
    return keyword == "reference" and len(found.keywords[keyword].split()) < count_of(found, "number of ports")


def count_of(found: Sections, keyword: str) -> int:
    """The whole number after a keyword, or 0 if the file has no such keyword."""
    value = found.keywords.get(keyword, "0")
    if not re.fullmatch(r"[0-9]{1,9}", value):
        raise LinksimError(f"[{keyword.title()}] is followed by {brief(value)}; write a whole number there")
    return int(value)


def _options(line: str, number: int) -> dict[str, str]:
    """The option line's words, which may come in any order."""
    options = {"unit": "ghz", "parameter": "s", "format": "ma", "resistance": ""}
    for word in re.findall(r"[a-z]+|[-+.\d][-+.,\de]*|[^\s,;=]", line[1:].lower()):
        if word in _OPTIONS:
            options[_OPTIONS[word]] = word
        elif word[0] in "+-.0123456789":
            options["resistance"] += " " + word.rstrip(",").replace(",", ".")
        elif word not in ("r", "ohm", "ohms"):
            raise LinksimError(
                f"line {number} is the option line, and {brief(word)} has no meaning there; "
                "it should be like '# GHz S MA R 50', and a comment begins with '!'"
            )
    return options


def _numbers(line: str, number: int) -> list[float]:
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        plain = line.translate(_SPELLINGS)
    has_decimal_commas = "." not in plain and len(plain.split()) > 1 and not re.search(r",(\s|\S*,)", plain)
    try:
        return [float(word) for word in plain.replace(",", "." if has_decimal_commas else " ").split()]
    except ValueError:
        raise LinksimError(
            f"line {number} should hold only numbers, but is {brief(line)}; if it is a comment, begin it with '!'"
        ) from None


def ports_by_layout(rows: list[tuple[int, list[float]]]) -> int:
    """The number of ports, if the lines show it: only a frequency's first line has an odd count of numbers."""
    count = len(rows[0][1])
    for _, numbers in rows[1:]:
        if len(numbers) % 2:
            break
        count += len(numbers)
    ports = math.isqrt(count // 2)
    return ports if count == 1 + 2 * ports**2 else 0


def records_of(rows: list[tuple[int, list[float]]], size: int, may_have_noise: bool) -> list[list[float]]:
    """The `size` numbers of each frequency. Noise parameters, which follow in rows of five, are left out."""
    records: list[list[float]] = []
    first_line = 0
    for number, numbers in rows:
        if not records or len(records[-1]) == size:
            if may_have_noise and records and len(numbers) == 5 and numbers[0] <= records[-1][0]:
                break
            records.append([])
            first_line = number
        records[-1] += numbers
        if len(records[-1]) > size:
            raise LinksimError(
                f"the frequency on line {first_line} should have {size - 1} numbers, but they do not end with a line; "
                "is a number or a line missing there, or is the number of ports wrong?"
            )
        if not all(value < math.inf for value in numbers):
            raise LinksimError(f"line {number} holds NaN or infinity; remove that frequency, or export the file again")
    if len(records[-1]) < size:
        raise LinksimError(
            f"it is cut short: the frequency on line {first_line} has {len(records[-1]) - 1} of its {size - 1} "
            "numbers; copy the file again, or remove that frequency"
        )
    return records
