"""Whitening the noise that a matched filter leaves at the symbols' instants."""

from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.filtering import FixedFilter
from linksim.core.noise_color import noise_color, through_filter
from linksim.core.oscillator import tone
from linksim.core.parameters import about
from linksim.core.streaming import wire_at
from linksim.core.traits import SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire, after_noise_step, noise_correlation_of, respanned
from linksim.modem.offset import OffsetWaveform
from linksim.modem.pulse import Pulse

_FLOOR = 0.05  # The noise's spectrum is raised to this. Whitening a true null would take an endless filter.


class WhiteningFilter(FixedFilter, name="whitening_filter"):
    r"""Whiten the noise after a matched filter, as in Forney's receiver.

    $$
    y[n] = \sum_k a[k] x[n - k]
    $$

    The `taps` $a$ are the noise's backward prediction-error filter, which also moves the pulse's energy to the front.
    If the channel or a `fir` has coloured the noise, they are the forward prediction-error filter, and add no delay.

    A link puts this block before a model-based equalizer if the pulse leaves interference, as those of MSK and GMSK do.
    It takes one sample for each symbol. Samples (..., time) keep their shape.

    >>> chain = ls.MSK() >> ls.MatchedFilter() >> ls.Derotate() >> ls.Downsample() >> ls.WhiteningFilter()
    >>> response = chain.describe(ls.Wire(kind="bits")).taps
    >>> np.abs(response[np.abs(response) > 0.01]).round(2)
    array([0.9, 0.3])
    """

    order: Annotated[int, about("Taps besides the main one.", ge=1, le=64)] = 8

    ports = ("transmitter", "pulse", "samples_per_symbol")
    traits = Traits(needs=(SYMBOLS,), completes=(WHITE_NOISE,), linear=True)

    @property
    def delay(self) -> int:
        return self.order if noise_correlation_of(wire_at(self), 1) is None else 0

    @cached_property
    def _design(self) -> tuple[np.ndarray, float]:
        """The taps, and the share of the noise's variance that they leave."""
        if self.told.samples_per_symbol != 1:
            raise LinksimError("whitening_filter takes one sample for each symbol; put downsample before it")
        if (colored := noise_correlation_of(wire_at(self), self.order + 1)) is not None:
            return predictor(colored)
        correlation = np.pad(noise_correlation(self.require("pulse"), self.told.transmitter), (0, self.order))
        lags = np.arange(self.order + 1)[:, None] - np.arange(self.order + 1)
        covariance = np.where(lags >= 0, correlation[np.abs(lags)], correlation[np.abs(lags)].conj())
        lift = max(_FLOOR - np.linalg.eigvalsh(covariance)[0], 0)
        taps = np.linalg.solve(covariance + lift * np.eye(len(lags)), np.eye(len(lags))[-1])
        taps /= taps[-1]
        return taps, float((taps.conj() @ covariance @ taps).real)

    @property
    def taps(self) -> np.ndarray:
        """The impulse response."""
        return self._design[0]

    def describe(self, wire: Wire) -> Wire:
        noise = wire.noise_variance and wire.noise_variance * self._design[1]
        steps = after_noise_step(wire, through_filter, self.taps / self._design[1] ** 0.5)
        output = super().describe(wire).but(noise_variance=noise, noise_steps=steps, is_colored=False)
        if wire.response.tap_powers is None and wire.delay_profile is not None:
            output = output.but(delay_profile=np.append(np.zeros(self.delay), wire.delay_profile), power=wire.power)
        return respanned(output)


def predictor(lags: np.ndarray) -> tuple[np.ndarray, float]:
    """The causal prediction-error filter for noise with these `lags`, and the share of the variance that it leaves."""
    covariance = noise_color(lags).conj()
    taps = np.linalg.solve(covariance + 1e-6 * np.eye(len(lags)), np.eye(len(lags))[0])
    taps /= taps[0]
    return taps, float((taps.conj() @ covariance @ taps).real)


def noise_correlation(pulse: np.ndarray, transmitter: tuple[object, ...]) -> np.ndarray:
    """E w[m + k] conj(w[m]) for k = 0, 1..., of white noise after the matched filter, at one sample for each symbol."""
    shapers = [block for block in transmitter if isinstance(block, Pulse | OffsetWaveform)]
    if not shapers:
        raise LinksimError("whitening_filter needs a pulse, oqpsk, msk or gmsk in the transmitter; remove it")
    correlation = np.correlate(pulse, pulse, "full")[len(pulse) - 1 :: shapers[-1].rate]
    turns = tone(-0.25, np.arange(len(correlation))) if isinstance(shapers[-1], OffsetWaveform) else 1
    return correlation * turns / correlation[0]
