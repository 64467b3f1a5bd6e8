"""The nearest point of a constellation, for kernels. Points on a full grid are found by rounding."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined


class Slicer(NamedTuple):
    points: np.ndarray  # By label.
    grid_labels: np.ndarray  # (rows, columns), from the lower left; empty if the points form no grid.
    spacing: Any
    scale: Any  # 1 / spacing.
    across: tuple  # The real axis: its first level, the cell coordinate of 0, its last cell, and its middle.
    up: tuple  # The same for the imaginary axis.


def make_slicer(points: np.ndarray, dtype: np.dtype) -> Slicer:
    """A slicer for samples of type `dtype`, which must be complex if the points are."""
    return _slicer(points.tobytes(), points.dtype, dtype)


@lru_cache(maxsize=32)
def _slicer(point_bytes: bytes, point_type: np.dtype, dtype: np.dtype) -> Slicer:
    points, real = np.frombuffer(point_bytes, point_type), np.finfo(dtype).dtype.type
    spacing = np.abs(points[1:] - points[0]).min()
    firsts = np.array([points.real.min(), points.imag.min()])
    cells = (np.array([points.real, points.imag]) - firsts[:, None]) / spacing
    columns, rows = np.rint(cells).astype(int)
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    labels = np.zeros((0, 0), np.int32)
    if np.allclose(cells, [columns, rows], rtol=0, atol=1e-9) and shape[0] * shape[1] == len(points):
        labels = np.zeros(shape, np.int32)
        labels[rows, columns] = np.arange(len(points))
    across, up = (
        tuple(map(real, (first, 0.5 - first / spacing, count - 1, first + spacing * (count - 1) / 2)))
        for first, count in zip(firsts, shape[::-1], strict=True)
    )
    return Slicer(points.astype(dtype), labels, real(spacing), real(1 / spacing), across, up)


@inlined
def _cell(slicer: Slicer, axis: tuple, coordinate: Any) -> Any:
    """The position along one axis, in cells, kept on the grid. Written so that NaN lands on it too."""
    position = simd.fma(coordinate, slicer.scale, axis[1])
    position = simd.where(position < axis[2], position, axis[2])
    return simd.where(np.float32(0) < position, position, np.float32(0))


@inlined
def grid_label(slicer: Slicer, sample: Any) -> int:
    """The label of the grid point nearest to `sample`."""
    rows, columns = slicer.grid_labels.shape
    row = np.int32(_cell(slicer, slicer.up, sample.imag)) if rows > 1 else 0
    return simd.item(slicer.grid_labels, row * columns + np.int32(_cell(slicer, slicer.across, sample.real)))


@inlined
def _level(slicer: Slicer, axis: tuple, cells: int, coordinate: Any) -> Any:
    if cells == 2:  # A sign is three times quicker, which a feedback loop feels.
        return axis[3] + simd.with_sign(axis[3] - axis[0], coordinate - axis[3])
    return simd.fma(simd.floor(_cell(slicer, axis, coordinate)), slicer.spacing, axis[0])


@inlined
def nearest_point(slicer: Slicer, real: Any, imaginary: Any) -> tuple[Any, Any]:
    """The parts of the point nearest to real + j imaginary. These are two numbers, or two vectors of them."""
    rows, columns = slicer.grid_labels.shape
    if rows:
        across = _level(slicer, slicer.across, columns, real)
        return across, _level(slicer, slicer.up, rows, imaginary) if simd.is_complex(slicer.points) else imaginary
    best_real, best_imaginary, least = real, imaginary, real * real + np.float32(np.inf)
    for point in slicer.points:
        distance = (real - point.real) * (real - point.real) + (imaginary - point.imag) * (imaginary - point.imag)
        best_real = simd.where(distance < least, point.real, best_real)
        best_imaginary = simd.where(distance < least, point.imag, best_imaginary)
        least = simd.minimum(distance, least)
    return best_real, best_imaginary
