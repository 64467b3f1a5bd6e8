"""An array with any number of axes, such as measured channel matrices, from a file of NumPy or MATLAB."""

import os
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.io.arrays import npy_header
from linksim.io.file_names import split_name
from linksim.io.formats import container_in
from linksim.io.text import check_readable
from linksim.io.variables import SeveralArraysError, check_whole, whole_variable


def read_array(name: str | os.PathLike[str], axes: int) -> np.ndarray:
    """The array in "h.npy", or the variable in "data.mat:h". The caller expects it to have so many `axes`."""
    path, words = split_name(name)
    with located(str(path)):
        check_readable(path)
        container = container_in(path, None)
        if container not in ("npy", "npz", "mat"):
            raise LinksimError("matrices are read from NPY, NPZ and MAT files; save them with numpy.save, or in MATLAB")
        if len(words) > (container != "npy"):
            raise LinksimError("only the name of one variable of an NPZ or MAT file may follow the colon")
        if container == "npy":
            return _npy(path)
        try:
            array = whole_variable(path, container, words[0] if words else None)
        except SeveralArraysError as error:
            remedy = f'put the name after a colon, as in "{path.name}:{error.names[0]}"'
            raise LinksimError(str(error).replace("choose one with variable", remedy)) from None
    if container != "mat":
        return array
    # MATLAB gives a vector two axes, and drops the last axes of an array if their length is 1.
    if axes == 1 and array.size == max(array.shape):
        return array.ravel()
    return array.reshape(array.shape + (1,) * (axes - array.ndim))


def _npy(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        shape, _, dtype = npy_header(file)
    if dtype.kind not in "iufc":
        raise LinksimError("this is no array of numbers that numpy.save wrote; save it again")
    check_whole(shape)
    try:
        return np.load(path, allow_pickle=False)
    except (ValueError, EOFError):
        raise LinksimError("it is cut short; copy or save it again") from None
