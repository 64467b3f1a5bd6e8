"""What headings say: which column holds what, in which unit, and at which sample rate."""

import re

_RATE = r"fs|sr|samp(?:le|ling)?[_ ]?(?:rate|freq(?:uency)?)|abtastrate"
_INTERVAL = r"samp(?:le|ling)[_ ]?(?:interval|period|time)|(?:x|time)[_ ]?incr(?:ement)?|tinc|delta[_ ]?[xt]|dt"
RATE_NAMES = re.compile(rf"(?:{_RATE})(?:_?hz)?", re.IGNORECASE)
INTERVAL_NAMES = re.compile(rf"{_INTERVAL}|ts|tinterval", re.IGNORECASE)
_TIME = r"t|time\w*?|x-axis|zeit\w*?|temps|tiempo|tempo|tijd|elapsed\w*?|时间|時間|время"
_TIME_NAME = re.compile(rf"(?:(?:rel\w*|elapsed)[ _.]+)?(?:{_TIME})(?![^\W_])(.*)", re.IGNORECASE)
_COUNTER_NAME = re.compile(
    r"(?:n|k|i|no|nr|id|idx|index|sample|seq\w*|date\w*|datum|year|jahr|day|hour|epoch|unnamed)(?![a-z]).*|#?",
    re.IGNORECASE,
)
_REAL = re.compile(r"(?<![a-z])(re|real|i|in.?phase)(?![a-z])")
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q|quadrature)(?![a-z])")
_VALUE = re.compile(r"h|taps?|values?|coefficients?|samples?|amplitude|signal")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_LONG_UNITS = {"min": 60.0, "mins": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%/\u00b0].*|[munpkMG\u00b5\u03bc]?(?:[sSVAWKg]|Hz|Pa|m|bar)|dB\w*|deg\w*( ?\w)?|rpm|a\.u\."
    r"|(?i:volts?|amp(?:ere)?s?|watts?|sequence|counter|counts?)"
)
_SETTING = re.compile(
    rf"(?:^|(?<=\W))(?:(?P<rate>{_RATE})(?:_?hz)?|{_INTERVAL})\"? ?(?:[(\[](?P<before>[^)\]]{{1,9}})[)\]])?\"?"
    r"(?: *(?P<mark>[=:,;\t])[\s\"=:,;]{0,9}|(?<=rate) )(?P<inverse>1 ?/ ?)?"
    r"(?P<number>\d(?:[\d.,]|[ '\u00a0](?=\d{3}(?!\d))){0,30}+(?:e[-+]?\d{1,3})?+)(?! ?[*^/x\u00d7])"
    r" ?(?P<after>[^\W\d][\w/]*)?",
    re.IGNORECASE,
)


def part_columns(names: list[str]) -> list[int] | None:
    """The columns of the real and the imaginary part."""
    real, imaginary = ([at for at, name in enumerate(names) if own.search(name.lower())] for own in (_REAL, _IMAGINARY))
    return real + imaginary if len(real) == len(imaginary) == 1 and real != imaginary else None


def value_column(names: list[str]) -> int | None:
    found = [place for place, name in enumerate(names) if _VALUE.fullmatch(name.strip().lower())]
    return found[0] if len(found) == 1 else None


def names_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name)) or seconds_in(name) is not None


def names_counter(name: str) -> bool:
    return bool(_COUNTER_NAME.fullmatch(name))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or seconds_in(cell) is not None


def seconds_in(unit: str) -> float | None:
    """How many seconds a unit such as "(ms)" is."""
    unit = unit.strip("()[]/_,. ").lower().removeprefix("in ")
    found = re.fullmatch(r"(\w*?)(?:s|secs?|seconds?|sek(?:unden)?)", unit)
    return _LONG_UNITS.get(unit) or (_PREFIXES.get(found[1]) if found else None)


def unit_in_name(name: str) -> str:
    """The "ms" of "Time (ms)" or "time_ms"."""
    found = _TIME_NAME.fullmatch(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name))
    if not found:
        return name if seconds_in(name) else ""
    bracketed = re.search(r"[(\[][^()\[\]]*[)\]]", found[1])
    return bracketed[0] if bracketed else re.sub(r"^[_ ]?stamp", "", found[1], flags=re.IGNORECASE).strip()


def stated_rate(line: str) -> float | None:
    """The sample rate in a line such as "# fs = 8 kHz" or "Sample Interval,1e-6"."""
    if not (found := _SETTING.search(line[:400])):
        return None
    digits, unit = re.sub(r"[ '\u00a0]", "", found["number"]), found["after"] or found["before"] or ""
    if found["mark"] == ",":
        digits = digits.partition(",")[0]
    elif found["rate"] and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", digits.rstrip(",")) and unit.lower() in ("", "hz"):
        digits = digits.replace(",", "")
    try:
        value = float(digits.rstrip(",").replace(",", "."))
        value = 1 / value if found["inverse"] else value
    except (ValueError, ZeroDivisionError):
        return None
    if found["rate"]:
        per_second = re.fullmatch(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s\w*|)", unit)
        value *= {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[per_second[1].upper()] if per_second else 0
    else:
        interval = value * (seconds_in(unit or "s") or 0)
        value = float(f"{1 / interval:.12g}") if interval else 0
    return value if 0 < value < 1e18 else None
