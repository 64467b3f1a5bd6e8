"""Automatic gain control."""

from typing import Annotated

import numpy as np

from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import variance_reader, wire_at
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.kernels.jit import kernel
from linksim.synchronization.loops import follow_level, new_states


class AGC(Role, name="agc"):
    r"""Automatic gain control, which brings the power of signal plus noise to 1.

    $$
    y[n] = x[n] / \sqrt{P[n]}
    $$

    Here $P$ is an exponential average of $|x|^2$ over about `length` symbols. The average restarts when the level jumps
    by 6 dB, so a burst settles within a few symbols. Samples (..., time) keep their shape.

    >>> ls.AGC()([1e-3, -1e-3, 1e3, -1e3])
    array([ 1., -1.,  1., -1.])
    """

    length: Annotated[int, about("Symbols to average over.", ge=4, le=10**9)] = 1000

    takes = SAMPLES
    ports = ("samples_per_symbol",)
    traits = Traits(blind=True)

    def describe(self, wire: Wire) -> Wire:
        gain = (wire.power + (wire.noise_variance or 0.0)) ** -0.5
        scaled = wire.filtered([gain])
        return scaled if wire.moving_taps is None else scaled.but(taps=None, delay_profile=scaled.delay_profile)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._states, self._variances = new_states(streams, lanes=1), variance_reader(self)

    def process(self, signal: np.ndarray) -> np.ndarray:
        gains, samples = np.abs(signal).astype(float) ** 2, float(self.told.samples_per_symbol)
        if self._variances:  # An equalizer has amplified the noise of some symbols, which is no change of level.
            wire = wire_at(self)
            gains *= (wire.power + (wire.noise_variance or 0.0)) / (wire.power + self._variances(signal.shape[1]))
        _to_gains(gains, self._states, self.length * samples, 16 * samples)
        return (signal * gains).astype(signal.dtype, copy=False)


@kernel
def _to_gains(powers: np.ndarray, states: np.ndarray, length: float, short: float) -> None:
    for stream in range(len(powers)):
        for time in range(powers.shape[1]):
            powers[stream, time] = 1 / np.sqrt(follow_level(states[stream], powers[stream, time], length, short))
