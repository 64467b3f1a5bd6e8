"""What one cell holds: a number as MATLAB, NumPy or a spreadsheet in any country writes it, a date, a gap or text."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from linksim.io.table.dates import is_date

NUMBER, DATE, GAP, TEXT = "number", "date", "gap", "text"
LONGEST_CELL = 120

_GAP = re.compile(
    r"|#[a-z/0]+[!?]?|#+|n\.?/?a\.?|<na>|nat|[-+]?nan|null|none|err(or)?|[-.?\u2013\u2014]+", re.IGNORECASE
)
_ORNAMENTS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "%$\u20ac\u00a3\u00a5")
_REAL = re.compile(r"([-+]?) ?([\d.,][\d.,' ]*)(?:[ed]([-+]?\d+))?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?:,\d\d)+(?=,))?([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_PLAIN = re.compile(r"\d+([.,])?\d*|([.,])\d+")
_PART = r"[\d.,]+(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"(?:[-+]?{_PART} *(?=[-+]))?[-+]? *(?:{_PART}\*?)?[ij]", re.IGNORECASE)


class Number(NamedTuple):
    value: complex
    decimal: str = ""  # The decimal mark that its form proves.
    open_mark: str = ""  # A mark that may be decimal, as `value` takes it, or stand between thousands.
    in_brackets: bool = False  # Accountants write a negative number so, and `value` takes it so.


def number_in(cell: str) -> Number | None:
    if len(cell) > LONGEST_CELL:
        return None
    text = unicodedata.normalize("NFKC", cell) if re.search("[\uff01-\uff5e]", cell) else cell  # Full-width digits.
    text = text.translate(_ORNAMENTS).strip().removeprefix("'")
    if text.endswith("-") and text[:1].isdigit():  # As some accounting programs write it.
        text = f"-{text[:-1]}"
    if in_brackets := text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if found := _REAL.fullmatch(text):
        number = _real(found[1], found[2].strip(), found[3])
        if number and in_brackets:
            return number._replace(value=-abs(number.value), in_brackets=True) if not found[1] else None
        return number
    if re.fullmatch(r"[-+]?inf(inity)?", text, re.IGNORECASE):
        return Number(float(text))
    if _COMPLEX.fullmatch(text) and len(text) > 1:  # A lone I is a column's heading, not the imaginary unit.
        try:
            value = complex(re.sub(r"[ *]", "", text[:-1]).replace(",", ".") + "j")
        except ValueError:
            return None
        return Number(value)
    return None


def _real(sign: str, digits: str, exponent: str | None) -> Number | None:
    grouped = None if exponent else _GROUPED.fullmatch(digits)
    if grouped and (grouped[2] or grouped[1] in "' " or digits.count(grouped[1]) > 1):
        value = float(sign + digits.replace(grouped[1], "").replace(",", "."))
        return Number(value, grouped[2] or {".": ",", ",": "."}.get(grouped[1], ""))
    if not (plain := _PLAIN.fullmatch(digits)):
        return None
    mark, value = plain[1] or plain[2] or "", float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")
    return Number(value, open_mark=mark) if grouped else Number(value, mark)


def kind_of(cell: str) -> str:
    return TEXT if len(cell) > LONGEST_CELL else _kind_of(cell.strip())


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> str:
    if _GAP.fullmatch(cell):
        return GAP
    if number_in(cell):
        return NUMBER
    return DATE if is_date(cell) else TEXT
