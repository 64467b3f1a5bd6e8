"""Bringing a capture and the symbols that were sent into step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.capture.findings import delay_of, findings_of, notes_on
from linksim.capture.levels import Pattern
from linksim.capture.locking import Lock, Locker
from linksim.capture.prbs import NamedPRBS, prbs_named
from linksim.capture.rates import tone_ratios
from linksim.capture.reading import Capture, Settings, read_capture
from linksim.capture.sampling import at_cursors
from linksim.capture.sent import modulator_of, read_patterns
from linksim.core.errors import LinksimError
from linksim.modem.modulator import Modulator, usual_name

_LARGEST_CLOCK_OFFSET = 0.005  # Beyond this, the given rate is a mistake.
WITHOUT_SENT = (
    "No sent symbols were given, so decisions behind a blind equalizer stand in for them. "
    "Polarity and rotation are unknown."
)
Known = list[Pattern] | NamedPRBS | None


@dataclass(frozen=True)
class Aligned:
    """A capture whose sample `k * samples_per_symbol` lies on the main cursor of `symbols[k]`.

    If it has several channels, `samples` has a row for each, and `symbols` one for each sent stream.
    """

    samples: np.ndarray  # (symbols * samples_per_symbol,), at unit power, without DC offset or rotation.
    samples_per_symbol: int
    symbols: np.ndarray  # Points of the modulator, or the sent waveform at unit power.
    modulator: Modulator | None
    training: int  # How many leading symbols are for training.
    period: int | None  # In symbols, if what was sent repeats.
    prbs_order: int | None
    findings: dict[str, Any]
    notes: list[str]
    is_blind: bool = False  # Decisions stand in for the sent symbols.
    channels: tuple[str, ...] = ()  # Their names, if there are several.


def align(
    capture: Any,
    sent: Any,
    modulation: Any,
    *,
    samples_per_symbol: float | None = None,
    symbol_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    carrier_hz: float | None = None,
    training_share: float = 0.5,
    sent_variable: str | None = None,
    **file_options: Any,
) -> Aligned:
    """`file_options` are those of `open_recording`, such as `variable` and `channel`, and apply to the capture."""
    settings = Settings(samples_per_symbol, symbol_rate_hz, sample_rate_hz, carrier_hz, training_share)
    modulator, notes = modulator_of(modulation), list[str]()
    prbs, known = prbs_named(sent, modulator), known_symbols(sent, modulator, sent_variable)
    read = read_capture(capture, settings, notes, format=format, **file_options)
    check_parts(read, known, modulator)
    lock = checked_lock(Locker(read.samples, known, modulator).best(read.ratio), read, known)

    sampled = at_cursors(lock, settings.training_share)
    pattern, indices, findings = lock.track.pattern, sampled.indices, findings_of(read, lock, sampled)
    repeats = pattern.repeats or len(indices) > len(pattern.symbols)
    if isinstance(known, list):
        findings |= delay_of(lock, sampled)
    notes += notes_on(read, lock, findings, len(indices), bool(prbs and prbs.modulator.bits_per_symbol == 1))
    if sent is None:
        notes.append(WITHOUT_SENT)
    return Aligned(
        samples=sampled.samples,
        samples_per_symbol=lock.waveform.samples_per_symbol,
        symbols=pattern.at(indices),
        modulator=modulator,
        training=sampled.training,
        period=prbs.period if prbs else len(pattern.symbols) if repeats else None,
        prbs_order=prbs.order if prbs else None,
        findings=findings,
        notes=notes,
        is_blind=sent is None,
    )


def known_symbols(sent: Any, modulator: Modulator | None, variable: str | None) -> Known:
    """What to look for in the capture."""
    prbs = prbs_named(sent, modulator)
    if variable is not None and (prbs or sent is None):
        raise LinksimError("sent_variable picks an array of the sent file, and there is none; leave it out")
    if sent is None and modulator is None:
        raise LinksimError("give the symbols that were sent, or at least their modulation")
    if prbs:
        return prbs.whole_periods() if prbs.is_short else prbs
    return None if sent is None else read_patterns(sent, modulator, variable)


def check_parts(capture: Capture, known: Known, modulator: Modulator | None) -> None:
    sent = modulator.points if modulator else known[0].symbols if isinstance(known, list) else None
    if sent is not None and np.iscomplexobj(sent) and np.isrealobj(capture.samples):
        raise LinksimError(
            f"the capture is real, and {usual_name(modulator) if modulator else 'what was sent'} has I and Q; "
            "give carrier_hz if it is on a carrier, or a capture with both parts"
        )


def checked_lock(lock: Lock | None, capture: Capture, known: Known) -> Lock:
    """Refuses a capture that matches at no rate, or at another than the given one."""
    if not lock:
        raise mismatch(capture, known)
    if capture.ratio and abs(lock.measured_ratio / capture.ratio - 1) > _LARGEST_CLOCK_OFFSET:
        raise LinksimError(
            f"the capture fits {_rate(capture, lock.measured_ratio)}, and not the given "
            f"{_rate(capture, capture.ratio)}; correct samples_per_symbol, or symbol_rate_hz and sample_rate_hz"
        )
    return lock


def _rate(capture: Capture, ratio: float) -> str:
    in_hz = f" (a symbol rate of {capture.sample_rate_hz / ratio:.6g} Hz)" if capture.sample_rate_hz else ""
    return f"{ratio:.6g} samples per symbol{in_hz}"


def mismatch(capture: Capture, known: Known) -> LinksimError:
    """The error for a capture that matches at no rate."""
    tried = (
        f"at {_rate(capture, capture.ratio)}, or at any other rate that was tried"
        if capture.ratio
        else "at any rate tried"
    )
    if isinstance(known, list):
        cause, remedy = "the sent symbols do not match the capture", "check that they belong to it, and the modulation"
    elif known:
        cause = f"PRBS{known.order} is not in the capture's decisions"
        remedy = "check its order and the modulation; if the eye is far from open, give the sent symbols as a file"
    else:
        cause, remedy = (
            "the eye is not open enough to decide the symbols",
            "check the modulation, or give those that were sent",
        )
    if not capture.ratio:
        tones = tone_ratios(capture.samples)
        remedy += ". Give samples_per_symbol too" + (
            f"; the capture's spectrum suggests {tones[0]:.6g}" if tones else ""
        )
    return LinksimError(f"{cause} {tried}; {remedy}")
