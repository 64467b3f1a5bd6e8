"""Warnings that an equalizer may have learnt the test pattern, and not the channel.

Its BER is then better than on real data, however well training and held-out part are kept apart.
"""

from linksim.capture.ranking.families import Entry
from linksim.capture.ranking.parts import Parts

SUSPECT = "may have learnt the pattern"
_SYMBOLS_PER_WEIGHT = 10  # With fewer different symbols, a fit absorbs over a tenth of their interference.
_CHANNEL_SPREAD = 2  # Even a good channel lets a window see about so many more symbols.
_LONG_PERIOD = 1 << 15


def _repeats(parts: Parts) -> bool:
    """Whether the held-out part repeats symbols that were trained on."""
    return parts.period is not None and parts.period < min(parts.held_out.stop, _LONG_PERIOD)


def is_suspect(entry: Entry, multiplications: int | None, parts: Parts) -> bool:
    """An equalizer whose size or span is not known is suspect wherever any would be."""
    if _repeats(parts) and (parts.period or 0) < _SYMBOLS_PER_WEIGHT * (multiplications or _LONG_PERIOD):
        return True
    if not parts.prbs_order or entry.nonlinear_span == 0:
        return False
    span = entry.nonlinear_span
    return span is None or (span + _CHANNEL_SPREAD) * parts.modulator.bits_per_symbol > parts.prbs_order


def pattern_notes(suspects: list[str], parts: Parts) -> list[str]:
    causes = []
    if _repeats(parts):
        causes.append(f"the sent pattern repeats every {parts.period:,} symbols, so the held-out part is not new data")
    if parts.prbs_order and suspects:
        causes.append(
            f"each bit of this PRBS follows from the {parts.prbs_order} before it, "
            "so a nonlinear equalizer that spans them can predict it"
        )
    if not causes:
        return []
    verdict = (
        f"These may have learnt the pattern itself, and would then do worse on real data: {', '.join(suspects)}."
        if suspects
        else "The equalizers here are too small to learn much of the pattern itself."
    )
    return [f"Warning: {'; and '.join(causes)}. {verdict} To be sure, send random symbols that do not repeat."]
