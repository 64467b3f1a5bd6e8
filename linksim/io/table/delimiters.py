"""Which character stands between a table's cells."""

import re
from collections import Counter

import numpy as np

from linksim.io.table.cells import DATE, GAP, NUMBER, TEXT, kind_of, number_in
from linksim.io.table.lines import Sample, cells_of, is_blank, is_comment, split
from linksim.io.table.names import stated_rate
from linksim.io.table.options import DELIMITER_NAMES, NO_DELIMITER, SPACES, Options

_MOST_LINES = 300
_TWO_NUMBERS = re.compile(r"-?[\d.,]+ +-?[\d.,]+")


def delimiter_of(sample: Sample, options: Options) -> str:
    """The first in a fixed order that makes about as many good cells as any other."""
    if options.delimiter:
        return options.delimiter
    if sample.head and (stated := re.fullmatch(r'"?sep=([^\w"])"?', sample.head[0].strip(" "), re.IGNORECASE)):
        return stated[1]
    lines = [line for line in [*sample.head[options.header :], *sample.spread] if not is_blank(line)]
    lines = [line for line in lines if not (is_comment(line) or stated_rate(line[:80]))]
    numbered = [line for line in lines if re.match(r"\W*\d", line)]
    body = numbered if 3 * len(numbered) > len(lines) else [line for line in lines if re.search(r"\d", line)]
    if not body:
        return NO_DELIMITER
    above, body = lines[: lines.index(body[0])], body[:: -(-len(body) // _MOST_LINES)]
    scores = {delimiter: _score(body, delimiter) for delimiter in DELIMITER_NAMES}
    enough = 0.75 * max(*scores.values(), 0)
    best = next((delimiter for delimiter, score in scores.items() if score >= enough), NO_DELIMITER)
    if best == "," and _is_one_column(body, above, options):
        return NO_DELIMITER
    return _spaces(body, scores) if best == SPACES else best


def _score(lines: list[str], delimiter: str) -> float:
    """The digits in columns of numbers or dates."""
    rows = split(lines, delimiter)
    if delimiter != NO_DELIMITER and sum(len(row) > 1 for row in rows) <= 0.05 * len(rows):
        return -1
    score = 0
    for place in range(min(max(map(len, rows)), 80)):
        cells = [row[place] for row in rows if place < len(row) and kind_of(row[place]) != GAP]
        good = [cell for cell in cells if kind_of(cell) in (NUMBER, DATE)]
        if 2 * len(good) > len(cells):
            score += sum(map(str.isdigit, "".join(good)))
        # Two numbers in one cell show that something else parts them.
        score -= 2 * sum(len(cell) for cell in cells if _TWO_NUMBERS.fullmatch(cell) and kind_of(cell) == TEXT)
    return score


def _spaces(lines: list[str], scores: dict[str, float]) -> str:
    """Spaces may also stand between thousands, or come in pairs around an empty cell."""
    is_typeset = any(re.search(r"\d[\u00a0\u202f\u2009]\d{3}", line) for line in lines)
    if len({len(row) for row in cells_of(lines, SPACES)}) == 1 and not is_typeset:
        return SPACES
    if scores[NO_DELIMITER] >= scores[SPACES]:
        return NO_DELIMITER
    return " " if len({len(row) for row in split(lines, " ")}) == 1 else SPACES


def _is_one_column(lines: list[str], above: list[str], options: Options) -> bool:
    """Whether lines such as 510,298 hold one number each."""
    lines = [line.strip() for line in lines]
    if not all(_is_one_number(line) or kind_of(line) == GAP for line in lines[:-1] or lines):
        return False
    if options.decimal:
        return options.decimal == ","
    names = cells_of(above[-1:], ",")[0] if above else []
    if len(names) > 1 and not re.search(r", ", above[-1]):
        return False
    pairs = [line.partition(",")[::2] for line in lines if _is_one_number(line)]
    fractions = [fraction for _, fraction in pairs if fraction]
    if any(re.match(r"0\d", fraction) or re.search(r"^[-\u2212]0$|\d[^\d.]\d", whole) for whole, fraction in pairs):
        return True
    if len(names) > 1 or not fractions:
        return len(names) < 2
    wholes = np.array([float(re.sub(r"\D", "", whole) or 0) for whole, _ in pairs])
    if len(fractions) == len(pairs) > 7 and not names and np.ptp(np.diff(wholes)) == 0 and wholes[1] > wholes[0]:
        return False  # The first column counts the rows.
    # Fractions begin with every digit, and whole numbers never with 0.
    firsts = Counter(fraction[0] for fraction in fractions)
    is_spread = len(fractions) < 30 or (len(firsts) > 7 and "0" in firsts and max(map(len, fractions)) == 1)
    is_one = bool(names) or len(fractions) < len(pairs) or (is_spread and not any("." in line for line in lines))
    example = repr(next(line for line in lines if "," in line))
    other = ("it is one number", "delimiter = none") if "." in example else ("the comma is decimal", "decimal = comma")
    if is_one:
        options.doubt(f"Lines such as {example} are read as one number", "they are two columns", "delimiter = comma")
    else:
        options.doubt(f"Lines such as {example} are read as columns", *other)
    return is_one


def _is_one_number(line: str) -> bool:
    return bool(re.match(r"[-+\u2212]?(0(?!\d)|[1-9])[^ij]*$", line) and number_in(line))
