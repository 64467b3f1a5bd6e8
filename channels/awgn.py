"""Additive white Gaussian noise."""

import math
from dataclasses import KW_ONLY
from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.noise_color import joined
from linksim.core.parameters import Declared, about
from linksim.core.random import Seed
from linksim.core.traits import Traits
from linksim.core.units import only_one
from linksim.core.wire import Wire, respanned
from linksim.roles.channel import LEVEL_NAMES, Channel, level_name


class _InVolts(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    rms_v: Annotated[float | None, about("The rms value of one noise sample, in volts.", ge=0, le=1e12)] = None
    density_v2_per_ghz: Annotated[
        float | None, about("The one-sided density N0, in volts squared per gigahertz.", ge=0, le=1e12)
    ] = None


class AWGN(Channel, _InVolts, name="awgn"):
    """Add white Gaussian noise.

    $$
    y[n] = x[n] + w[n]
    $$

    The noise $w$ has the variance $N_0 / 2$ in each real dimension. A real signal stays real.

    Give one of the noise levels, or none if a sweep sets it. With $P$ the mean power of the signal that arrives
    here, $E_s$ is $P$ times the samples per symbol, and $E_b$ is $P$ over the information bits per sample. The SNR is
    $P$ over the variance of one noise sample. `variance`, `rms_v` and `density_v2_per_ghz` do not depend on $P$.

    $P$ is the power that the earlier blocks declare; it is never measured. Outside a link it is 1, unless you pass
    `power`. Samples (..., time) keep their shape.

    >>> noise = ls.AWGN(snr_db=20, seed=1)(np.zeros(100_000, complex))
    >>> round(float(noise.var()), 3)
    0.01
    """

    ebn0_db: Annotated[float | None, about("Received energy per information bit over N0.", ge=-100, le=200)] = None
    esn0_db: Annotated[float | None, about("Received energy per symbol over N0.", ge=-100, le=200)] = None
    snr_db: Annotated[float | None, about("Signal power over noise power, per sample.", ge=-100, le=200)] = None
    variance: Annotated[float | None, about("Variance of one noise sample, I and Q together.", ge=0, le=1e24)] = None
    seed: Seed = None

    @property
    def ports(self) -> tuple[str, ...]:
        in_hertz = () if self.density_v2_per_ghz is None else ("sample_rate_hz",)
        return ("power", "bits_per_sample", "samples_per_symbol", "occupancy", *in_hertz)

    def check(self) -> None:
        only_one(self, *LEVEL_NAMES)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        # With a level of its own, it may be a receiver's noise.
        return Traits(place="any" if level_name(self) else "channel", adds_noise=True)

    @property
    def _taps(self) -> np.ndarray:
        return np.ones(1)

    def _noise_variance(self, is_complex: bool) -> float:
        """The variance of one noise sample: N0 on a complex signal, N0/2 on a real one."""
        power = self.told.power
        if self.variance is not None:
            return self.variance
        if self.rms_v is not None:
            return self.rms_v**2
        if self.snr_db is not None:
            return power * 10 ** (-self.snr_db / 10)
        if self.esn0_db is not None:
            density = power * self.told.samples_per_symbol / self.told.occupancy * 10 ** (-self.esn0_db / 10)
        elif self.ebn0_db is not None:
            density = power / self.require("bits_per_sample") * 10 ** (-self.ebn0_db / 10)
        elif self.density_v2_per_ghz is not None:
            if not self.told.sample_rate_hz:
                raise LinksimError(
                    "density_v2_per_ghz needs the sample rate; give the pulse symbol_rate_hz, or use rms_v"
                )
            density = self.density_v2_per_ghz * self.told.sample_rate_hz / 1e9
        else:
            raise LinksimError("awgn has no noise level; sweep ebn0_db, esn0_db or snr_db, or give the block one")
        return density if is_complex else density / 2

    def describe(self, wire: Wire) -> Wire:
        old, added = wire.noise_variance or 0.0, self._noise_variance(wire.is_complex)
        steps = (*wire.response.noise_steps, (joined, old, added, self._taps))
        return respanned(wire.but(noise_variance=old + added, noise_steps=steps))

    def start(self, streams: int, dtype: np.dtype) -> None:
        is_complex = dtype.kind == "c"
        self._deviation = math.sqrt(self._noise_variance(is_complex) / (2 if is_complex else 1))

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self.random.add_noise(signal, self._deviation)
