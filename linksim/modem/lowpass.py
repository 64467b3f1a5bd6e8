"""A low-pass filter."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.filtering import FixedFilter
from linksim.core.interpolation import windowed_sinc
from linksim.core.parameters import about
from linksim.core.traits import BASEBAND, FILTERED, Traits

_NARROWEST = 1e-4


class Lowpass(FixedFilter, name="lowpass"):
    r"""A linear-phase FIR low-pass filter.

    $$
    h[D + k] = 2 G f_c \mathrm{sinc}(2 f_c k) w[k]
    $$

    Here $D$ is the filter's `delay`, $G$ is `gain`, and $w$ is a Kaiser window. The cutoff $f_c$ lies midway between
    `passband` and `stopband`. The response is flat to 0.1% in the passband, and 60 dB down in the stopband. Samples
    (..., time) keep their shape.

    >>> ls.Lowpass(0.1, 0.2).run(1 + np.cos(0.6 * np.pi * np.arange(100)))[50:53].round(2)
    array([1., 1., 1.])
    """

    passband: Annotated[float, about("The highest frequency to pass, in cycles per sample.", gt=0, lt=0.5)]
    stopband: Annotated[float | None, about("The stopband's edge. Default: 1.25 passband.", gt=0, le=0.5)] = None
    gain: Annotated[float, about("Gain in the passband.", gt=0)] = 1.0

    traits = Traits(needs=(BASEBAND,), completes=(FILTERED,), linear=True)

    def check(self) -> None:
        if self._stopband - self.passband < _NARROWEST:
            raise LinksimError(f"stopband must lie at least {_NARROWEST:g} above passband; raise it, or resample first")

    @property
    def _stopband(self) -> float:
        return self.stopband or min(1.25 * self.passband, 0.5)

    @property
    def delay(self) -> int:
        return math.ceil(2 / (self._stopband - self.passband))

    @cached_property
    def taps(self) -> np.ndarray:
        """The impulse response."""
        offsets = np.arange(-self.delay, self.delay + 1)
        return self.gain * windowed_sinc(offsets, self.delay + 1, (self.passband + self._stopband) / 2, beta=6.2)
