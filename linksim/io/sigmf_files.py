"""SigMF: a file of samples and one of metadata, or both in an archive."""

import hashlib
import json
import math
import tarfile
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError, brief, located
from linksim.io.raw import SampleType, raw_contents, require_sample_type
from linksim.io.recording import Contents, check_channel
from linksim.io.text import read_text

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_MAX_META_BYTES = 1 << 26
_MAX_HASHED_BYTES = 1 << 30


def sigmf_contents(path: Path, channel: int | None) -> Contents:
    """`path` is either file of the pair, or the archive."""
    is_archive = path.suffix.lower() == ARCHIVE
    text, offset, size = _open_archive(path) if is_archive else (_metadata_beside(path), 0, 0)
    header, captures, annotations = _sections(text)
    data = path if is_archive else path.with_name(Path(str(header.get("core:dataset") or path.stem + DATA)).name)
    if not data.is_file():
        raise LinksimError(f"its samples are missing; put {data.name} beside it")
    size = size if is_archive else data.stat().st_size
    if "core:datatype" not in header:
        raise LinksimError('the metadata lacks "core:datatype"; add it, such as "cf32_le"')
    channels = int(_number(header, "core:num_channels") or 1)
    if channels > 1 or channel:
        check_channel(channel, channels)
    if any(_number(capture, "core:header_bytes") for capture in captures[1:]):
        raise LinksimError("headers lie between its samples; convert it to a plain SigMF data set first")
    skip = int(_number(captures[0], "core:header_bytes") or 0) if captures else 0
    used = max(size - skip - int(_number(header, "core:trailing_bytes") or 0), 0)
    contents = raw_contents(
        data, require_sample_type(header["core:datatype"]), offset + skip, used, channel or 0, channels
    )
    contents.sample_rate_hz = _number(header, "core:sample_rate") or None
    frequencies = [_number(capture, "core:frequency", -math.inf) for capture in captures]
    contents.center_frequency_hz = frequencies[0] if frequencies else None
    if len(set(frequencies) - {None}) > 1:
        contents.notes.append("The receiver was retuned during the recording; it is read as one stream.")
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
        return read_text(meta, _MAX_META_BYTES)


def _open_archive(path: Path) -> tuple[str, int, int]:
    """The metadata, and where the samples lie."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile() and not Path(member.name).name.startswith("._")]
            metas, datas = ([member for member in members if member.name.endswith(end)] for end in (META, DATA))
            if len(metas) != 1 or len(datas) != 1 or metas[0].size > _MAX_META_BYTES:
                raise LinksimError(f"it holds {len(datas)} recordings; unpack it with tar, and name one {META} file")
            file = archive.extractfile(metas[0])
            assert file is not None
            return file.read().decode("utf-8-sig", errors="replace"), datas[0].offset_data, datas[0].size
    except tarfile.TarError:
        raise LinksimError("the archive is cut short, compressed or no tar file; copy it again, or unpack it") from None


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
    except (KeyError, TypeError, RecursionError):
        pass
    raise LinksimError(
        'the metadata is not SigMF\'s, with "global", "captures" and "annotations"; is it the right file?'
    )


def _number(section: dict[str, Any], key: str, least: float = 0) -> float | None:
    try:
        value = None if section.get(key) is None else float(section[key])
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if value is not None and not (math.isfinite(value) and value >= least):
        raise LinksimError(f'"{key}" is {brief(section[key])}; make it a positive number')
    return value


def _digest(path: Path, offset: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(offset)
        for start in range(0, size, 1 << 20):
            digest.update(file.read(min(size - start, 1 << 20)))
    return digest.hexdigest()
