"""The side information about the signal on a wire, and how filters change it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numpy as np

from linksim.core.errors import LinksimError, unknown
from linksim.core.moving_taps import MovingTaps, matrix_channel, side_by_side, standing
from linksim.core.noise_color import noise_lags, thinned, through_filter
from linksim.core.records import Format, Framing, Response, Synchronization

_Value = TypeVar("_Value")
_RECORDS: dict[str, Any] = {
    "format": Format(),
    "response": Response(),
    "framing": Framing(),
    "synchronization": Synchronization(),
}
_HOMES = {fact: name for name, record in _RECORDS.items() for fact in record._fields}


class _Fact(Generic[_Value]):
    """A field of one of the records, read from the wire itself."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._home = name, _HOMES[name]

    def __get__(self, wire: Any, owner: type) -> _Value:
        return getattr(_RECORDS[self._home] if wire is None else getattr(wire, self._home), self._name)


@dataclass(frozen=True, eq=False, init=False)
class Wire:
    """The side information about one signal, such as its power, the channel's taps and the noise variance.

    In `Block.describe`, each block turns the wire of its input into that of its output. This is how a receiver comes to
    have perfect channel knowledge. docs/blocks.md lists, under "Ports", what a block can ask for.

    >>> ls.Wire().filtered([0.6, 0.8], delay=1).signal_delay
    1
    """

    format: Format
    response: Response
    framing: Framing
    synchronization: Synchronization

    kind = _Fact[str]()
    constellation = _Fact[Any]()
    transmitter = _Fact[tuple[Any, ...]]()
    pulse = _Fact[np.ndarray | None]()
    power = _Fact[float]()
    bits_per_sample = _Fact[Fraction | None]()
    samples_per_symbol = _Fact[Fraction]()
    occupancy = _Fact[float]()
    sample_rate_hz = _Fact[float | None]()
    bandwidth = _Fact[float | None]()
    carrier = _Fact[float | None]()
    precision = _Fact[type]()
    is_complex = _Fact[bool]()
    taps = _Fact[np.ndarray | None]()
    moving_taps = _Fact[MovingTaps | None]()
    channel_span = _Fact[tuple[int, int] | None]()
    delay_profile = _Fact[np.ndarray | None]()
    doppler = _Fact[float | None]()
    signal_delay = _Fact[int]()
    noise_variance = _Fact[float | None]()
    textbook = _Fact[bool]()
    frame_length = _Fact[int | None]()
    code = _Fact[tuple[Any, ...]]()
    training = _Fact[np.ndarray | None]()
    known_symbols = _Fact[np.ndarray | None]()
    preamble = _Fact[int]()
    prior = _Fact[np.ndarray | None]()
    delay_uncertainty = _Fact[int | None]()
    antennas = _Fact[int]()
    transmit_antennas = _Fact[int]()

    @property
    def matrix_taps(self) -> MovingTaps | None:
        """The response from each transmit antenna's symbols to each antenna here, if it is known."""
        if known := self.response.matrix_taps or self.moving_taps:
            return known
        if self.taps is None or self.transmit_antennas not in (1, self.antennas):
            return None
        return side_by_side(self.taps, self.antennas, self.transmit_antennas)

    @property
    def antenna_training(self) -> np.ndarray | None:
        """The training symbols of each transmit antenna: (transmit, length)."""
        if self.framing.antenna_training is None and self.training is not None:
            return self.training[None]
        return self.framing.antenna_training

    def __init__(self, **facts: Any) -> None:
        """Each keyword is a whole record, or a field of one."""
        records = {name: facts.pop(name, default) for name, default in _RECORDS.items()}
        changes: dict[str, dict[str, Any]] = {}
        for fact, value in facts.items():
            if fact not in _HOMES:
                raise unknown("fact", fact, _HOMES)
            changes.setdefault(_HOMES[fact], {})[fact] = value
        vars(self).update(records, **{name: records[name]._replace(**own) for name, own in changes.items()})

    def but(self, **changes: Any) -> "Wire":
        """A copy with some fields changed. New `taps`, or None for unknown ones, replace time-varying taps too."""
        implied: dict[str, Any] = {"moving_taps": None, "delay_profile": None} if "taps" in changes else {}
        if changes.get("taps") is not None:
            implied["is_superposed"] = False
        if "training" in changes:
            implied["antenna_training"] = None
        return Wire(**(vars(self) | implied | changes))

    def retimed(self, rate: Fraction | int, delay: int) -> "Wire":
        """The wire after a block with `rate` outputs for each input, which adds `delay` output samples."""
        return self.but(
            signal_delay=round(self.signal_delay * rate) + delay,
            preamble=round(self.preamble * rate),
            frame_length=self.frame_length and math.ceil(self.frame_length * rate),
            bits_per_sample=None if self.bits_per_sample is None else self.bits_per_sample / rate,
            samples_per_symbol=self.samples_per_symbol * rate,
            sample_rate_hz=self.sample_rate_hz and self.sample_rate_hz * rate,
            doppler=self.doppler and self.doppler / rate,
            bandwidth=self.bandwidth and min(self.bandwidth / rate, 0.5),
            noise_steps=after_noise_step(self, thinned, max(round(1 / rate), 1)),
        )

    def filtered(self, taps: Any, delay: int = 0) -> "Wire":
        """The wire after a fixed filter whose main path is `delay` samples late."""
        taps = np.asarray(taps)
        energy = float(np.vdot(taps, taps).real)
        output = reshaped(self, lambda response: np.convolve(response, taps), delay).but(
            noise_variance=self.noise_variance and self.noise_variance * energy,
            noise_steps=after_noise_step(self, through_filter, taps / math.sqrt(energy or 1)),
            is_complex=self.is_complex or np.iscomplexobj(taps),
        )
        return _after_filter(output, self, np.abs(taps) ** 2, delay)

    def mixed(self, matrix_taps: Any, delay: int = 0) -> "Wire":
        """The wire after a channel (receive, transmit) or (receive, transmit, taps), whose main path is `delay` late.

        The taps are the very factors that the block applies. A fourth axis is time.
        """
        channel = matrix_channel(matrix_taps)
        output = faded(begun(self), channel, delay)
        return output.but(is_complex=self.is_complex or np.iscomplexobj(channel.shapes))

    def equalized(self, delay: int, rate: Fraction | int = 1) -> "Wire":
        """The wire after an equalizer that adds `delay` symbols: symbols at unit gain, with some noise left."""
        output = self.retimed(rate, delay)
        late = output.signal_delay
        noise = self.noise_variance and self.noise_variance / self.power * rate
        taps = np.append(np.zeros(late), 1.0)
        return output.but(taps=taps, channel_span=(late, late + 1), doppler=None, power=1.0, noise_variance=noise)


