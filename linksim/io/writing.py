"""Writing a recording, a chunk at a time."""

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.core.parameters import Declared, about
from linksim.core.signals import SAMPLES, as_signal
from linksim.io.atomic import replacing, write_atomically
from linksim.io.formats import container_of
from linksim.io.raw import SampleType, require_sample_type, sample_type
from linksim.io.recording import CHUNK, Recording
from linksim.io.sigmf_files import DATA, META, sigmf_metadata
from linksim.io.sound.writing import encoding
from linksim.io.variables import MAX_WHOLE_VALUES

_WAV_SUBTYPES = {"f4": "FLOAT", "f8": "DOUBLE", "i2": "PCM_16", "i4": "PCM_32"}
_NPY_HEADER_BYTES = 128


class _Options(Declared):
    sample_rate_hz: Annotated[float | None, about("", gt=0)] = None
    format: str | None = None
    center_frequency_hz: float | None = None


def write_recording(
    path: str | os.PathLike[str],
    samples: Any,
    sample_rate_hz: float | None = None,
    *,
    format: str | None = None,
    center_frequency_hz: float | None = None,
) -> None:
    """Write samples to a file.

    - `path`: the file, which appears only once it is complete. Its ending chooses the kind: .sigmf-meta, .wav, .npy,
      .mat, .csv, or for raw samples .cf32, .ci16, .cu8 and so on.
    - `samples`: an array (time,), a generator of such chunks, or a `Recording`.
    - `sample_rate_hz` and `center_frequency_hz`: stored where the kind of file has a place for them.
    - `format`: the type of the samples in a SigMF, WAV or raw file, by default single precision. Integer types hold
      values from -1 to 1, and larger ones are refused.

    >>> path = getfixture("tmp_path") / "tone.sigmf-meta"
    >>> ls.write_recording(path, 0.5 * np.exp(0.1j * np.arange(1000)), 48_000, format="ci16")
    >>> ls.open_recording(path)
    <Recording tone.sigmf-meta: 1000 complex samples at 48000 Hz>
    """
    if isinstance(samples, Recording):
        sample_rate_hz = sample_rate_hz or samples.sample_rate_hz
        center_frequency_hz = samples.center_frequency_hz if center_frequency_hz is None else center_frequency_hz
    options, path = _Options(sample_rate_hz, format, center_frequency_hz), Path(path)
    container, chunks = container_of(path.suffix), _chunks(samples)
    with located(str(path)):
        first = next(chunks, None)
        if first is None:
            raise LinksimError("there are no samples to write")
        chunks = itertools.chain([first], chunks)
        if container in ("npy", "mat", "csv") and format is not None:
            raise LinksimError(f"a {container} file keeps the samples' own type; leave format out")
        is_only_read = path.suffix.lower() == ".sigmf" or (container in ("xlsx", "npz", "sdriq") and not format)
        container = None if container in ("xlsx", "npz", "sdriq") else container
        if not (container or format or sample_type(path.suffix[1:])) or is_only_read:
            raise LinksimError(
                "end the name in .sigmf-meta, .wav, .npy, .mat, .csv, .cf32, .ci16 or .cu8, or give format"
            )
        usual = ("cf32" if np.iscomplexobj(first) else "rf32") if container else path.suffix[1:]
        kind = require_sample_type(format or usual)
        if container == "sigmf":
            _write_sigmf(path, chunks, kind, options)
            return
        with replacing(path) as file:
            if container == "wav":
                _write_wav(file, path, chunks, kind, options.sample_rate_hz)
            elif container == "npy":
                writer = NpyWriter(file, first.dtype)
                for chunk in chunks:
                    writer.write(chunk)
            elif container:
                (_write_mat if container == "mat" else _write_csv)(file, chunks, options.sample_rate_hz)
            else:
                file.writelines(kind.encode(chunk).tobytes() for chunk in chunks)


