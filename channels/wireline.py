"""What the wireline channels share: packages, terminations, crosstalk, and the step from hertz to samples."""

import math
from dataclasses import KW_ONLY
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np

from channels.imitation import Imitation, is_imitable
from channels.long_filter import fastest_filter
from channels.sampled import Sampling, sampled
from channels.two_port import TwoPort, bandwidth_doubt, cascade, package, transfer
from linksim.core.errors import LinksimError, located
from linksim.core.parameters import about
from linksim.core.traits import Traits
from linksim.core.wire import Wire, after_given_filter, begun, impaired
from linksim.roles.channel import Channel


@lru_cache(maxsize=64)
def packaged(parts: tuple[TwoPort, ...], package_mm: float | None) -> TwoPort:
    """The parts in a row, between two packages if they have a length."""
    if package_mm is None:
        return cascade(*parts)
    own = package(package_mm)
    return cascade(own, *parts, own.flipped())


class Wireline(Channel):
    """The base of the channels that are given by S-parameters. A subclass has `_parts`, and may have `_couplings`."""

    _: KW_ONLY
    symbol_rate_hz: Annotated[
        float | None, about("Symbols in one second, unless the pulse gives that.", ge=1e3, le=1e13)
    ] = None
    package_mm: Annotated[
        float | None, about("Adds a chip's package with a trace of this length at each end.", ge=0, le=200)
    ] = None
    termination_ohm: Annotated[
        float | None, about("Differential resistance of source and load. Default: the reference.", ge=1, le=1e6)
    ] = None
    duration_s: Annotated[
        float | None, about("Cuts the response this long after its peak. Default: where it is 50 dB down.", gt=0, le=1)
    ] = None

    @property
    def ports(self) -> tuple[str, ...]:
        for_crosstalk = ("power", "transmitter", "signal_delay") if self._couplings else ()
        return ("sample_rate_hz", "samples_per_symbol", "pulse", *for_crosstalk)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(place="channel", linear=True)

    @property
    def _parts(self) -> tuple[TwoPort, ...]:
        """The networks that the signal passes in turn."""
        raise NotImplementedError

    @property
    def _couplings(self) -> tuple[tuple[TwoPort, float], ...]:
        """The path from each aggressor, and its amplitude over the signal's."""
        return ()

    @property
    def _doubts(self) -> list[str]:
        return []

    @property
    def _symbol_rate_hz(self) -> float:
        told = self.told.sample_rate_hz and self.told.sample_rate_hz / self.told.samples_per_symbol
        if self.symbol_rate_hz and told and not math.isclose(self.symbol_rate_hz, told, rel_tol=1e-5):
            raise LinksimError(
                f"symbol_rate_hz is {self.symbol_rate_hz:g}, but the blocks before it make it {told:g}; "
                "remove one of them"
            )
        if not (rate_hz := self.symbol_rate_hz or told):
            raise LinksimError(
                f"{self.label} needs the symbol rate; give it or the pulse symbol_rate_hz, such as 25.78125e9"
            )
        return float(rate_hz)

    @cached_property
    def _sampling(self) -> Sampling:
        per_symbol, pulse = self.told.samples_per_symbol, self.told.pulse
        is_held = per_symbol == 1 or (pulse is not None and bool(np.all(pulse == pulse[0])))
        return Sampling(self._symbol_rate_hz * per_symbol, math.ceil(per_symbol), is_held, self.termination_ohm)

    @cached_property
    def _responses(self) -> tuple[np.ndarray, ...]:
        crosstalk = tuple(packaged((path,), self.package_mm) for path, _ in self._couplings)
        return sampled(packaged(self._parts, self.package_mm), crosstalk, self._sampling)

    @cached_property
    def taps(self) -> np.ndarray:
        """The impulse response, without the time of flight. At one sample for each symbol it is the pulse response."""
        taps = self._responses[0]
        kept = round(self.duration_s * self._sampling.rate_hz) if self.duration_s else len(taps)
        return taps[: int(np.argmax(np.abs(taps))) + kept + 1].copy()

    @property
    def aggressor_taps(self) -> tuple[np.ndarray, ...]:
        """The taps from each aggressor to the output. It has the input's power and symbol timing, but other data."""
        return tuple(gain * taps for (_, gain), taps in zip(self._couplings, self._responses[1:], strict=True))

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.taps)))

    def frequency_response(self, frequencies_hz: Any) -> np.ndarray:
        """The complex voltage gain at these frequencies, with packages and terminations. Without them it is SDD21."""
        with located("frequencies_hz"):
            wanted = np.asarray(frequencies_hz)
            if wanted.dtype.kind not in "iuf" or not np.isfinite(wanted).all():
                raise LinksimError("expected real, finite numbers, such as [1e9, 2e9]")
        return transfer(packaged(self._parts, self.package_mm), wanted, self.termination_ohm)

    def describe(self, wire: Wire) -> Wire:
        if self._couplings and not is_imitable(self.told.transmitter):
            raise LinksimError("crosstalk needs a transmitter to copy; on its own, call it with transmitter=ls.PAM(4)")
        wire = begun(wire)
        if wire.delay_profile is None:  # With a profile, receivers may neglect the far end of the tail.
            wire = wire.but(delay_profile=wire.response.tap_powers)
        output = after_given_filter(wire, self.taps, self.delay).but(sample_rate_hz=self._sampling.rate_hz)
        return impaired(output, "crosstalk") if self._couplings else output

    def advice(self, wire: Wire) -> str:
        return " ".join([*self._doubts, *self._bandwidth_doubts]).removesuffix(".")

    @property
    def _bandwidth_doubts(self) -> list[str]:
        paths = (*self._parts, *(path for path, _ in self._couplings))
        return list(dict.fromkeys(filter(None, (bandwidth_doubt(path, self._symbol_rate_hz) for path in paths))))

    def state_bytes(self) -> int:
        return 8 * sum(map(len, self._responses))

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._filter = fastest_filter(self.taps, streams, dtype)
        self._aggressors = []
        for taps in self.aggressor_taps:
            source = Imitation(self.told.transmitter, self.random, np.finfo(dtype).dtype.type)
            coupling = fastest_filter(taps * math.sqrt(self.told.power), streams, dtype)
            # It begins in its steady state, with its symbols in step with the signal's.
            ahead = len(taps) + source.delay + self.told.signal_delay
            coupling(source(len(taps) + -ahead % self._sampling.per_symbol))
            self._aggressors.append((source, coupling))

    def process(self, signal: np.ndarray) -> np.ndarray:
        output = self._filter(signal)
        for source, coupling in self._aggressors:
            output += coupling(source(signal.shape[1]))
        return output
