"""The general receiver from end to end: it estimates what is not given, demodulates, and finds the sync word."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import Parameter, about
from linksim.io.recording import Recording
from linksim.reception.bands import Excerpt, telling_samples
from linksim.reception.estimating import Signal, estimate
from linksim.reception.formats import Format, format_of
from linksim.reception.framing import AXIS_SIGNS, Framer
from linksim.reception.instants import Instants
from linksim.reception.plan import Settings, check_options, distance_from_center, front_end, general_plan
from linksim.reception.running import Receiver
from linksim.reception.watch import Watch
from linksim.reception.words import word_bits

_FALSE_ALARM_RATE = Parameter("false_alarm_rate", Annotated[float | None, about("", gt=0, le=0.01)], None)
_TITLES = {"carrier_hz": "carrier", "symbol_rate_hz": "symbol rate", "deviation_hz": "deviation"}
_FEWEST_SAMPLES = 128


class GeneralWatch(Watch):
    def __init__(
        self,
        modulation: Any,
        given: Settings,
        recording: Recording,
        notes: list[str],
        sync_word: Any,
        false_alarm_rate: float | None,
    ) -> None:
        self._format = format = format_of(modulation)
        check_options(format, given)
        rate = _FALSE_ALARM_RATE.check(false_alarm_rate)
        self._framer = None if sync_word is None else Framer(word_bits(sync_word, format), format, rate)
        if not recording.sample_rate_hz:
            raise LinksimError(f"{recording.path} does not say its sample rate; give it as sample_rate_hz")
        if given.symbol_rate_hz:  # Impossible values are refused before the recording is searched.
            front_end(general_plan(format, given, recording), given, recording, None)
        missing, found = _missing(format, given, recording), None
        if missing and len(recording) >= _FEWEST_SAMPLES:
            excerpt = Excerpt(telling_samples(recording), recording.sample_rate_hz, format.is_on_off)
            is_tuned = given.carrier_hz and recording.is_complex
            carrier = distance_from_center(given.carrier_hz or 0, recording) if is_tuned else given.carrier_hz
            found = estimate(excerpt, format, given.replace(carrier_hz=carrier))
        self._settings = _completed(format, given, found, recording)
        self._estimated = {name: float(getattr(found, name)) for name in missing if found and getattr(found, name)}
        self._shift_hz = 0.0 if given.carrier_hz else self._settings.carrier_hz or 0.0
        plan = general_plan(format, self._settings, recording)
        super().__init__(Receiver(plan, self._settings, recording, notes), recording)

    @property
    def frames(self) -> list[dict[str, Any]] | None:
        return self._framer.rows if self._framer else None

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if not self._framer:
            yield from self._on_axes(super().pieces())
            return
        instants = Instants(self._receiver)
        for symbols, _ in self._on_axes(map(self._take, instants.following(self._receiver.run()))):
            yield self._framer.take(symbols, instants)
        yield self._framer.take(np.zeros(0, self.symbol_type), instants, is_last=True)

    def _on_axes(self, pieces: Iterator[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Most senders of OQPSK put the bits on I and Q as they are. `ls.OQPSK` inverts every second pair."""
        count = 0
        for symbols, bits in pieces:
            if self._format.is_offset and not self._format.given:
                signs = AXIS_SIGNS[(count + np.arange(len(symbols))) % len(AXIS_SIGNS)]
                symbols, bits, count = symbols * signs, bits ^ (signs < 0), count + len(symbols)
            yield symbols, bits

    def finish(self, notes: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        figures, views = super().finish(notes)
        if self._format.is_offset and figures["symbol_rate_hz"]:
            figures["symbol_rate_hz"] /= 2  # The loops count bits.
        if figures["carrier_offset_hz"] is not None:
            figures["carrier_offset_hz"] += self._shift_hz
            if figures["locked_share"] and "carrier_hz" in self._estimated:
                self._estimated["carrier_hz"] = figures["carrier_offset_hz"]
        return figures | {"estimated": self._estimated} | (self._framer.finish(notes) if self._framer else {}), views


def _missing(format: Format, given: Settings, recording: Recording) -> list[str]:
    names = [name for name in _TITLES if getattr(given, name) is None]
    has_deviation = format.tones and (recording.is_complex or given.carrier_hz != 0)
    return [name for name in names if name != "deviation_hz" or has_deviation]


def _completed(format: Format, given: Settings, found: Signal | None, recording: Recording) -> Settings:
    """The settings that the receiver runs with. A usual value stays where the estimate is near enough to it."""
    needs_carrier = not (recording.is_complex or given.carrier_hz or format.may_be_real)
    if needs_carrier and (given.carrier_hz == 0 or (not found and given.symbol_rate_hz)):
        raise LinksimError(
            "the recording is real, so its signal lies on a carrier, but none was found at this symbol rate; "
            "give its nominal frequency as carrier_hz"
        )
    if not found and not given.symbol_rate_hz:
        raise LinksimError(
            f"{recording.path} shows no symbol clock: it may hold only noise, too short or weak a signal, or another "
            "modulation. Check that, or give symbol_rate_hz and carrier_hz"
        )
    if not found:
        return given
    rate, carrier, deviation = given.symbol_rate_hz or found.symbol_rate_hz, given.carrier_hz, given.deviation_hz
    if carrier is None:
        reach = 0.02 if format.turns or format.is_offset else 0.1 if format.tones else 0.3 / format.symmetry
        carrier = 0.0 if abs(found.carrier_hz) < reach * rate else found.carrier_hz
    if not deviation and found.deviation_hz and not 0.7 < found.deviation_hz / rate / format.deviation < 1.2:
        deviation = min(found.deviation_hz, ((recording.sample_rate_hz or 0) - rate) / 2.001)
    return given.replace(
        symbol_rate_hz=rate, carrier_hz=carrier, deviation_hz=deviation if (deviation or 0) > 0 else None
    )


def with_findings(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary to show, whose notes begin with what was estimated and how the sync word was matched."""
    findings = []
    if estimated := summary["estimated"]:
        values = ", ".join(f"{_TITLES[name]} {value:.6g} Hz" for name, value in estimated.items())
        findings.append(f"Estimated from the signal: {values}.")
    if word := summary["sync_word"]:
        findings.append(
            f"Up to {word['allowed_errors']} of the sync word's {word['bits']} bits may be wrong. Random bits match at "
            f"a rate of {word['false_alarm_rate']:.2g} per bit, or {word['expected_false_alarms']:.2g} times here."
        )
    return summary | {"notes": findings + summary["notes"]}
