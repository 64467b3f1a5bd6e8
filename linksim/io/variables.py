"""Files of named arrays, from MATLAB or NumPy: which holds the samples, and which tell about them."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError, match_name
from linksim.io.arrays import array_contents, npy_header
from linksim.io.recording import Contents
from linksim.io.table.names import INTERVAL_NAMES, RATE_NAMES, names_time, seconds_in, unit_in_name
from linksim.io.table.timing import rate_of, steps_of

MAX_WHOLE_VALUES = 1 << 24  # Of an array that can only be read whole.
_NUMERIC = re.compile(r"double|single|u?int\d+")
_FREQUENCY_NAMES = re.compile(r"fc(_?hz)?|cent(er|re)_?freq(uency)?(_?hz)?", re.IGNORECASE)
_DEEPEST, _MOST_ELEMENTS = 6, 64


class SeveralArraysError(LinksimError):
    """Any of the arrays with these `names` may hold the samples."""

    names: list[str]


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]  # Gives something that takes an index, as an array does.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Variables = dict[str, Variable]  # A struct's field is "struct.field".


def variable_contents(path: Path, container: str, variable: str | None, channel: int | None) -> Contents:
    with _opened(path, container) as variables:
        return _contents(variables, variable, channel)


def whole_variable(path: Path, container: str, variable: str | None) -> np.ndarray:
    """One array, with its axes in the order that the program which saved it shows."""
    with _opened(path, container) as variables:
        chosen = [variables[name] for name in _sample_names(variables, variable)]
        check_whole(chosen[0].shape)
        if chosen[0].shape != chosen[-1].shape:
            raise LinksimError("its real and imaginary parts differ in shape; save them as one complex array")
        # MATLAB writes HDF5 with the axes reversed.
        parts = [own[()].T if isinstance(own, _Dataset) else own for own in (part.load() for part in chosen)]
        return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def check_whole(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_WHOLE_VALUES:
        raise LinksimError(f"an array of shape {shape} has more than the limit of 2^24 values; save a part of it")


@contextmanager
def _opened(path: Path, container: str) -> Iterator[Variables]:
    try:
        with path.open("rb") as file:
            is_hdf5 = b"MATLAB 7.3" in file.read(32)
        yield _npz(path) if container == "npz" else _hdf5(path) if is_hdf5 else _mat(path)
    except LinksimError:
        raise
    except Exception:  # The libraries raise a dozen kinds on a damaged file.
        remedy = "numpy.savez" if container == "npz" else "-v7"
        raise LinksimError(
            f"it is cut short, or is no {container.upper()} file; copy it again, or save it with {remedy}"
        ) from None


def _contents(variables: Variables, wanted: str | None, channel: int | None) -> Contents:
    names = _sample_names(variables, wanted)
    parts = [_array(variables[name], channel) for name in names]
    contents = real = parts[0]
    if len(parts) == 2:
        if real.length != parts[1].length:
            raise LinksimError(f"{' and '.join(names)} differ in length; save them as one complex array")
        contents = replace(real, read=lambda start, count: real.read(start, count) + 1j * parts[1].read(start, count))
    if wanted is None and "." in names[0]:
        contents.notes.append(f"The samples are those of '{names[0]}'.")
    # What stands in the same struct counts first.
    nearest = sorted(variables, key=lambda name: name.rpartition(".")[0] != names[0].rpartition(".")[0])

    def scalar(pattern: re.Pattern[str]) -> float | None:
        own = (name for name in nearest if variables[name].size == 1 and pattern.fullmatch(_field(name)))
        value = next((np.asarray(variables[name].load()[()]).item() for name in own), None)
        return float(value) if isinstance(value, int | float) and 1e-18 < value < 1e18 else None

    interval = scalar(INTERVAL_NAMES)
    rate = scalar(RATE_NAMES) or (interval and float(f"{1 / interval:.12g}")) or contents.sample_rate_hz
    times = [name for name in nearest if _is_time(name) and variables[name].size == contents.length > 1]
    if not rate and times and times[0] not in names and (seconds := seconds_in(unit_in_name(_field(times[0])) or "s")):
        steps = steps_of(_array(variables[times[0]], None).read, contents.length)
        rate, contents.doubts = rate_of(steps, seconds) if steps and steps.direction > 0 else (None, [])
        contents.notes += [f"'{times[0]}' gives a sample rate of {rate:.7g} Hz."] if rate else []
    contents.sample_rate_hz, contents.center_frequency_hz = rate, scalar(_FREQUENCY_NAMES)
    return contents


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _is_time(name: str) -> bool:
    return _field(name).lower() == "tout" or (names_time(_field(name)) and _field(name)[0] in "tT")


def _array(variable: Variable, channel: int | None) -> Contents:
    values = variable.load()
    return array_contents(values.__getitem__, variable.shape, values.dtype.kind == "c", channel)


def _sample_names(variables: Variables, wanted: str | None) -> list[str]:
    """The array of the samples, or the two of their parts."""
    if wanted is not None:
        inside = {name: own for name, own in variables.items() if name.startswith(f"{wanted}.")}
        fields = [name for name in variables if _field(name) == wanted]
        if inside and wanted not in variables:
            return _sample_names(inside, None)
        return fields if len(fields) == 1 else [match_name("variable", wanted, variables)]
    arrays = [name for name, own in variables.items() if own.size > 1]
    arrays = [name for name in arrays if not _is_time(name)] or arrays
    scalars = [name for name in variables if variables[name].size and not RATE_NAMES.fullmatch(_field(name))]
    if not arrays and (len(scalars) != 1 or _FREQUENCY_NAMES.fullmatch(_field(scalars[0]))):
        raise LinksimError(
            "it holds no array of numbers. A table, a timeseries or another object cannot be read; "
            "save its samples as a variable of their own"
        )
    parts = sorted(arrays or scalars, key=lambda name: _field(name).lower() not in ("i", "re", "real"))
    if len(parts) > 1 and not re.fullmatch("i,q|re,im|real,imag", ",".join(map(_field, parts)).lower()):
        error = SeveralArraysError(f"it holds several arrays ({', '.join(arrays[:12])}); choose one with variable")
        error.names = arrays
        raise error
    return parts


def _whole(name: str, shape: tuple[int, ...], load: Callable[[], Any], remedy: str) -> Variable:
    def checked() -> Any:
        if math.prod(shape) > MAX_WHOLE_VALUES:
            raise LinksimError(f"'{name}' has more than 2^24 values, which this kind of file cannot stream; {remedy}")
        return load()

    return Variable(shape, checked)


def _npz(path: Path) -> Variables:
    def loader(member: str) -> Callable[[], np.ndarray]:
        def load() -> np.ndarray:
            with np.load(path, allow_pickle=False) as archive:
                return archive[member]

        return load

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                shape, _, dtype = npy_header(file)
            if dtype.kind in "iufc":
                name = member.removesuffix(".npy")
                variables[name] = _whole(name, shape, loader(name), "save it alone with numpy.save")
    return variables


def _mat(path: Path) -> Variables:
    from scipy import io  # Slow to import.

    def loader(name: str) -> Callable[[], np.ndarray]:
        return lambda: io.loadmat(path, variable_names=[name])[name]

    variables = {}
    for name, shape, kind in io.whosmat(path):
        if _NUMERIC.fullmatch(kind):
            variables[name] = _whole(name, shape, loader(name), "save it with -v7.3")
        elif kind in ("struct", "cell"):
            if path.stat().st_size > 16 * MAX_WHOLE_VALUES:
                raise LinksimError(f"the {kind} '{name}' can only be read whole, up to 256 MB; save it with -v7.3")
            variables |= dict(_inside(name, loader(name)(), _DEEPEST))
    return variables


def _inside(name: str, value: Any, depth: int) -> Iterator[tuple[str, Variable]]:
    if not isinstance(value, np.ndarray) or not depth:
        return
    if value.dtype.kind in "iufc":
        yield name, Variable(value.shape, lambda: value)
    elif (value.dtype.names or value.dtype.kind == "O") and value.size <= _MOST_ELEMENTS:
        for number, element in enumerate(value.ravel(), 1):
            own = f"{name}({number})" if value.size > 1 else name
            fields = [(f"{own}.{field}", element[field]) for field in value.dtype.names or ()] or [(own, element)]
            for field, inner in fields:
                yield from _inside(field, inner, depth - 1)


class _Dataset:
    """An array of a -v7.3 file, which is opened for each read."""

    def __init__(self, path: Path, key: str, is_complex: bool) -> None:
        self._path, self._key, self.dtype = path, key, np.dtype(complex if is_complex else float)

    def __getitem__(self, index: Any) -> np.ndarray:
        import h5py

        with h5py.File(self._path, "r") as file:
            values = file[self._key][index]
        return values["real"] + 1j * values["imag"] if self.dtype.kind == "c" else values


def _hdf5(path: Path) -> Variables:
    import h5py

    variables = {}

    def note(key: str, item: Any) -> None:
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if hasattr(item, "shape") and _NUMERIC.fullmatch(kind) and key[0] != "#" and "MATLAB_empty" not in item.attrs:
            dataset = _Dataset(path, key, bool(item.dtype.names))
            variables[key.replace("/", ".")] = Variable(item.shape, lambda: dataset)

    with h5py.File(path, "r") as file:
        file.visititems(note)
    return variables
