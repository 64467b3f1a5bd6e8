"""Single-carrier equalization in the frequency domain."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from scipy import fft

from equalizers.model_based import UntrackedEqualizer
from equalizers.prepared import Detector
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups, with_prefix
from linksim.core.noise_color import noise_spectrum
from linksim.core.parameters import about
from linksim.core.streaming import sender_of, stream_count, wire_at
from linksim.core.traits import EQUALIZED, WHITE_NOISE, Traits
from linksim.core.variances import latest_of
from linksim.core.wire import Wire, noise_correlation_of
from linksim.modem.cyclic_prefix import CyclicPrefix


class FrequencyDomain(UntrackedEqualizer, name="frequency_domain"):
    r"""A single-carrier frequency-domain equalizer, for blocks with a cyclic prefix.

    $$
    S[k] = \frac{H^*[k] X[k]}{|H[k]|^2 + \sigma^2}
    $$

    Here $X$ is the FFT of a received block, $H$ is the channel's frequency response, and $S$ is the FFT of the
    estimates. The noise variance $\sigma^2$ is taken as 0 for "zero_forcing". The output is scaled to be unbiased. A
    time-varying channel is averaged over each block.

    The transmitter needs `cyclic_prefix`. Samples (..., time) become symbol estimates (..., time), which still have
    their prefixes.

    >>> link = ls.Link(ls.QAM(16) >> ls.CyclicPrefix(64, 4), ls.FIR([1, 0.5j]) >> ls.AWGN(), ls.FrequencyDomain())
    >>> ls.sweep(link, ebn0_db=25, stop={"max_bits": 1e5})["frequency_domain"]["ber"]
    array([0.])
    """

    criterion: Annotated[Literal["mmse", "zero_forcing"], about("What it minimises: error or interference.")] = "mmse"

    _port_names = (*UntrackedEqualizer._port_names, "transmitter")
    _uses_noise = _knows_errors = True

    @property
    def traits(self) -> Traits:
        return super().traits.but(completes=(EQUALIZED, WHITE_NOISE))

    @cached_property
    def _format(self) -> CyclicPrefix:
        return sender_of(self, CyclicPrefix)

    @property
    def _latency(self) -> int:
        return self._format.length + self._format.prefix

    def describe(self, wire: Wire) -> Wire:
        if self._window[1] > self._format.length:
            raise LinksimError(
                f"the channel has {self._window[1]} taps, more than a block; raise cyclic_prefix's length"
            )
        return super().describe(wire)

    def advice(self, wire: Wire) -> str:
        if self._window[1] > self._format.prefix + 1:
            return f"the channel has {self._window[1]} taps, so blocks overlap; prefix = {self._window[1] - 1} would do"
        return super().advice(wire)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        lags = noise_correlation_of(wire_at(self), self._format.length) if self.channel == "known" else None
        shape = np.ones(1) if lags is None else noise_spectrum(lags)
        noise, true_noise = (
            np.outer(own, shape) for own in (noise_variances * (self.criterion == "mmse"), self._true_noise)
        )
        self._blocks = _BlockEqualizer(self._format, taps, noise, true_noise, stream_count(self), self._output_type)
        return self._blocks

    def _error_variances(self, count: int) -> np.ndarray:
        return latest_of(self._blocks.variances, stream_count(self), count)


class _BlockEqualizer:
    def __init__(
        self,
        form: CyclicPrefix,
        taps: np.ndarray,
        noise: np.ndarray,
        true_noise: np.ndarray,
        streams: int,
        dtype: np.dtype,
    ) -> None:
        self._prefix, self._period, self._taps = form.prefix, form.length + form.prefix, taps
        self._noise, self._true_noise = noise[:, None], true_noise[:, None]
        self._ready_variances, self.variances = np.ones((streams, self._period)), list[np.ndarray]()
        self._samples, self._moving = Groups(self._period), Groups(self._period)
        self._ready = np.zeros((streams, self._period), dtype)

    def __call__(self, samples: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        blocks = self._samples(samples)[..., self._prefix :]
        taps = self._taps[:, None] if moving is None else self._moving(moving)[..., self._prefix :].mean(axis=3).mT
        estimates, errors = self._equalized(blocks, taps) if blocks.size else (blocks, np.ones(1))
        errors = np.repeat(np.broadcast_to(errors, blocks.shape[:2]), self._period, axis=1)
        given, self._ready_variances = np.split(np.hstack([self._ready_variances, errors]), [samples.shape[1]], axis=1)
        self.variances.append(given)
        ready = np.concatenate([self._ready, with_prefix(estimates, self._prefix)], axis=1)
        output, self._ready = np.split(ready, [samples.shape[1]], axis=1)
        return output

    def _equalized(self, blocks: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and the variance of their errors in each block."""
        response = fft.fft(taps, blocks.shape[2])
        gains = np.abs(response) ** 2
        total = gains + np.maximum(self._noise, 1e-10 * gains.mean(axis=2, keepdims=True) + 1e-30)
        weights = response.conj() / total / (np.mean(gains / total, axis=2, keepdims=True) + 1e-30)
        spectra = fft.fft(blocks)
        estimates = fft.ifft(spectra * weights.astype(spectra.dtype))
        errors = np.mean(np.abs(weights * response - 1) ** 2 + self._true_noise * np.abs(weights) ** 2, axis=2)
        return estimates if np.iscomplexobj(blocks) else estimates.real, errors
