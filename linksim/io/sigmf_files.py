"""SigMF: a file of samples and one of metadata, or both in an archive."""

import bisect
import datetime
import hashlib
import itertools
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.io.raw import SampleType, raw_contents, require_sample_type
from linksim.io.recording import Contents, check_channel
from linksim.io.sigmf_archives import DATA, MAX_META_BYTES, META, Archive, open_archive
from linksim.io.text import read_text

ARCHIVE = ".sigmf"
_MAX_HASHED_BYTES = 1 << 30


def sigmf_contents(path: Path, channel: int | None) -> Contents:
    """`path` is either file of the pair, or an archive."""
    is_archive = path.suffix.lower() not in (META, DATA) and not path.with_suffix(META).exists()
    is_archive = is_archive or path.suffix.lower() == ARCHIVE
    archive = open_archive(path) if is_archive else None
    header, captures, annotations = _sections(archive.metadata if archive else _metadata_beside(path))
    name = Path(str(header.get("core:dataset") or path.stem + DATA).replace("\0", "")).name[:250]
    data = archive.path if archive else path.parent / name
    if not os.path.isfile(data):  # noqa: PTH113  # It takes any name without an error.
        raise LinksimError(f"its samples are missing; put {data.name} beside it")
    offset, size = (archive.offset, archive.size) if archive else (0, data.stat().st_size)
    if "core:datatype" not in header:
        raise LinksimError('the metadata lacks "core:datatype"; add it, such as "cf32_le"')
    channels, kind = int(_number(header, "core:num_channels") or 0) or 1, require_sample_type(header["core:datatype"])
    if channels > 1 or channel:
        check_channel(channel, channels)
    end = offset + max(size - int(_number(header, "core:trailing_bytes") or 0), 0)
    stretches = _stretches(captures, offset, end, kind.size * channels)
    contents = _chained([raw_contents(data, kind, *own, channel or 0, channels) for own in stretches], archive)
    contents.sample_rate_hz = _number(header, "core:sample_rate") or None
    frequencies = [_number(capture, "core:frequency", -math.inf) for capture in captures]
    contents.center_frequency_hz = frequencies[0] if frequencies else None
    if len(set(frequencies) - {None}) > 1:
        contents.notes.append("The receiver was retuned during the recording; it is read as one stream.")
    contents.notes += _gap_notes(captures, contents.sample_rate_hz)
    ends = [
        sum(_number(part, f"core:sample_{key}") or 0 for key in ("start", "count")) for part in captures + annotations
    ]
    described = int(max(ends, default=0) - (_number(header, "core:offset") or 0))
    if described > contents.length:
        contents.damage = (
            f"the metadata describes {described} samples, but there are {contents.length}, so it is cut short"
        )
    elif (digest := header.get("core:sha512")) and size <= _MAX_HASHED_BYTES and not contents.damage:
        is_whole = _digest(data, offset, size) == str(digest).lower()
        contents.damage = (
            "" if is_whole else "its samples do not match the metadata's checksum, so it is cut short or altered"
        )
    return contents


def sigmf_metadata(kind: SampleType, digest: str, sample_rate_hz: float | None, frequency_hz: float | None) -> bytes:
    """The text of a metadata file."""
    import sigmf  # Slow to import.

    header = {"core:datatype": kind.name, "core:sha512": digest, "core:recorder": "linksim"}
    record = sigmf.SigMFFile(global_info=header | ({"core:sample_rate": sample_rate_hz} if sample_rate_hz else {}))
    record.add_capture(0, metadata={} if frequency_hz is None else {"core:frequency": frequency_hz})
    return (record.dumps() + "\n").encode()


def _metadata_beside(path: Path) -> str:
    meta = path if path.suffix.lower() == META else path.with_suffix(META)
    if not meta.exists():
        raise LinksimError(f"its metadata is missing; put {meta.name} beside it, or give format and sample_rate_hz")
    with located(meta.name if meta != path else ""):
        return read_text(meta, MAX_META_BYTES)