def overridden(wire: Wire, facts: dict[str, Any]) -> Wire:
    """`wire` with the side information that a user gave. Given taps imply their span."""
    implied: dict[str, Any] = {}
    if "taps" in facts:
        implied = {"channel_span": span_of(facts["taps"])}
    elif "moving_taps" in facts:
        implied = {"channel_span": span_of(facts["moving_taps"].profile), "taps": None}
    if "matrix_taps" in facts:
        matrix = facts["matrix_taps"]
        receive, transmit = matrix.antennas
        implied = {"channel_span": span_of(matrix.profile), "taps": None, "moving_taps": matrix}
        implied |= {"antennas": receive, "transmit_antennas": transmit, "is_superposed": matrix.is_matrix}
        facts = facts | {"matrix_taps": None}  # As time-varying taps, it goes through later filters.
    if "antenna_training" in facts:
        rows = facts["antenna_training"]
        implied |= {"training": rows[0], "transmit_antennas": len(rows)}
    return wire.but(**(implied | facts)) if facts else wire


def is_mixed(wire: Wire) -> bool:
    """Whether a matrix channel lies between the symbols and this wire, so that no one set of taps describes it."""
    return wire.moving_taps is not None and wire.moving_taps.is_matrix


def is_apart(wire: Wire) -> bool:
    """Whether each of several antennas is known to carry the symbols of one transmit antenna alone."""
    return wire.antennas == wire.transmit_antennas > 1 and not (wire.format.is_superposed or is_mixed(wire))


def impaired(wire: Wire, kind: str = "other") -> Wire:
    return wire.but(impairments=wire.synchronization.impairments | {kind})


def repaired(wire: Wire, *kinds: str) -> Wire:
    return wire.but(impairments=wire.synchronization.impairments.difference(kinds))


