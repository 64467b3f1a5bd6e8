"""Values in one row or in brackets, as Python, NumPy and MATLAB print them. They are turned into a column."""

import re
from collections.abc import Iterator

from linksim.core.errors import LinksimError
from linksim.io.table.cells import NUMBER, kind_of
from linksim.io.table.lines import PIECE, Pieces, is_blank, is_comment, pieces_of
from linksim.io.table.names import part_columns, value_column
from linksim.io.table.options import NO_DELIMITER, SPACES, Options

_OPENING = re.compile(r"\s*(?:\w+\s*=\s*)?(?:(?:\w+\.)?(?:array|tensor)\()?(?:\[\s*){1,3}(?:[-+(\d.\u2212]|np\.|nan|$)")
_BEGINS_WITH_VALUE = re.compile(r'\s*(?:\w+\s*=\s*)?["(]?[-+\u2212]?\.?\d')
_WRAPPING = re.compile(r"^\s*\w+\s*=|(?:\w+\.)?(?:array|tensor)\(|\](?:, ?(?:dtype|shape)=[^\n]*|\)|\.?')|[\[\]\"]")
_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BOTH_PARTS = re.compile(rf"(?<!\S)([-+]?{_UNSIGNED})( *)([-+]){_UNSIGNED}j")
_DECIMAL_COMMA = r"[-+\u2212]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:[-+]\d+(?:,\d+)?[ij]|[ij])?"


def as_column(pieces: Pieces, options: Options) -> tuple[Pieces, int] | None:
    """The same text with one value on each line, and how many lines stand above them. None if it is no list."""
    first = next(pieces(), "")
    lines = first.split("\n")
    filled = [
        number
        for number, line in enumerate(lines[:2000])
        if not (is_blank(line) or is_comment(line)) and number >= (options.header or 0)
    ]
    valued = [number for number in filled if _OPENING.match(lines[number]) or _holds_values(lines[number])]
    if not valued:
        return None
    start, above = valued[0], lines[: valued[0]]
    body = "\n".join(line for line in lines[start:] if not is_comment(line))
    is_bracketed = bool(_OPENING.match(lines[start]))
    if is_bracketed and re.search(r"\],?\s+\[|\],\[|[\d.ij][ ,]+[-\d.][\d.]*;\s*[-\d]", body) and len(first) < PIECE:
        return pieces_of("\n".join([*above, _matrix(body, options)])), start
    if not is_bracketed and (start != filled[-1] or len(lines) > 2000 or _names_columns(above)):
        return None
    delimiter = _delimiter(_unwrapped(body), options)
    if not is_bracketed and kind_of(body) == NUMBER and not re.search(r"[\s,]", body.strip()):
        return None
    offset = sum(len(line) + 1 for line in above)
    if options.header is None and not any(map(str.strip, above)) and re.match(r"\W*[-\d]", body):
        options.header = start  # A list has no heading among its values.

    def column() -> Iterator[str]:
        yield first[:offset]
        for text in _cut(pieces, offset, delimiter):
            yield _values(text, delimiter, options)

    return column, start


def _holds_values(line: str) -> bool:
    if "=" in line[:60] and re.fullmatch(r"\s*\w+\s*=\s*[^\s,;]+( ?[a-zA-Z/]+)?;?\s*", line):
        return False  # A setting, such as fs = 8000.
    return bool(_BEGINS_WITH_VALUE.match(line)) or sum(kind_of(cell) == NUMBER for cell in _rough(line)[1:4]) > 1


def _rough(line: str) -> list[str]:
    return re.split(r"[,;\t]", line[:200].replace('"', ""))


def _names_columns(above: list[str]) -> bool:
    headings = [_rough(line) for line in above[-3:]]
    return any(len(names) > 1 and (part_columns(names) or value_column(names) is not None) for names in headings)


