"""The small blocks that graphs are glued with."""

from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.numbers import parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire, delayed

NONZERO_NUMBER = Parsed(lambda value: parse_numbers([value]).item(), "a nonzero number")


class Delay(Role, name="delay"):
    """Delay a signal by a whole number of samples.

    $$
    y[n] = x[n - D]
    $$

    $D$ is `samples`, and the first $D$ outputs are 0. Input and output have the shape (..., time). Every feedback loop
    in a `Graph` needs a delay.

    >>> ls.Delay(2)([1.0, 2.0, 3.0])
    array([0., 0., 1.])
    """

    samples: Annotated[int, about("Length of the delay, in samples.", ge=1, le=1_000_000)] = 1

    traits = Traits(linear=True, memoryless=True)

    @property
    def delay(self) -> int:
        return self.samples

    def describe(self, wire: Wire) -> Wire:
        return delayed(wire, self.samples)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._held = np.zeros((streams, self.samples), dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._held, signal], axis=1)
        self._held = joined[:, signal.shape[1] :].copy()
        return joined[:, : signal.shape[1]]


class Gain(Role, name="gain"):
    """Multiply a signal by a constant.

    $$
    y[n] = g x[n]
    $$

    $g$ is `gain`, as a factor and not in dB. Samples (..., time) become samples (..., time).

    >>> ls.Gain(0.5)([2.0, 4.0])
    array([1., 2.])
    """

    gain: Annotated[Any, NONZERO_NUMBER, about("Real or complex factor.")] = 1.0

    takes = SAMPLES
    traits = Traits(linear=True, memoryless=True)

    def describe(self, wire: Wire) -> Wire:
        return wire.filtered([self.gain]).but(textbook=wire.textbook)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal * self.gain


class Add(Block, name="add"):
    """Add two signals, sample by sample.

    $$
    y[n] = x_1[n] + x_2[n]
    $$

    The inputs `first` and `second` and the output all have the shape (..., time).

    >>> ls.Add()([1.0, 2.0], [10.0, 20.0])
    array([11., 22.])
    """

    takes = SAMPLES

    def process(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first + second
