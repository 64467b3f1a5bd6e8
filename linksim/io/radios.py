"""What radio programs record about a capture: in its name, in a WAV file's auxi chunk, or in a header of their own."""

import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from linksim.core.errors import LinksimError
from linksim.io.raw import raw_contents, require_sample_type
from linksim.io.recording import Contents

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SDRIQ = struct.Struct("<IQQIII")  # Rate, frequency, time, bits, filler and CRC.


class Named(NamedTuple):
    format: str | None = None
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None


def facts_in_name(name: str) -> Named:
    """As gqrx, rtl_433, SDR#, HDSDR and SDR++ name their files."""
    if found := re.search(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc", name):
        return Named("cf32", float(found[2]) or None, float(found[1]))
    stem = name.rpartition(".")[0]

    def quantity(units: str) -> float | None:
        found = re.search(rf"(?:^|[_ -])(\d{{1,12}}(?:\.\d+)?)({units})(?![^_ -])", stem)
        return round(float(found[1]) * _PREFIXES.get(found[2][0].lower(), 1), 3) if found else None

    # A bare 8k or 100Hz in a name may mean anything, so it counts only in those programs' company.
    frequency, rate = quantity("M|[kMG]?Hz"), quantity("[kM]?(?i:sps)")
    rate = rate or (quantity("k") if frequency and frequency >= 1e6 else None)
    is_radios = rate or re.search(r"(?i)^(sdrsharp|hdsdr|sdruno|baseband)_|_(iq|rf)$", stem)
    return Named(None, rate or None, frequency if is_radios else None)


def frequency_in_auxi(chunk: bytes) -> float | None:
    """SpectraVue's layout has two times of 16 bytes, and then the frequency. SDR Console writes XML."""
    if found := re.search(rb'RadioCenterFreq="(\d{1,15})"', chunk.replace(b"\0", b"")):
        return float(found[1])
    if len(chunk) < 36 or b"<?xml" in chunk[:16].replace(b"\0", b""):
        return None
    return float(struct.unpack_from("<I", chunk, 32)[0]) or None


def sdriq_contents(path: Path, channel: int | None) -> Contents:
    """SDRangel's format. Its samples of 24 bits take 32."""
    with path.open("rb") as file:
        header = file.read(_SDRIQ.size).ljust(_SDRIQ.size, b"\xff")
    rate, frequency, _, bits, _, checksum = _SDRIQ.unpack(header)
    if checksum != zlib.crc32(header[:28]) or bits not in (16, 24) or not rate:
        raise LinksimError(
            "its SDRangel header is damaged, or older than version 4.2.1; fix it with SDRangel's rescuesdriq, "
            "or give format as ci16 and sample_rate_hz"
        )
    if channel:
        raise LinksimError("it has one channel; leave channel out")
    kind = require_sample_type("ci16" if bits == 16 else "ci32")
    stored = raw_contents(path, kind, _SDRIQ.size, path.stat().st_size - _SDRIQ.size)
    scale = 1 if bits == 16 else 256
    return replace(
        stored,
        read=lambda start, count: scale * stored.read(start, count),
        sample_rate_hz=float(rate),
        center_frequency_hz=float(frequency),
    )
