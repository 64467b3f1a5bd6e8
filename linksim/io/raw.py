"""Samples with no header, in the types that SigMF names."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError, brief, plain_name
from linksim.io.recording import Contents, as_samples

COMMON_FORMATS = "cf32 (GNU Radio), ci16 (USRP, Pluto), cu8 (RTL-SDR) or ci8 (HackRF)"
# What other programs call them, in options and in the endings of files.
_OTHER_NAMES = {
    **dict.fromkeys(("cfile", "fc32", "complex64", "complex", "cf"), "cf32"),
    **dict.fromkeys(("cs16", "sc16"), "ci16"),
    **dict.fromkeys(("cs8", "sc8"), "ci8"),
    **{"fc64": "cf64", "complex128": "cf64", "f32": "rf32", "s16": "ri16", "uc8": "cu8"},
}


class SampleType(NamedTuple):
    name: str
    part: np.dtype
    is_complex: bool

    @property
    def size(self) -> int:
        return self.part.itemsize * (1 + self.is_complex)

    @property
    def _zero_and_scale(self) -> tuple[float, float]:
        half = 2.0 ** (8 * self.part.itemsize - 1)
        return {"f": (0.0, 1.0), "i": (0.0, half), "u": (half - 0.5, half - 0.5)}[self.part.kind]

    def decode(self, parts: np.ndarray) -> np.ndarray:
        """Stored numbers (time, 1 or 2) as samples."""
        samples, (zero, scale) = as_samples(parts if self.is_complex else parts[:, 0]), self._zero_and_scale
        return (
            samples
            if self.part.kind == "f"
            else ((samples.view(samples.real.dtype) - zero) / scale).view(samples.dtype)
        )

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """Samples as the numbers to store, (time, 1 or 2)."""
        if np.iscomplexobj(samples) and not self.is_complex:
            raise LinksimError(f"the samples are complex, but {self.name} is real; use c{self.name[1:]}")
        parts = np.column_stack([samples.real, samples.imag][: 1 + self.is_complex])
        peak, (zero, scale) = np.abs(parts).max(initial=0), self._zero_and_scale
        if peak > (1e15 if self.part.kind == "f" else 1):
            raise LinksimError(f"a sample reaches {peak:.3g}, which {self.name} cannot hold; scale them to within +-1")
        if self.part.kind != "f":
            parts = np.minimum(np.rint(parts.astype(float) * scale + zero), np.iinfo(self.part).max)
        return parts.astype(self.part)


def sample_type(name: object) -> SampleType | None:
    """The type of a name such as "cf32" or "ri16_be", if it is one."""
    plain = plain_name(str(name))
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", _OTHER_NAMES.get(plain, plain))
    if not found:
        return None
    part = np.dtype(f"{'>' if found[3] == '_be' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")
    return SampleType(found[1] + found[2] + (found[3] or "_le") * (part.itemsize > 1), part, found[1] == "c")


def require_sample_type(name: object) -> SampleType:
    if not (found := sample_type(name)):
        raise LinksimError(
            f"unknown format {brief(name)}; use {COMMON_FORMATS}, or another of SigMF's, such as ri16_be"
        )
    return found


def raw_contents(path: Path, kind: SampleType, offset: int, size: int, channel: int = 0, channels: int = 1) -> Contents:
    """The `size` bytes from `offset` on, which hold `channels` interleaved streams."""
    length, extra = divmod(size, kind.size * channels)

    def read(start: int, count: int) -> np.ndarray:
        width = channels * (1 + kind.is_complex)
        stored = np.fromfile(path, kind.part, count * width, offset=offset + start * kind.size * channels)
        return kind.decode(stored.reshape(count, channels, 1 + kind.is_complex)[:, channel])

    damage = f"it ends {extra} byte(s) into a {kind.name} sample, so it is cut short or has another format"
    return Contents(read, length, damage=damage if extra else "")