class NpyWriter:
    """An NPY file that grows. It is valid after every `write`."""

    def __init__(self, file: BinaryIO, dtype: np.dtype) -> None:
        self._file, self._dtype, self._length = file, dtype, 0
        self.write(np.zeros(0, dtype))

    def write(self, values: np.ndarray) -> None:
        self._length += len(values)
        header = repr({"descr": self._dtype.str, "fortran_order": False, "shape": (self._length,)})
        size = _NPY_HEADER_BYTES - 10
        self._file.seek(0)
        self._file.write(np.lib.format.magic(1, 0) + size.to_bytes(2, "little") + f"{header:{size - 1}}\n".encode())
        self._file.seek(0, os.SEEK_END)
        self._file.write(values.astype(self._dtype).tobytes())


def _chunks(samples: Any) -> Iterator[np.ndarray]:
    parts: Iterable[Any] = samples.chunks() if isinstance(samples, Recording) else samples
    is_complex = None
    for part in parts if isinstance(parts, Iterator) else [parts]:
        signal = as_signal(part, SAMPLES, "samples")
        if signal.ndim != 1:
            raise LinksimError(f"the samples have shape {signal.shape}; write one stream, of shape (time,)")
        if signal.size and is_complex not in (None, is_complex := np.iscomplexobj(signal)):
            raise LinksimError("some chunks are real and some complex; give them one type")
        yield from (signal[start : start + CHUNK] for start in range(0, len(signal), CHUNK))


def _write_sigmf(path: Path, chunks: Iterable[np.ndarray], kind: SampleType, options: _Options) -> None:
    digest = hashlib.sha512()
    with replacing(path.with_suffix(DATA)) as file:
        for chunk in chunks:
            file.write(data := kind.encode(chunk).tobytes())
            digest.update(data)
        metadata = sigmf_metadata(kind, digest.hexdigest(), options.sample_rate_hz, options.center_frequency_hz)
    write_atomically(path.with_suffix(META), metadata)


def _write_wav(file: BinaryIO, path: Path, chunks: Iterable[np.ndarray], kind: SampleType, rate: float | None) -> None:
    if path.suffix.lower() not in (".wav", ".rf64") or kind.part.str[1:] not in _WAV_SUBTYPES:
        raise LinksimError(
            "of sound files, linksim writes .wav and .rf64, with 16- or 32-bit integers or floats; use those"
        )
    if not rate or rate % 1 or rate >= 1 << 31:
        raise LinksimError("a WAV file needs a whole number as sample_rate_hz; give one, or write SigMF")
    subtype, written = _WAV_SUBTYPES[kind.part.str[1:]], 0
    file_format = path.suffix[1:].upper()
    with encoding(file, int(rate), 1 + kind.is_complex, subtype, file_format) as write:
        for chunk in chunks:
            written += len(chunk) * kind.size
            if written > 0xFFFF0000 and file_format == "WAV":
                raise LinksimError("a WAV file holds at most 4 GB; end the name in .rf64, or write SigMF")
            write(kind.encode(chunk).astype(kind.part.newbyteorder("=")))


def _write_mat(file: BinaryIO, chunks: Iterable[np.ndarray], rate: float | None) -> None:
    from scipy import io

    parts, length = [], 0
    for chunk in chunks:
        parts.append(chunk)
        if (length := length + len(chunk)) > MAX_WHOLE_VALUES:
            raise LinksimError("a MAT file is written whole, and the limit is 2^24 samples; write SigMF")
    io.savemat(file, {"samples": np.concatenate(parts)} | ({"fs": rate} if rate else {}), oned_as="column")


def _write_csv(file: BinaryIO, chunks: Iterable[np.ndarray], rate: float | None) -> None:
    for number, chunk in enumerate(chunks):
        if not number:
            heading = "real,imag" if np.iscomplexobj(chunk) else "sample"
            file.write((f"# sample_rate_hz = {rate!r}\n" * bool(rate) + f"{heading}\n").encode())
        parts = chunk.view(chunk.real.dtype).reshape(len(chunk), -1)
        np.savetxt(file, parts, "%.9g" if parts.itemsize == 4 else "%.17g", ",")
