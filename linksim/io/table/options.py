"""What a user may say about a table, where the file leaves it open."""

from dataclasses import dataclass, field
from typing import Any

from linksim.core.errors import LinksimError, brief

SPACES, NO_DELIMITER = "space", "none"
DELIMITER_NAMES = {";": "semicolon", "\t": "tab", "|": "bar", ",": "comma", SPACES: SPACES, NO_DELIMITER: NO_DELIMITER}
MARK_NAMES = {".": "point", ",": "comma"}
OPTION_NAMES = ("delimiter", "decimal", "header")


@dataclass
class Options:
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None  # The lines above the first row of data.
    # Where two readings were plausible: the one that was taken, the other, and the option that selects it.
    doubts: list[str] = field(default_factory=list)

    def doubt(self, taken: str, other: str, option: str) -> None:
        sentence = f"{taken}. If {other}, give {option}."
        if sentence not in self.doubts:
            self.doubts.append(sentence)


def table_options(delimiter: Any = None, decimal: Any = None, header: Any = None) -> Options:
    """Checked, from the spellings that users give."""
    if delimiter is not None:
        known = {name: mark for mark, name in DELIMITER_NAMES.items()} | {"\\t": "\t", " ": SPACES}
        given, delimiter = delimiter, known.get(str(delimiter).lower(), str(delimiter))
        if delimiter not in DELIMITER_NAMES and (len(delimiter) != 1 or delimiter.isalnum() or delimiter in '.+-"\n\r'):
            names = ", ".join(DELIMITER_NAMES.values())
            raise LinksimError(f"delimiter must be {names} or one character, not {brief(given)}")
    if decimal is not None:
        given, decimal = decimal, {"point": ".", "dot": ".", "comma": ","}.get(str(decimal).lower(), str(decimal))
        if decimal not in MARK_NAMES:
            raise LinksimError(f"decimal must be point or comma, not {brief(given)}")
    if header is not None:
        text = str(header).lower()
        text = {"none": "0", "no": "0", "false": "0", "yes": "1", "true": "1"}.get(text, text)
        if not (text.isascii() and text.isdecimal() and len(text) < 4):
            raise LinksimError(f"header must be the number of lines above the data, 0 to 999, not {brief(header)}")
        header = int(text)
    return Options(delimiter, decimal, header)
