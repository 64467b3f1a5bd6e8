"""Arrays as MATLAB, R, C and a Python prompt show them, rewritten as a list in square brackets."""

import re

from linksim.core.errors import LinksimError
from linksim.io.table.cells import number_in

_PROMPT = re.compile(r"^[ \t]*(?:Out ?\[\d*\]:|>>>?$|>> .*|>>> .*|(?:Name: .*, )?dtype: \w+$)", re.MULTILINE)
_ASSIGNED = re.compile(r"\s*(?:[\w \[\]*:<>]{1,60}(?:=|<-)\s*)?(?:c\(([^()]*)\)|\{([^{}]*)\}|\(([^()]*,[^()]*)\));?\s*")
_R_INDEX = re.compile(r"^ *\[\d+\] +(?=\S)", re.MULTILINE)
_FACTOR = re.compile(r"^ *(1\.0e[-+]\d{1,2}|1\.0e[-+]0\d\d) \*$", re.MULTILINE)
_COLUMNS = re.compile(r"^ *Columns? \d+(?: (?:through|and) \d+)?:?$", re.MULTILINE)


def plain_list(text: str) -> str:
    """`text` itself if it is none of those."""
    text = _PROMPT.sub("", text)
    if found := _ASSIGNED.fullmatch(text):
        return "[" + re.sub(r"(?<=[\d.])[fFL]\b", "", found[1] or found[2] or found[3] or "") + "]"
    if re.match(r"\s*\[1\] +\S", text):
        return f"[{_R_INDEX.sub('', text)}]"
    lines = text.strip().split("\n")
    if len(lines) == 2 and len(names := re.split("[,;\t]", lines[0])) > 2:  # A row that pandas saved.
        has_index = not names[0]
        if names[has_index:] == [str(number) for number in range(len(names) - has_index)] and "." in lines[1]:
            return re.sub(r"^[^,;\t]*.", "", lines[1]) if has_index else lines[1]
    factor = _FACTOR.search(text)
    if not (start := factor or _COLUMNS.search(text)):
        return text
    rows = [row for row in _COLUMNS.sub("", _FACTOR.sub("", text[start.start() :])).split("\n") if row.strip()]
    cells = [re.sub(r" +([-+]) +", r"\1", row).split() for row in rows]
    is_vector = len(rows) == max(len(_COLUMNS.findall(text)), 1) or all(len(row) == 1 for row in cells)
    numbers = [number for row in cells for cell in row if (number := number_in(cell))]
    if not is_vector or len(numbers) < sum(map(len, cells)):
        raise LinksimError("it is no single vector as MATLAB prints one; save it with writematrix")
    return str([number.value * float(factor[1] if factor else 1) for number in numbers])
