"""The nearest point of a constellation, for kernels. Points on a full grid are found by rounding."""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.jit import inlined


class Slicer(NamedTuple):
    points: np.ndarray  # By label.
    grid_labels: np.ndarray  # (rows, columns), from the lower left; empty if the points form no grid.
    grid_points: np.ndarray
    geometry: np.ndarray  # Cells in one unit, and the cell coordinates of 0 along the real and the imaginary axis.


def make_slicer(points: np.ndarray, dtype: np.dtype) -> Slicer:
    """A slicer for samples of type `dtype`, which must be complex if the points are."""
    real_type = np.zeros(0, dtype).real.dtype
    typed = np.ascontiguousarray(points, dtype)
    spacing = np.abs(points[1:] - points[0]).min()
    cells = np.array([points.real - points.real.min(), points.imag - points.imag.min()]) / spacing
    columns, rows = np.rint(cells).astype(int)
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    if not np.allclose(cells, [columns, rows], rtol=0, atol=1e-9) or shape[0] * shape[1] != len(points):
        return Slicer(typed, np.zeros((0, 0), np.int32), np.zeros((0, 0), dtype), np.zeros(3, real_type))
    labels = np.zeros(shape, np.int32)
    labels[rows, columns] = np.arange(len(points))
    geometry = [1 / spacing, 0.5 - points.real.min() / spacing, 0.5 - points.imag.min() / spacing]
    return Slicer(typed, labels, typed[labels], np.array(geometry, real_type))


@inlined
def _cell(coordinate: Any, scale: Any, origin: Any, cells: int) -> Any:
    position = coordinate * scale + origin
    last = type(position)(cells - 1)
    position = position if position < last else last  # Written so that NaN lands in a cell too.
    cell: Any = np.int32(position if position > -last else -last)
    return np.uint64(max(cell, 0))


@inlined
def grid_cell(slicer: Slicer, sample: Any) -> Any:
    """The row and column of the grid point nearest to `sample`."""
    rows, columns = slicer.grid_labels.shape
    scale = slicer.geometry[0]
    row = _cell(sample.imag, scale, slicer.geometry[2], rows) if rows > 1 else np.uint64(0)
    return row, _cell(sample.real, scale, slicer.geometry[1], columns)


@inlined
def _search(points: np.ndarray, sample: Any) -> int:
    best, least = 0, np.inf
    for label in range(len(points)):
        difference = sample - points[label]
        distance = difference.real * difference.real + difference.imag * difference.imag
        best, least = (label, distance) if distance < least else (best, least)
    return best


@inlined
def nearest_point(slicer: Slicer, sample: Any) -> Any:
    """The point nearest to `sample`."""
    if slicer.grid_labels.shape[0]:
        return slicer.grid_points[grid_cell(slicer, sample)]
    return slicer.points[_search(slicer.points, sample)]
