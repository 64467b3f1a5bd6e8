"""What amplifiers, mixers and converters do to a signal."""

import math
from typing import Annotated, Literal

import numpy as np
from scipy.special import ndtr

from channels.imitation import Imitation, is_imitable
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.random import RandomStreams
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.units import only_one
from linksim.core.wire import Wire, impaired

_TEST_SAMPLES = 1 << 18


class Amplifier(Block, name="amplifier"):
    r"""A power amplifier that saturates, with a gain of 1 for small signals.

    Let $r$ be $|x|$ over the input amplitude at saturation, and $p$ the `smoothness`. The models are:

    - "rapp": $y = x / (1 + r^{2p})^{1 / (2p)}$.
    - "limiter": $y = x / \max(1, r)$.
    - "saleh", a travelling-wave tube: $y = x e^{j \phi} / (1 + r^2)$, with $\phi = (\pi / 3) r^2 / (1 + r^2)$.

    Saturation lies `backoff_db` above the mean input power, which is taken as 1 outside a link. Eb/N0 counts the output
    power, distortion included. Samples (..., time) keep their shape.

    >>> ls.Amplifier(backoff_db=0, model="limiter")([0.5, -3.0])
    array([ 0.5, -1. ])
    """

    backoff_db: Annotated[float, about("Input power of saturation over the mean input power.", ge=-40, le=100)] = 6.0
    model: Annotated[Literal["rapp", "limiter", "saleh"], about("The model of the nonlinearity.")] = "rapp"
    smoothness: Annotated[float | None, about("Rapp's p; the larger, the sharper. Default: 2.", ge=0.5, le=20)] = None

    takes = SAMPLES
    ports = ("power",)

    def check(self) -> None:
        if self.smoothness is not None and self.model != "rapp":
            raise LinksimError(f"smoothness belongs to model = 'rapp', but the model here is '{self.model}'")

    def describe(self, wire: Wire) -> Wire:
        """The gain of what stays linear, and the output power, come from a test signal like the input."""
        random = RandomStreams(0, 1)
        is_flat = wire.taps is not None and np.count_nonzero(wire.taps) <= (
            1 if wire.pulse is None else len(wire.pulse)
        )
        if is_flat and not wire.noise_variance and is_imitable(wire.transmitter):
            test = Imitation(wire.transmitter, random, np.float32)(_TEST_SAMPLES)
        else:
            test = (random.complex_normal if wire.is_complex else random.normal)(_TEST_SAMPLES)
        test = test * float(
            np.sqrt((wire.power + (wire.noise_variance or 0)) / np.mean(np.abs(test) ** 2, dtype=float))
        )
        output, energy = self.process(test), np.sum(np.abs(test) ** 2, dtype=float)
        gain, power_gain = (
            np.sum(output * test.conj(), dtype=complex) / energy,
            np.sum(np.abs(output) ** 2, dtype=float) / energy,
        )
        linear = wire.filtered([gain if self.model == "saleh" else gain.real])
        return impaired(linear.but(power=wire.power * float(power_gain), textbook=wire.textbook))

    def process(self, signal: np.ndarray) -> np.ndarray:
        squared = np.abs(signal).astype(float) ** 2 / (self.told.power * 10 ** (self.backoff_db / 10))
        if self.model == "saleh":
            gains = np.exp(1j * np.pi / 3 * squared / (1 + squared)) / (1 + squared)
            return (signal * gains).astype(complex_type(signal.dtype))
        excess = np.maximum(squared, 1)
        if self.model == "rapp":  # With the larger term taken out, no power overflows.
            smoothness = self.smoothness or 2.0
            excess = excess * (1 + (np.minimum(squared, 1) / excess) ** smoothness) ** (1 / smoothness)
        return (signal / np.sqrt(excess)).astype(signal.dtype)


