"""`linksim receive`."""

import re
from pathlib import Path
from typing import Any

from linksim.cli.messages import with_table_flags, working
from linksim.core.errors import LinksimError, brief
from linksim.io.opening import open_recording
from linksim.reception.receive import receive

_FILE_OPTIONS = ("format", "sample_rate_hz", "channel", "variable", "allow_truncated", "delimiter", "decimal", "header")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
# Python's names for the options, where a message uses them as such.
_NAMES = re.compile(
    r"(?<![\w/.\"'-])(?:\w+_hz|allow_truncated|equalizer_length|loop_bandwidth|sync_word|false_alarm_rate)(?![\w./])"
    r"|(?:(?<=give )|(?<=with )|(?<=leave )|(?<=either )|^)"
    r"(?:format|channel|variable|receiver|overwrite|modulation|rolloff)\b"
)


def receive_file(capture: Path, out: Path | None, overwrite: bool, options: dict[str, Any]) -> None:
    """Run the receiver, and print what it found."""
    out = out or Path(f"{capture.stem}-received")
    try:
        options |= {
            name: _hertz(name, value) for name, value in options.items() if name.endswith("_hz") and value is not None
        }
        with working(f"Receiving {capture.name}"):
            recording = open_recording(capture, **{name: options.pop(name) for name in _FILE_OPTIONS})
            reception = receive(recording, **options, out=out, overwrite=overwrite)
    except LinksimError as error:
        is_in_file = options.get("experiment") and re.match(
            rf"{re.escape(str(options['experiment']))}|receivers|transmitter", str(error)
        )
        raise LinksimError(str(error) if is_in_file else _with_flags(str(error))) from None
    print(_with_flags(repr(reception)))
    print(f"\nReport:  {out / 'report.html'}\nSymbols: {out / 'symbols.npy'}\nBits:    {out / 'bits.txt'}")
    if reception.bursts:
        print(f"Bursts:  {out / 'bursts.csv'}")
    if reception.frames:
        print(f"Frames:  {out / 'frames.csv'}")


def _with_flags(message: str) -> str:
    flagged = _NAMES.sub(lambda name: "--" + name[0].replace("_", "-"), with_table_flags(message))
    return (
        flagged.replace("channel = 0", "--channel 0")
        .replace("an experiment and", "--experiment and")
        .replace("its receiver", "--receiver")
    )


def _hertz(name: str, text: str) -> float:
    found = re.fullmatch(r"([-+]?[\d._]+(?:[eE][-+]?\d+)?) ?([kKMG]?)(?:[hH]z)?", text.strip())
    try:
        return float(found[1]) * _PREFIXES[found[2]] if found else float("")
    except ValueError:
        raise LinksimError(f"{name} takes a number such as 9600, 2.4e6, 2.4M or 25.8G, not {brief(text)}") from None