def begun(wire: Wire) -> Wire:
    """If nothing came before, the channel begins here."""
    return wire.but(taps=np.ones(1)) if wire.channel_span is None and not wire.response.assumed else wire


def delayed(wire: Wire, samples: int) -> Wire:
    """The wire after a pure delay, which leaves the noise as it is."""
    output = wire.filtered(np.append(np.zeros(samples), 1.0), samples)
    return output.but(textbook=wire.textbook, noise_steps=wire.response.noise_steps)


def after_given_filter(wire: Wire, taps: np.ndarray, delay: int) -> Wire:
    """The wire after a filter of the user's choice, which colours any noise that there is."""
    colors = bool(wire.noise_variance) and np.count_nonzero(taps) > 1
    return wire.filtered(taps, delay).but(is_colored=wire.response.is_colored or colors)


def after_exact_filter(wire: Wire, taps: np.ndarray, delay: int) -> Wire:
    """Like `after_given_filter`, but the noise variance is right even if the noise was coloured before."""
    output = after_given_filter(begun(wire), taps, delay)
    if not wire.noise_variance:
        return output
    gain = float(noise_lags((*wire.response.noise_steps, (through_filter, taps)), 1)[0].real)
    steps = after_noise_step(wire, through_filter, taps / math.sqrt(gain or 1))
    return respanned(output.but(noise_variance=wire.noise_variance * gain, noise_steps=steps))


def noise_correlation_of(wire: Wire, length: int) -> np.ndarray | None:
    """E w[n + k] conj(w[n]) / noise_variance for k below `length`, if more than a receive filter colours the noise."""
    if not (wire.response.is_colored and wire.noise_variance):
        return None
    lags = noise_lags(wire.response.noise_steps, max(length, 16))
    return lags[:length] if np.sum(np.abs(lags[1:]) ** 2) > 1e-3 else None


def upsampled(wire: Wire, factor: int) -> Wire:
    """The wire after factor - 1 zeros behind each sample."""
    taps = None if wire.taps is None else np.kron(wire.taps, np.eye(factor)[0])[: (len(wire.taps) - 1) * factor + 1]
    return wire.retimed(factor, 0).but(
        taps=taps,
        channel_span=None if taps is None else span_of(taps),
        power=wire.power / factor,
        textbook=wire.textbook and not wire.noise_variance,
    )


def faded(wire: Wire, channel: MovingTaps, delay: int) -> Wire:
    """The wire after a time-varying channel, or a matrix channel."""
    receive, transmit = channel.antennas
    if transmit != wire.antennas:
        raise LinksimError(
            f"this channel has {transmit} transmit antenna(s), but {wire.antennas} signal(s) arrive; make them equal. "
            "In the transmitter, alamouti or spatial_multiplexing makes several signals"
        )
    if wire.moving_taps is not None:
        moving: MovingTaps | None = wire.moving_taps.then(channel)
    else:
        moving = None if wire.taps is None else channel.reshaped(partial(np.convolve, wire.taps))
    output = wire.but(taps=None, moving_taps=moving, delay_profile=moving and moving.reach, antennas=receive)
    if channel.is_matrix:
        output = output.but(is_superposed=True)
    return _after_filter(output, wire, channel.profile, delay)


def summed(source: Wire, first: Wire, second: Wire) -> Wire | None:
    """The wire of the sum of two branches that both begin at `source`, if it follows from the branches' wires."""
    branches = first, second
    if first.antennas != second.antennas:
        raise LinksimError(f"its branches have {first.antennas} and {second.antennas} antennas; make them equal")
    if source.noise_variance or first.samples_per_symbol != second.samples_per_symbol:
        return None
    if any(
        own.response.tap_powers is None or own.response.assumed or getattr(own.moving_taps, "is_abrupt", 0)
        for own in branches
    ):
        return None
    if not any(own.moving_taps for own in branches) and source.samples_per_symbol == source.antennas == 1:
        return None  # A link measures that.
    if source.moving_taps and not all(
        own.moving_taps and own.moving_taps.source == source.moving_taps.source for own in branches
    ):
        return None
    if first.taps is not None and second.taps is not None:
        taps = np.polynomial.polynomial.polyadd(first.taps, second.taps)
        output = first.but(taps=taps, delay_profile=np.abs(taps) ** 2)
    else:
        one, other = (own.moving_taps or _standing(own) for own in branches)
        moving = one.beside(other)
        output = first.but(taps=None, moving_taps=moving, delay_profile=moving.profile)
    powers, old = (cast(np.ndarray, own.response.tap_powers) for own in (output, first))
    output = output.but(
        signal_delay=int(np.argmax(powers)),
        power=first.power * float(powers.sum() / old.sum()),
        noise_variance=(first.noise_variance or 0.0) + (second.noise_variance or 0.0),
        doppler=max(first.doppler or 0, second.doppler or 0) if output.moving_taps else None,
        is_complex=first.is_complex or second.is_complex,
        impairments=first.synchronization.impairments | second.synchronization.impairments,
        is_superposed=first.format.is_superposed or second.format.is_superposed,
        textbook=False,
    )
    return respanned(output) if powers.any() else None


