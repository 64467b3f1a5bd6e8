"""The vector operations in NumPy, for stepping through a kernel with NUMBA_DISABLE_JIT=1. They are slow."""

from typing import Any

import numpy as np

from linksim.kernels.jit import VECTOR_BYTES


class Lanes(np.ndarray):
    """A vector. As in machine code, a number that meets it takes its type."""

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            result = getattr(ufunc, method)(*(np.asarray(item).astype(self.dtype) for item in operands), **options)
        return result.view(Lanes) if np.ndim(result) else result


def _parts(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(array.real.dtype)


def _run(array: np.ndarray, index: Any, count: int | None = None) -> np.ndarray:
    """The real numbers of one vector, from the element or the tuple `index` on."""
    number = np.dot(index, array.strides) // array.itemsize if isinstance(index, tuple) else index
    size = 2 if is_complex(array) else 1
    return _parts(array)[size * int(number) :][
        : size * max(min(width(array), width(array) if count is None else count), 0)
    ]


def _alike(*operands: Any) -> list[Any]:
    vector = next((item for item in operands if isinstance(item, Lanes)), None)
    return [item if vector is None else np.asarray(item).astype(vector.dtype) for item in operands]


def _lanes(values: Any) -> Any:
    return np.array(values).view(Lanes) if np.ndim(values) else np.asarray(values)[()]


def width(array: np.ndarray) -> int:
    return VECTOR_BYTES // array.itemsize


def is_complex(array: np.ndarray) -> bool:
    return array.dtype.kind == "c"


def filled(array: np.ndarray, value: Any) -> Lanes:
    return _lanes(np.full(VECTOR_BYTES // array.real.itemsize, value).astype(array.real.dtype))


def load(array: np.ndarray, index: Any, count: int | None = None) -> Lanes:
    vector, values = filled(array, 0), _run(array, index, count)
    vector[: len(values)] = values
    return vector


def store(array: np.ndarray, index: Any, vector: Lanes, count: int | None = None) -> None:
    target = _run(array, index, count)
    target[:] = vector[: len(target)]


def put(array: np.ndarray, number: int, value: Any) -> None:
    if isinstance(value, Lanes):
        _parts(array)[number : number + len(value)] = value
    else:
        array.reshape(-1)[number] = value


def transpose(array: np.ndarray, number: int) -> None:
    count = VECTOR_BYTES // array.real.itemsize
    square = _parts(array)[number * count :][: count * count].reshape(count, count)
    square[:] = square.T.copy()


def merge_pairs(left: Any, right: Any) -> Lanes:
    return _lanes(np.stack([left[::2] - left[1::2], right[::2] + right[1::2]], axis=1).ravel())


def fma(left: Any, right: Any, addend: Any) -> Any:
    return left * right + addend


def _saturated(values: np.ndarray, dtype: np.dtype) -> Lanes:
    return _lanes(np.clip(values, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype))


OPERATIONS: dict[str, Any] = {
    **{
        function.__name__: function
        for function in (width, is_complex, filled, load, store, put, transpose, merge_pairs, fma)
    },
    "load_first": load,
    "store_first": store,
    "load_nth": lambda array, number: load(array, number * width(array)),
    "store_nth": lambda array, number, vector: store(array, number * width(array), vector),
    "item": lambda array, number: array.reshape(-1)[number],
    "fetch": lambda array, number, like: load(array, number) if isinstance(like, Lanes) else array.reshape(-1)[number],
    "known_width": lambda array, vectors: array,
    "number_like": lambda array, real, imaginary: array.dtype.type(
        complex(real, imaginary) if is_complex(array) else real
    ),
    "filled_pairs": lambda array, value: filled(array, 0) + np.resize([value.real, value.imag], len(filled(array, 0))),
    "ramp": lambda: _lanes(np.arange(16, dtype=np.uint64)),
    "add_saturating": lambda left, right: _saturated(np.asarray(left, int) + np.asarray(right, int), left.dtype),
    "subtract_saturating": lambda left, right: _saturated(np.asarray(left, int) - np.asarray(right, int), left.dtype),
    "multiply_high": lambda left, right: _lanes((np.asarray(left, int) * np.asarray(right) >> 16).astype(np.uint16)),
    "floor": np.floor,
    "sqrt": np.sqrt,
    "with_sign": np.copysign,
    "where": lambda condition, *choices: _lanes(np.where(np.asarray(condition), *_alike(*choices))),
    "convert": lambda vector, to: vector.astype(to),
    "reinterpret": lambda vector, to: vector.view(to),
    "swap_pairs": lambda vector: _lanes(vector.reshape(-1, 2)[:, ::-1].ravel()),
    "negate_odd": lambda vector: vector * np.resize([1, -1], len(vector)),
    "sum_pairs": lambda vector: (np.asarray(vector)[::2].sum(), np.asarray(vector)[1::2].sum()),
    "lane_bits": lambda condition: np.uint64(sum(1 << lane for lane, is_set in enumerate(condition) if is_set)),
    "count_ones": lambda word: int(word).bit_count(),
}
