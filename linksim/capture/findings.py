"""What aligning found, as numbers and as sentences."""

from typing import Any

import numpy as np

from linksim.capture.locking import Lock
from linksim.capture.reading import Capture
from linksim.capture.sampling import Sampled


def findings_of(capture: Capture, lock: Lock, sampled: Sampled) -> dict[str, Any]:
    """Each describes the capture as it was given. What needs a rate that is not known is None."""
    track, ratio, rate = lock.track, lock.measured_ratio, capture.sample_rate_hz
    offset = capture.mean + capture.scale * (np.conj(sampled.offset) if lock.is_conjugate else sampled.offset)
    findings: dict[str, Any] = {
        "sent_as": track.pattern.meaning,
        "first_sample": sampled.first_sample,
        "gain": float(abs(sampled.cursor) * capture.scale),
        "dc_offset": float(offset.real),
        "samples_per_symbol": ratio,
        "symbol_rate_hz": rate and rate / ratio,
        "clock_offset_ppm": capture.ratio and 1e6 * (capture.ratio / ratio - 1),
        "clock_wander_symbols": track.clock.wander,
        "clock_terms": track.clock.terms,
        "is_resampled": sampled.is_resampled,
    }
    if not lock.waveform.is_complex:
        return findings | {"polarity": 1 if sampled.cursor.real > 0 else -1}
    sign = -1 if lock.is_conjugate else 1
    frequency = sign * (lock.mixing * ratio / lock.ratio + track.carrier.slope / (2 * np.pi))
    phase = np.angle(sampled.cursor) + 2 * np.pi * lock.mixing * sampled.first_sample / lock.ratio
    phase += track.carrier.at(sampled.indices[0]) if track.carrier.terms > 1 else 0
    return findings | {
        "dc_offset_q": float(offset.imag),
        "rotation_deg": float(np.angle(np.exp(1j * sign * phase), deg=True)),
        "is_conjugate": lock.is_conjugate,
        "carrier_offset_per_symbol": frequency,
        "carrier_offset_hz": rate and frequency * rate / ratio,
        "phase_wander_deg": float(np.degrees(track.carrier.wander)),
        "carrier_terms": track.carrier.terms,
    }


def delay_of(lock: Lock, sampled: Sampled) -> dict[str, Any]:
    """Where the first sent symbol lies in the capture. Of a pattern's repeats, it is the nearest to the start."""
    pattern, ratio = lock.track.pattern, lock.measured_ratio
    count = len(pattern.symbols)
    first = int(sampled.indices[0] % count)
    delay = sampled.first_sample / ratio - first
    if pattern.repeats or first + len(sampled.indices) > count:
        delay -= count * round((delay - sampled.first_sample / ratio) / count)
    return {"first_sent_symbol": first, "delay_symbols": delay, "delay_samples": delay * ratio}


def notes_on(capture: Capture, lock: Lock, findings: dict[str, Any], count: int, is_binary_prbs: bool) -> list[str]:
    notes = []
    if capture.ratio is None:
        notes.append(f"No rate was given. The capture fits {lock.measured_ratio:.7g} samples per symbol.")
    elif abs(findings["clock_offset_ppm"]) > 1000:
        notes.append(f"The symbol rate is {findings['clock_offset_ppm'] / 1e4:+.2f}% from the given one; check it.")
    if findings["sent_as"] not in ("levels", "points", "decisions", "a waveform"):
        notes.append(f"What was sent fits the capture best as {findings['sent_as']}.")
    if is_binary_prbs and "polarity" in findings:  # Instruments differ in which bit they send as the upper level.
        notes.append(f"The PRBS's ones are the capture's {'lower' if findings['polarity'] == 1 else 'upper'} level.")
    elif findings.get("polarity") == -1:
        notes.append("The capture is inverted, which is corrected.")
    if lock.is_conjugate:
        notes.append("The capture's I and Q are swapped, or its spectrum is mirrored, which is corrected.")
    if count < 0.95 * lock.waveform.duration:
        notes.append(
            f"Only {count:,} of the capture's {lock.waveform.duration:,.0f} symbols are used, from sample "
            f"{max(findings['first_sample'], 0):,.0f} on. "
            + (
                "The sent symbols cover no more."
                if lock.is_whole
                else "The rest does not continue the sent symbols: the signal or the list ends, or samples were lost."
            )
        )
    curves = {"clock": lock.track.clock, "carrier": lock.track.carrier}
    if fitted := [f"the {name} ({curve.terms} terms)" for name, curve in curves.items() if curve.terms > 1]:
        notes.append(
            f"A smooth curve follows {' and '.join(fitted)}. It is fitted to all {count:,} symbols, the held-out ones "
            "too, as a receiver's loops would follow them. So few terms cannot fit the noise."
        )
    if findings["is_resampled"] and lock.ratio < 1.05 and findings["sent_as"] != "a waveform":
        notes.append(
            "The clock drifts, and one sample per symbol is too few to interpolate exactly. "
            "Some interference remains that a faster capture would not have."
        )
    return notes
