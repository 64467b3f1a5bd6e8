"""The blind equalizer that separates two polarisations."""

from fractions import Fraction
from typing import Annotated

import numpy as np

from equalizers.butterfly_filters import acquired, equalized, rings_of, symbol_gains
from linksim.core.antennas import antennas_fed
from linksim.core.errors import LinksimError
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.streaming import as_called, feed_silence, stream_count
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.roles.equalizer import Equalizer, equalizer_traits
from linksim.synchronization.head import Head

_LEAST_SYMBOLS = 64
_MOST_RINGS = 9  # Those of 64-QAM.


class Butterfly(Equalizer, name="butterfly"):
    r"""The blind 2 x 2 equalizer of a coherent optical receiver, which separates the two polarisations.

    $$
    y_i[n] = \sum_{j, k} w_{ijk}\, x_j[n M - k], \qquad
    w_{ijk} \leftarrow w_{ijk} + \frac{\mu}{2 L} \left(R^2 - |y_i[n]|^2\right) y_i[n]\, x_j^*[n M - k]
    $$

    The inputs $x_j$ have $M$ samples per symbol, and are scaled to unit power. Each of the four filters has $L$ taps,
    and $\mu$ is the `step`. In the constant modulus algorithm (CMA), $R$ is fixed. In the radius-directed one, it is
    the radius of the constellation's ring that is nearest to $y_i$. Neither needs the carrier's phase.

    It buffers the first `acquisition` symbols, and runs CMA over them until the first output has converged. The second
    output starts from the filters that reject the first one's source, so the two do not lock to the same one. It then
    goes back to the first symbol, and continues radius-directed. So no symbols are lost to convergence.

    Samples (2, time) at any level become symbols (2, symbols) at unit gain. Their order, delays and phases are unknown.
    List `blind_phase_search` after it; a link then resolves what remains.

    >>> symbols = ls.PSK(4)(ls.RandomBits(seed=1)(20_000)).reshape(2, -1)
    >>> mixed = ls.PolarizationRotation(45)(symbols)
    >>> output = ls.Butterfly(5).run(mixed, constellation=ls.PSK(4))
    >>> np.sort(np.abs(output @ symbols.conj().T / 5000)).round(1)
    array([[0., 1.],
           [0., 1.]])
    """

    length: Annotated[int, about("The taps of each filter, one for each sample; an odd number.", ge=1, le=255)] = 15
    step: Annotated[
        float,
        about(
            "The normalised step size. It adds about this share to the noise; a larger one tracks faster.", gt=0, le=0.2
        ),
    ] = 0.01
    acquisition: Annotated[int, about("Symbols buffered for the first convergence.", ge=256, le=1 << 16)] = 4096

    blind = True
    ports = ("constellation", "samples_per_symbol", "signal_delay")

    def check(self) -> None:
        if self.length % 2 == 0:
            raise LinksimError(f"length must be odd, so that the filters have a middle tap; use {self.length + 1}")

    @property
    def traits(self) -> Traits:
        return equalizer_traits(self, is_blind=True).but(mixes_antennas=True)

    @property
    def _stride(self) -> int:
        return max(round(self.told.samples_per_symbol), 1)

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self._stride)

    @property
    def _lead(self) -> int:
        """The samples that the filters need after sample n x stride, to have a symbol on their middle tap."""
        late = self.told.signal_delay
        return self.length // 2 + late - self._stride * round(late * self.rate)

    @property
    def delay(self) -> int:
        return max(-(-self._lead // self._stride), 0)

    @property
    def weights(self) -> np.ndarray:
        """The filters now: (outputs, inputs, taps) for each stream, for inputs of unit power."""
        weights = self._weights if stream_count(self) else np.zeros((1, 2, self.length, 2))
        return as_called(self, weights[:, :, ::-1].mT)

    def backlog(self, length: int) -> int:
        return max(self.told.signal_delay + self.acquisition * self._stride - length, 0)

    def describe(self, wire: Wire) -> Wire:
        self._check_signal(wire.antennas)
        if wire.transmitter and wire.transmit_antennas != 2:
            raise LinksimError("butterfly separates two sent streams; put spatial_multiplexing after the modulator")
        reach = wire.synchronization.ambiguity + self.length // self._stride + 2
        spread = int(np.diff(wire.channel_span or (0, 0))[0]) // (2 * self._stride)
        return wire.equalized(self.delay, self.rate).but(ambiguity=reach + spread, free_phase=True, textbook=False)

    def advice(self, wire: Wire) -> str:
        if len(rings_of(self.told.constellation.points).squares) > _MOST_RINGS:
            return "this constellation's rings lie too close for the radius-directed rule, which loses many dB on it"
        return ""

    def _check_signal(self, antennas: int) -> None:
        if antennas != 2:
            raise LinksimError(
                f"butterfly takes 2 polarisations, but gets {antennas} signal(s); in a link, put spatial_multiplexing "
                "after the modulator, and on its own, give it an array (2, time)"
            )
        if self.told.samples_per_symbol != self._stride:
            raise LinksimError("butterfly needs a whole number of samples per symbol; resample the signal to 2")
        points = self.require("constellation").points
        if abs(np.mean(points**2)) > 0.9 * np.mean(np.abs(points) ** 2):
            raise LinksimError(
                "two streams of real symbols look like one of QAM, so no blind rule on the radius separates them; "
                "use psk of order 4 or more, or qam"
            )

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._check_signal(antennas_fed(self))
        self._head, self._type = Head(self.backlog(0)), complex_type(dtype)
        self._rings = rings_of(self.told.constellation.points)
        self._weights = np.zeros((streams, 2, self.length, 2), np.complex64)
        self._levels, self._gains = np.zeros(0), np.ones((streams, 2, 1), np.float32)
        # The last `_spare` samples always wait, so that each output comes with sample n x stride.
        self._spare = self.delay * self._stride - self._lead
        self._waiting = np.zeros((streams, self.length - 1 + self._spare, 2), np.complex64)
        self._to_skip = 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        signal = self._head(signal)
        if not signal.size:
            return signal.astype(self._type)
        if not self._levels.size:
            first = self.told.signal_delay + -(self.length // 2) % self._stride  # The middle tap then meets a symbol.
            self._acquire(signal[..., first : self.backlog(0)])
        samples = np.concatenate([self._waiting, self._scaled(signal)], axis=1)
        samples, self._to_skip = samples[:, self._to_skip :], max(self._to_skip - samples.shape[1], 0)
        ready = samples[:, : max(samples.shape[1] - self._spare, 0)]
        pairs = zip(ready, self._weights, strict=True)
        output = np.array([equalized(own, weights, self._stride, self._rings, self.step) for own, weights in pairs])
        used = output.shape[2] * self._stride
        self._waiting, self._to_skip = samples[:, used:].copy(), self._to_skip + max(used - samples.shape[1], 0)
        return (output * (1 / self._gains)).astype(self._type, copy=False)

    def _scaled(self, signal: np.ndarray) -> np.ndarray:
        """(streams, time, 2), at unit power."""
        samples = np.empty((len(signal), signal.shape[2], 2), np.complex64)
        for polarisation in range(2):
            np.multiply(
                signal[:, polarisation], 1 / self._levels[:, None], samples[..., polarisation], casting="unsafe"
            )
        return samples

    def _acquire(self, signal: np.ndarray) -> None:
        if signal.shape[2] < _LEAST_SYMBOLS * self._stride + self.length:
            raise LinksimError("the signal is too short for butterfly to converge; give a few thousand symbols")
        points, levels = self.told.constellation.points, np.sqrt(np.mean(np.abs(signal) ** 2, axis=(1, 2)))
        if not levels.all():
            raise LinksimError("the signal begins with silence, on which butterfly cannot converge; cut that off")
        self._levels = levels
        for samples, weights, gains in zip(self._scaled(signal), self._weights, self._gains, strict=True):
            weights[:] = acquired(samples, self.length, self._stride, points, self.step)
            gains[:, 0] = symbol_gains(equalized(samples, weights, self._stride, self._rings, self.step), points)

    def flush(self) -> np.ndarray:
        self._head.release()
        return np.concatenate([feed_silence(self, 0), feed_silence(self, self.delay * self._stride)], axis=-1)
