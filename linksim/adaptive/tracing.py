"""Turning a rule that treats each weight on its own into straight-line code, by running it once on symbols.

The code works on numbers and on vectors alike, so a batch can run with one stream in each lane, as under LMS. Anything
that such code cannot express, a sum over the weights or a branch, raises an exception.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Trace:
    """`lines` turn w0, w1, x0, x1, e0 and e1 (real and imaginary parts) and c0, c1... into the names in `result`."""

    def __init__(self, update: Callable[..., Any], is_complex: bool) -> None:
        self.lines: list[str] = []
        self.constants: list[float] = []
        symbols = [_Symbol(self, f"{name}0", f"{name}1" if is_complex else None) for name in "wxe"]
        output = update(*symbols)
        if not isinstance(output, _Symbol) or (output.parts[1] is None) == is_complex:
            raise TypeError("the result is not like the weights")
        self.result = output.parts

    def emit(self, expression: str) -> str:
        self.lines.append(f"t{len(self.lines)} = {expression}")
        return f"t{len(self.lines) - 1}"

    def constant(self, value: float) -> str:
        """Constants are arguments, so a sweep over a step compiles once."""
        self.constants.append(float(value))
        return f"c{len(self.constants) - 1}"


class _Symbol(NDArrayOperatorsMixin):
    """A number whose parts are variables of a trace. A real one has no second part."""

    def __init__(self, trace: Trace, real: str, imaginary: str | None = None) -> None:
        self._trace, self.parts = trace, (real, imaginary)

    def __bool__(self) -> bool:
        raise TypeError("a branch")

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError("no array")

    @property
    def real(self) -> "_Symbol":
        return _Symbol(self._trace, self.parts[0])

    @property
    def imag(self) -> "_Symbol":
        return _Symbol(self._trace, self.parts[1]) if self.parts[1] else self * 0

    def conjugate(self) -> "_Symbol":
        return self._new("{a}", "{b} * minus_one") if self.parts[1] else _Symbol(self._trace, *self.parts)

    conj = conjugate

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None) -> "_Symbol":
        if method != "__call__":
            raise TypeError("a reduction")
        result = self._apply(ufunc.__name__, *operands)
        for target in out or ():
            target.parts = result.parts
        return out[0] if out else _Symbol(self._trace, *result.parts)

    def _apply(self, name: str, *operands: Any) -> "_Symbol":
        if name == "power" and operands[1] in (2, 3, 4):
            return operands[0] * operands[0] ** (operands[1] - 1) if operands[1] > 2 else np.square(operands[0])
        left, right = (self._lifted(operand) for operand in (operands[0], operands[-1]))
        is_complex = bool(left.parts[1]), bool(right.parts[1])
        if name in ("add", "subtract"):
            sign = "+" if name == "add" else "-"
            return left._new(f"{{a}} {sign} {{c}}", f"{{b}} {sign} {{d}}" if any(is_complex) else None, right)
        if name in ("multiply", "square") and all(is_complex):
            return left._new("fma({a}, {c}, {b} * minus_one * {d})", "fma({a}, {d}, {b} * {c})", right)
        if name in ("multiply", "square"):
            return left._new(
                "{a} * {c}", "{b} * {c}" if is_complex[0] else "{a} * {d}" if is_complex[1] else None, right
            )
        if name == "divide" and is_complex[1]:
            return left * right.conjugate() / (right * right.conjugate()).real
        if name == "divide":
            return left._new("{a} / {c}", "{b} / {c}" if is_complex[0] else None, right)
        if name in ("conjugate", "negative"):
            return left.conjugate() if name == "conjugate" else left * -1
        if name not in _REAL_FUNCTIONS:
            raise TypeError(name)
        if any(is_complex):
            magnitude = left._new("sqrt({a} * {a} + {b} * {b})")
            return {"absolute": magnitude, "sign": left / np.maximum(magnitude, 1e-30)}[name]
        return left._new(_REAL_FUNCTIONS[name], None, right)

    def _lifted(self, value: Any) -> "_Symbol":
        if isinstance(value, _Symbol):
            return value
        if not isinstance(value, int | float | complex | np.number):
            raise TypeError("an array, whose entries belong to weights of their own")
        imaginary = self._trace.constant(value.imag) if np.iscomplexobj(value) else None
        return _Symbol(self._trace, self._trace.constant(value.real), imaginary)

    def _new(self, real: str, imaginary: str | None = None, other: "_Symbol | None" = None) -> "_Symbol":
        """From expressions in its own parts a and b, and in the other's c and d."""
        parts = self.parts + (self if other is None else other).parts
        names = {key: part or "zero" for key, part in zip("abcd", parts, strict=True)}
        return _Symbol(
            self._trace,
            self._trace.emit(real.format(**names)),
            imaginary and self._trace.emit(imaginary.format(**names)),
        )


_REAL_FUNCTIONS = {
    "absolute": "with_sign({a}, zero)",
    "sign": "where({a} != zero, with_sign(minus_one, {a}), zero)",
    "sqrt": "sqrt({a})",
    "minimum": "where({a} < {c}, {a}, {c})",
    "maximum": "where({a} < {c}, {c}, {a})",
}