def _standing(wire: Wire) -> MovingTaps:
    return standing(cast(np.ndarray, wire.taps)) if wire.antennas == 1 else cast(MovingTaps, wire.matrix_taps)


def reshaped(wire: Wire, change: Callable[[np.ndarray], np.ndarray], delay: int = 0, stride: int = 1) -> Wire:
    """The wire after the response, fixed or time-varying, has been through the linear `change`."""
    if wire.moving_taps is not None:
        output = wire.but(moving_taps=wire.moving_taps.reshaped(change, delay, stride))
    else:
        output = wire.but(taps=None if wire.taps is None else change(wire.taps))
    if wire.delay_profile is None:
        return output
    if (powers := output.response.tap_powers) is None:  # Only the statistics are known.
        return output.but(delay_profile=np.abs(change(np.sqrt(wire.delay_profile))) ** 2)
    return output.but(delay_profile=output.moving_taps.reach if output.moving_taps else powers)


def respanned(wire: Wire) -> Wire:
    """`wire` with the span of its response, if that is known."""
    if wire.delay_profile is None:
        return wire if wire.taps is None else wire.but(channel_span=span_of(wire.taps))
    # Such tails never end. Those left out add 1% to the noise, but hold from 0.01% to 1% of the energy.
    spare = np.clip(0.01 * (wire.noise_variance or 0) / wire.power, 1e-4, 1e-2) / 2
    first, last = np.searchsorted(np.cumsum(wire.delay_profile) / wire.delay_profile.sum(), [spare, 1 - spare])
    return wire.but(channel_span=(min(int(first), wire.signal_delay), max(int(last), wire.signal_delay) + 1))


def after_noise_step(wire: Wire, *step: Any) -> tuple[Any, ...]:
    """The noise's steps with one more, if there is noise."""
    return (*wire.response.noise_steps, step) if wire.noise_variance else ()


def _after_filter(wire: Wire, before: Wire, own_powers: np.ndarray, delay: int) -> Wire:
    """Power, main path and span, once the response holds a filter whose taps have `own_powers`."""
    old, new, main = before.response.tap_powers, wire.response.tap_powers, before.signal_delay + delay
    gain = own_powers.sum() if old is None or new is None else new.sum() / old.sum()
    if new is not None and np.count_nonzero(own_powers) > 1 and new[main:][:1].sum() < 0.998 * new.max():
        main = int(np.argmax(new))  # The peak of two filters in a row need not be the sum of theirs.
    (first, end), (own_first, own_end) = before.channel_span or (0, 1), span_of(own_powers)
    output = wire.but(
        signal_delay=main,
        power=before.power * float(gain),
        channel_span=(first + own_first, end + own_end - 1),
        textbook=before.textbook and not before.noise_variance,
    )
    return respanned(output)


def span_of(taps: np.ndarray) -> tuple[int, int]:
    """The index of the first nonzero tap, and one past that of the last."""
    nonzero = np.flatnonzero(taps)
    return int(nonzero[0]), int(nonzero[-1]) + 1


def strongest_run(powers: np.ndarray, length: int) -> int:
    """Where the `length` successive taps that hold the most power begin."""
    sums = np.convolve(np.pad(powers, (0, max(length - len(powers), 0))), np.ones(length), "valid")
    return int(np.argmax(sums > sums.max() * (1 - 1e-9)))