def _unwrapped(text: str) -> str:
    text = re.sub(r"\.\.\.[ \t]*\n", " ", text) if "... " not in text else text  # MATLAB continues a line with "...".
    if re.search(r"\s\.\.\.[,\s]", text):
        raise LinksimError("values were left out at '...' when it was printed; save it with numpy.savetxt")
    return _SCALAR.sub(r"\1", _WRAPPING.sub(" ", text)).strip().rstrip(";")


def _matrix(text: str, options: Options) -> str:
    rows = _unwrapped(re.sub(r"\],?\s*\[|;\s*(?=[-\d])", "\n", text))
    rows = _joined(rows, options) if "," not in rows else rows
    return "\n".join(row.strip(" ,;") for row in rows.split("\n"))


def _delimiter(text: str, options: Options) -> str:
    if options.delimiter:
        return options.delimiter
    if mark := next((mark for mark in ";\t" if mark in text.strip()), None):
        return mark
    words = text.split()[:1000]
    if len(words) > 1 and options.decimal != "." and any("," in word[:-1] for word in words):
        if all(re.fullmatch(_DECIMAL_COMMA, word) for word in words[:-1]) and not re.search(r",[-+]", text):
            return SPACES
        if all(re.fullmatch(_DECIMAL_COMMA + ",", word) for word in words[:-1]):
            options.doubt(f"{words[0][:-1]!r} is read as one number", "every comma parts values", "delimiter = comma")
            return ", "
    return "," if "," in text and options.decimal != "," else SPACES


def _cut(pieces: Pieces, offset: int, delimiter: str) -> Iterator[str]:
    """The text from `offset` on, in pieces that end between values."""
    rest, is_bracketed = "", False
    for number, piece in enumerate(pieces()):
        text = rest + (piece if number else piece[offset:])
        if number == 0:
            is_bracketed = "[" in text[:80]
        elif not is_bracketed and re.search(r"\n\W*\d", text):
            raise LinksimError("it has several very long rows; save each signal as a column")
        end = len(text)
        if len(piece) == PIECE:
            between = r"(?<=[ij)])\s" if re.search(r"[ij]\)?\s", text[-200:]) else r"\s"
            ends = re.finditer(between if delimiter == SPACES else re.escape(delimiter), text[-400:])
            if not (end := max((found.end() for found in ends), default=0)):
                raise LinksimError("a line is too long for a number; is it the right file?")
            end += max(len(text) - 400, 0)
        rest = text[end:]
        yield text[:end]
    yield rest


def _values(text: str, delimiter: str, options: Options) -> str:
    text = _unwrapped("\n".join(line for line in text.split("\n") if not is_comment(line)))
    if delimiter == NO_DELIMITER:
        values = [text]
    elif delimiter == SPACES:
        values = _joined(re.sub(r"(?<=[\d.]) +([-+]) +", r"\1", text), options).split()
    else:
        values = re.split(rf"{re.escape(delimiter)}\s*\n|{re.escape(delimiter)}|\n", text.rstrip(",;\t\n "))
    return "".join(f"{value.strip() or 'nan'}\n" for value in values) if text else ""


def _joined(text: str, options: Options) -> str:
    """NumPy pads between a number's two parts, so that the parts line up. MATLAB takes 1 -2i for two numbers."""
    pairs = _BOTH_PARTS.findall(text)
    if not any(spaces for _, spaces, _ in pairs) or _BOTH_PARTS.sub("", text).strip() or options.delimiter:
        return text
    lines_up = len({len(real.partition(".")[2] + spaces) for real, spaces, _ in pairs}) == 1
    is_printed = lines_up and all("." in real for real, _, _ in pairs) and not all(spaces for _, spaces, _ in pairs)
    if is_printed or any(spaces and sign == "+" for _, spaces, sign in pairs):
        return _BOTH_PARTS.sub(lambda found: found[0].replace(" ", ""), text)
    example = next(found[0] for found in _BOTH_PARTS.finditer(text) if found[2])
    options.doubts.append(f"{example!r} is read as two values. If it is one, leave out the space.")
    return text
