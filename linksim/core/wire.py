"""What is known about the signal on a wire. Blocks are told these facts on named ports."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np

from linksim.core import namespace
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.numbers import parse_numbers
from linksim.core.parameters import Parameter, about
from linksim.core.signals import ANY, LLRS, as_signal

PORTS = {
    "constellation": "the constellation that was sent, such as ls.QAM(16)",
    "training": "the known symbols at the start of the stream",
    "taps": "the true channel, first tap first in time",
    "channel_span": "where the channel's response begins and ends, in samples: (first, last + 1)",
    "noise_variance": "the variance of the noise in one sample: N0 if complex, N0/2 if real",
    "signal_delay": "how many samples late the main path arrives",
    "preamble": "how many samples of training and reference come before the payload",
    "power": "the mean power of one sample, without noise",
    "bits_per_sample": "information bits in one sample",
    "samples_per_symbol": "samples in one symbol",
    "prior": "LLRs of the payload's bits from elsewhere, such as a decoder: (bits,) or (streams, bits)",
    "precision": "numpy.float32 or numpy.float64, for signals that start here",
}


@dataclass(frozen=True, eq=False)
class Wire:
    """Facts about one signal. Each block turns those of its input into those of its output in `Block.describe`.

    The fields that a block can be told are listed under "Ports" in docs/blocks.md.

    >>> ls.Wire().filtered([0.6, 0.8], delay=1).signal_delay
    1
    """

    kind: str = ANY
    constellation: Any = None
    training: np.ndarray | None = None
    taps: np.ndarray | None = None
    channel_span: tuple[int, int] | None = None
    noise_variance: float | None = None
    signal_delay: int = 0
    preamble: int = 0
    power: float = 1.0
    bits_per_sample: Fraction | None = None
    samples_per_symbol: Fraction = Fraction(1)
    precision: type = np.float64
    prior: np.ndarray | None = None
    ambiguity: int = 0  # After a blind receiver: by how many symbols its delay may be off. Its phase may be too.
    is_complex: bool = False
    assumed: bool = False  # The last block did not say what it does to power and taps.
    textbook: bool = True  # Only symbols, a fixed filter and then white noise so far, so theory applies.

    @property
    def _main_tap(self) -> Any:
        """The tap at `signal_delay`; 0 if there is none, or if the taps are unknown."""
        return 0.0 if self.taps is None else self.taps[self.signal_delay :][:1].sum()

    def but(self, **changes: Any) -> Self:
        """A copy with some facts changed."""
        return replace(self, **changes)

    def overridden(self, facts: dict[str, Any]) -> Self:
        """A copy with the facts that a user gave. Given taps imply their span."""
        implied = {"channel_span": span_of(facts["taps"])} if "taps" in facts else {}
        return self.but(**(implied | facts))

    def retimed(self, rate: Fraction | int, delay: int) -> Self:
        """The facts after a block with `rate` outputs for each input, which adds `delay` output samples."""
        return self.but(
            signal_delay=round(self.signal_delay * rate) + delay,
            preamble=round(self.preamble * rate),
            bits_per_sample=None if self.bits_per_sample is None else self.bits_per_sample / rate,
            samples_per_symbol=self.samples_per_symbol * rate,
        )

    def filtered(self, taps: Any, delay: int = 0) -> Self:
        """The facts after a fixed filter whose main path is `delay` samples late."""
        taps = np.asarray(taps)
        energy = float(np.vdot(taps, taps).real)
        if self.taps is None:
            response, power = None, self.power * energy
        else:
            response = np.convolve(self.taps, taps)
            power = self.power * float(np.vdot(response, response).real / np.vdot(self.taps, self.taps).real)
        main = self.signal_delay + delay
        if response is not None and len(taps) > 1 and abs(response[main:][:1].sum()) < 0.999 * np.abs(response).max():
            main = int(np.argmax(np.abs(response)))  # The peak of two filters in a row need not be the sum of theirs.
        (first, end), (own_first, own_end) = self.channel_span or (0, 1), span_of(taps)
        return self.but(
            signal_delay=main,
            taps=response,
            power=power,
            channel_span=(first + own_first, end + own_end - 1),
            noise_variance=self.noise_variance and self.noise_variance * energy,
            is_complex=self.is_complex or np.iscomplexobj(taps),
            textbook=self.textbook and not self.noise_variance,
        )

    def equalized(self, delay: int, rate: Fraction | int = 1) -> Self:
        """The facts after an equalizer that adds `delay` symbols: symbols at unit gain, with some noise left."""
        output = self.retimed(rate, delay)
        late = output.signal_delay
        noise = self.noise_variance and self.noise_variance / self.power * rate
        taps = np.append(np.zeros(late), 1.0)
        return output.but(taps=taps, channel_span=(late, late + 1), power=1.0, noise_variance=noise)


def span_of(taps: np.ndarray) -> tuple[int, int]:
    """The index of the first nonzero tap, and one past that of the last."""
    nonzero = np.flatnonzero(taps)
    return int(nonzero[0]), int(nonzero[-1]) + 1


_COUNT = Annotated[int, about("", ge=0)]
_POSITIVE = Annotated[float, about("", gt=0)]
_PLAIN_PORTS = {
    name: Parameter(name, annotation, None)
    for name, annotation in {
        "noise_variance": Annotated[float, about("", ge=0)],
        "signal_delay": _COUNT,
        "preamble": _COUNT,
        "power": _POSITIVE,
        "bits_per_sample": _POSITIVE,
        "samples_per_symbol": _POSITIVE,
        "channel_span": tuple[int, int],
    }.items()
}


def check_fact(port: str, value: Any) -> Any:
    """A value that a user tells a block, in the form that blocks expect."""
    port = match_name("port", port, PORTS)
    if port in ("taps", "training"):
        try:
            return parse_numbers(value, limit=10_000_000)
        except LinksimError as error:
            raise LinksimError(f"{port}: {error}") from None
    if port == "prior":
        return np.atleast_2d(as_signal(value, LLRS, "prior")).real.astype(float)
    if port == "constellation":
        return value if hasattr(value, "points") else namespace.lookup("Constellation")(value)
    if port == "precision":
        if value not in (np.float32, np.float64):
            raise LinksimError(f"precision must be numpy.float32 or numpy.float64, not {brief(value)}")
        return np.dtype(value).type
    value = _PLAIN_PORTS[port].check(float(value) if isinstance(value, Fraction) else value)
    return Fraction(value).limit_denominator() if port in ("bits_per_sample", "samples_per_symbol") else value