class IQImbalance(Block, name="iq_imbalance"):
    r"""Gain and phase imbalance between the I and Q branches of a mixer.

    $$
    y = (a e^{-j \phi / 2} \mathrm{Re}(x) + j a^{-1} e^{j \phi / 2} \mathrm{Im}(x)) / c
    $$

    Here $a^2$ is the ratio of the two gains, and $\phi$ is the phase error. The constant
    $c = \sqrt{(a^2 + a^{-2}) / 2}$ keeps the power of a circular signal. Samples (..., time) become complex samples
    (..., time).

    >>> ls.IQImbalance(gain_db=6.0206)([1 + 1j]).round(3)
    array([1.265+0.632j])
    """

    gain_db: Annotated[float, about("The in-phase branch's gain over the quadrature one's.", ge=-40, le=40)] = 0.0
    phase_deg: Annotated[float, about("By how much the angle between I and Q exceeds 90.", ge=-80, le=80)] = 0.0

    takes = SAMPLES

    @property
    def _branches(self) -> tuple[complex, complex]:
        ratio, turn = 10 ** (self.gain_db / 40), complex(np.exp(0.5j * np.radians(self.phase_deg)))
        scale = math.sqrt((ratio**2 + ratio**-2) / 2)
        return ratio / turn / scale, 1j * turn / ratio / scale

    def describe(self, wire: Wire) -> Wire:
        output = wire.but(is_complex=True, power=wire.power * (1 if wire.is_complex else abs(self._branches[0]) ** 2))
        return impaired(output) if self.gain_db or self.phase_deg else output

    def process(self, signal: np.ndarray) -> np.ndarray:
        in_phase, quadrature = self._branches
        return signal.real * in_phase + signal.imag * quadrature


class Quantizer(Role, name="quantizer"):
    r"""A uniform quantizer, as in an analogue-to-digital converter.

    $$
    y = \Delta (\lfloor x / \Delta \rfloor + 1/2), \quad \Delta = 2 A / 2^b
    $$

    Here $b$ is `bits` and $A$ is the full scale. Values beyond $\pm A$ clip. The real and imaginary parts are quantized
    separately. By default, $A$ minimises the error for a Gaussian signal of the power that arrives, noise included.
    Samples (..., time) keep their shape.

    >>> ls.Quantizer(bits=2, full_scale=1)([0.1, 0.6, -5.0])
    array([ 0.25,  0.75, -0.75])
    """

    bits: Annotated[int, about("Bits for each of I and Q.", ge=1, le=24)] = 8
    full_scale: Annotated[float | None, about("The amplitude at which it clips.", gt=0)] = None
    headroom_db: Annotated[float | None, about("Full scale over the rms value of I or Q.", ge=-40, le=100)] = None

    takes = SAMPLES
    ports = ("power", "noise_variance")
    traits = Traits(blind=True)

    def check(self) -> None:
        only_one(self, "full_scale", "headroom_db")

    def describe(self, wire: Wire) -> Wire:
        return impaired(wire)

    def start(self, streams: int, dtype: np.dtype) -> None:
        rms = math.sqrt((self.told.power + (self.told.noise_variance or 0)) / (2 if dtype.kind == "c" else 1))
        loading = _best_loading(self.bits) if self.headroom_db is None else 10 ** (self.headroom_db / 20)
        self._step_size = (self.full_scale or rms * loading) / 2 ** (self.bits - 1)

    def process(self, signal: np.ndarray) -> np.ndarray:
        half = 2 ** (self.bits - 1)
        cells = np.clip(np.floor(signal.view(signal.real.dtype) / self._step_size), -half, half - 1)
        return ((cells + 0.5) * self._step_size).view(signal.dtype)


def _best_loading(bits: int) -> float:
    """Full scale over the rms value that minimises the sum of rounding and clipping error."""
    if bits <= 3:  # Max's optima; the steps are too coarse for the formula.
        return (1.596, 1.991, 2.344)[bits - 1]
    scales = np.linspace(2, 9, 701)
    top = scales * (1 - 2.0**-bits)
    clipping = 2 * ((1 + top**2) * ndtr(-top) - top * np.exp(-(top**2) / 2) / np.sqrt(2 * np.pi))
    return float(scales[np.argmin((scales / 2 ** (bits - 1)) ** 2 / 12 + clipping)])
