"""The capacity of a channel with any number of antennas: its mean, and its distribution."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parameter, about
from linksim.theory.eigenmodes import eigenmodes

_FRAMES = Parameter("frames", Annotated[int | None, about("", ge=1, le=1_000_000)], None)
_SEED = Parameter("seed", Annotated[int, about("", ge=0)], 0)
_WATER_FILLING = Parameter("water_filling", bool, False)
_PROBABILITY = Parameter("probability", Annotated[float, about("", gt=0, lt=1)], 0.1)
_RATE = Parameter("rate", Annotated[float, about("", ge=0)], 0.0)
_MOST_LEVELS = 256
_MOST_VALUES = 1 << 25


class Capacity:
    """What `capacity` found, in bit/s/Hz. Each result has the shape of `snr_db`.

    `samples` has one more axis, the last, with the capacity of each realisation of the channel.

    >>> found = ls.capacity([[[1]], [[3]]], snr_db=0)
    >>> found.samples.round(2), float(found.outage_probability(2))
    (array([1.  , 3.32]), 0.5)
    """

    def __init__(self, snr_db: np.ndarray, samples: np.ndarray) -> None:
        self.snr_db, self.samples = snr_db, samples

    @property
    def ergodic(self) -> np.ndarray:
        """The mean capacity, which a code reaches if each of its words meets many fades."""
        return self.samples.mean(axis=-1)

    def outage(self, probability: float = 0.1) -> np.ndarray:
        """The highest rate that the channel fails to carry with at most this `probability`."""
        count = self.samples.shape[-1]
        failures = min(int(_PROBABILITY.check(probability) * count + 1e-9), count - 1)
        return np.partition(self.samples, failures, axis=-1).take(failures, axis=-1)

    def outage_probability(self, rate: float) -> np.ndarray:
        """The share of the realisations whose capacity is below `rate`."""
        return np.mean(self.samples < _RATE.check(rate), axis=-1)

    def plot(self, path: str | Path | None = None, *, probability: float = 0.1) -> Any:
        """Draw the capacities against the SNR, and the outage probability against the rate. Save to `path`."""
        from linksim.view.capacity import plot_capacity

        return plot_capacity(self, _PROBABILITY.check(probability), path)

    def __repr__(self) -> str:
        rows = zip(*map(np.ravel, (self.snr_db, self.ergodic, self.outage(0.1))), strict=True)
        lines = [f"{level:6g}  {mean:7.3f}  {outage:10.3f}" for level, mean, outage in rows]
        heading = f"Capacity in bit/s/Hz, from {self.samples.shape[-1]} realisation(s)"
        return "\n".join([heading, "SNR dB  ergodic  10% outage", *lines])


def capacity(
    channel: Any, snr_db: ArrayLike, *, water_filling: bool = False, frames: int | None = None, seed: int = 0
) -> Capacity:
    r"""The ergodic and the outage capacity of a channel, with perfect channel knowledge at the receiver.

    $$
    C = \log_2 \det \left( I + \frac{\rho}{N_t} H H^H \right)
    $$

    Here $H$ is the channel's matrix, $N_t$ the number of transmit antennas, and $\rho$ the signal-to-noise ratio
    `snr_db`. The signals are complex and Gaussian, and the noise is white. With multipath, $C$ is averaged over the
    signal's band.

    - `channel`: a `Link`, a channel block or a chain. It is scaled so that $\rho$ is the mean Es/N0 at a receive
      antenna. Or an array (..., receive, transmit) of flat channels, which is used as it is.
    - `water_filling`: the transmitter knows each realisation too, and shares a fixed total power among eigenmodes and
      frequencies in the best way.
    - `frames`: how many realisations of a random channel are drawn, with this `seed`. The default is 10,000, or fewer
      for a channel with many antennas and taps.

    It returns a `Capacity`.

    >>> print(ls.capacity(np.eye(2), snr_db=10).ergodic.round(2))
    5.17
    >>> print(ls.capacity(ls.Fading(transmit_antennas=2, receive_antennas=2), snr_db=10).ergodic.round())
    6.0
    """
    levels, water_filling = _levels(snr_db), _WATER_FILLING.check(water_filling)
    gains, transmit = eigenmodes(channel, _FRAMES.check(frames), _SEED.check(seed))
    if levels.size * len(gains) > _MOST_VALUES:
        raise LinksimError("that is more than 2^25 capacities; give fewer values of snr_db, or fewer realisations")
    frequencies, gains = gains.shape[1], gains.reshape(len(gains), -1)
    samples = []
    for ratio in 10 ** (levels.ravel() / 10):
        powers = _water_filled(gains, ratio * frequencies) if water_filling else ratio / transmit
        samples.append(np.log1p(powers * gains).sum(axis=1) / (frequencies * np.log(2)))
    return Capacity(levels, np.reshape(samples, (*levels.shape, -1)))


def _levels(snr_db: Any) -> np.ndarray:
    try:
        levels = np.asarray(snr_db)
    except ValueError:  # The list is ragged.
        levels = np.zeros(0)
    is_list = levels.dtype.kind in "iuf" and levels.ndim < 2 and 0 < levels.size <= _MOST_LEVELS
    if not (is_list and (np.abs(levels) <= 100).all()):
        raise LinksimError(f"snr_db must be 1 to {_MOST_LEVELS} numbers between -100 and 100, not {brief(snr_db)}")
    return levels.astype(float)


def _water_filled(gains: np.ndarray, total: float) -> np.ndarray:
    """The power for each of `gains` (realisations, modes). The water level is the lowest that the best few give."""
    floors = 1 / np.maximum(gains, 1e-200)
    levels = (total + np.cumsum(np.sort(floors, axis=1), axis=1)) / np.arange(1, gains.shape[1] + 1)
    return np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)
