"""The base of the update rules."""

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import Declared


class Rule(Declared):
    """Adapts the weights of output = sum(weights * inputs), from error = desired - output.

    A rule with no state is a plain function `rule(weights, inputs, error, ...)` that returns the new weights. Derive
    from this class for one that has state. Annotated attributes are its parameters. linksim compiles `update`; what
    Numba cannot compile runs in Python, with a note.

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
