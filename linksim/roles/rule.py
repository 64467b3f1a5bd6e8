"""The base of the update rules."""

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import Declared


class Rule(Declared):
    r"""The base class of update rules, such as LMS, that adapt a filter's weights.

    With the weights $w_k$, the inputs $x_k$ and the desired output $d$, the filter's output and error are

    $$
    y = \sum_k w_k x_k, \quad e = d - y.
    $$

    The weights are not conjugated. `update` takes the weights (length,), the inputs (length,) and the error, and
    returns the new weights.

    A rule with no state can be a plain function `rule(weights, inputs, error, ...)`. Derive from this class for one
    that has state, and declare its parameters as annotated attributes. linksim compiles `update` with Numba. If that
    fails, it runs in Python, and a note says so.

    >>> class Momentum(ls.Rule):
    ...     step: float = 0.02
    ...     def start(self, length, dtype):
    ...         self.velocity = np.zeros(length, dtype)
    ...     def update(self, weights, inputs, error):
    ...         self.velocity = 0.5 * self.velocity + self.step * error * inputs.conj()
    ...         return weights + self.velocity
    >>> signal, block = np.random.default_rng(1).normal(size=1000), ls.AdaptiveFilter(2, Momentum())
    >>> _ = block(signal, ls.FIR([1, -0.5])(signal))
    >>> block.weights.round(3)
    array([ 1. , -0.5])
    """

    blind = False  # It needs no training. The weights start from a single 1, and `desired` is the nearest point.

    def start(self, length: int, dtype: np.dtype) -> None:
        """Create one stream's state, as numbers and arrays, for `length` weights of type `dtype`."""

    def update(self, weights: np.ndarray, inputs: np.ndarray, error: complex) -> np.ndarray:
        """The new weights (length,). `inputs` holds the samples and then any past decisions, each newest first."""
        raise LinksimError(f"{self.label} has no update method; define update(self, weights, inputs, error)")

    def misadjustment(self, length: int, regressor_energy: float) -> float | None:
        """The predicted steady excess MSE over the Wiener MSE, for `length` weights with E|x|^2 summed over them.

        None where there is no simple formula.
        """
        return None