def _stretches(captures: list[Any], start: int, end: int, sample_bytes: int) -> list[tuple[int, int]]:
    """The offset and size of each run of samples. A capture may have a header before it."""
    stretches, sample = [], int(_number(captures[0], "core:sample_start") or 0) if captures else 0
    for number, capture in enumerate(captures):
        if skipped := int(_number(capture, "core:header_bytes") or 0):
            first = int(_number(capture, "core:sample_start") or 0) if number else sample
            if first < sample:
                raise LinksimError('its captures are not in the order of "core:sample_start"; sort them')
            size = min((first - sample) * sample_bytes, end - start)
            stretches.append((start, size))
            start, sample = min(start + size + skipped, end), first
    return [*stretches, (start, end - start)]


def _chained(parts: list[Contents], archive: Archive | None) -> Contents:
    starts = [0, *itertools.accumulate(part.length for part in parts)]

    def read(start: int, count: int, kept: Archive | None = archive) -> np.ndarray:  # An unpacked copy lives as long.
        first = min(bisect.bisect(starts, start), len(parts)) - 1
        pieces = []
        for number in range(first, max(bisect.bisect_left(starts, start + count), first + 1)):
            own = max(start - starts[number], 0)
            pieces.append(parts[number].read(own, min(start + count, starts[number + 1]) - starts[number] - own))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    return Contents(read, starts[-1], damage=parts[-1].damage)


def _gap_notes(captures: list[Any], rate: float | None) -> list[str]:
    """The captures' global indices or times show where samples were lost."""
    gaps = []
    for earlier, later in itertools.pairwise(captures):
        stored = (_number(later, "core:sample_start") or 0) - (_number(earlier, "core:sample_start") or 0)
        indices = [_number(capture, "core:global_index") for capture in (earlier, later)]
        if indices[1] is not None:
            lost = (
                indices[1]
                - ((_number(earlier, "core:sample_start") or 0) if indices[0] is None else indices[0])
                - stored
            )
        else:
            lost = _lost_by_time(earlier, later, stored, rate)
        if lost > 0:
            gaps.append((int(_number(later, "core:sample_start") or 0), lost))
    if not gaps:
        return []
    return [
        f"It has {len(gaps)} gap(s) of {sum(lost for _, lost in gaps):.0f} samples in all, the first before sample "
        f"{gaps[0][0]}. It is read as one stream, so a receiver may lose lock there."
    ]


def _lost_by_time(earlier: dict[str, Any], later: dict[str, Any], stored: float, rate: float | None) -> float:
    try:
        first, second = (datetime.datetime.fromisoformat(capture["core:datetime"]) for capture in (earlier, later))
        lost = (second - first).total_seconds() * (rate or 0) - stored
    except (KeyError, TypeError, ValueError):
        return 0
    resolution_s = 1e-3 if first.microsecond or second.microsecond else 1
    return lost if lost >= max(resolution_s * (rate or 0), 1) else 0


def _sections(text: str) -> tuple[dict[str, Any], list[Any], list[Any]]:
    try:
        document = json.loads(text)
        header, captures, annotations = (
            document["global"],
            document.get("captures", []),
            document.get("annotations", []),
        )
        if all(isinstance(part, dict) for part in [header, *captures, *annotations]):
            return header, list(captures), list(annotations)
    except json.JSONDecodeError as error:
        raise LinksimError(f"the metadata is not valid JSON ({error}); it may be cut short, so copy it again") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        pass
    raise LinksimError(
        'the metadata is not SigMF\'s, with "global", "captures" and "annotations"; is it the right file?'
    )


def _number(section: dict[str, Any], key: str, least: float = 0) -> float | None:
    try:
        value = None if section.get(key) is None else float(section[key])
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if value is not None and not (abs(value) < 1e18 and value >= least):
        raise LinksimError(f'"{key}" is {brief(section[key])}; make it a positive number')
    return value


def _digest(path: Path, offset: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(offset)
        for start in range(0, size, 1 << 20):
            digest.update(file.read(min(size - start, 1 << 20)))
    return digest.hexdigest()
