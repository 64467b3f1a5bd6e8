"""What was sent: the modulation, and the symbols as a file or an array."""

from pathlib import Path
from typing import Any

import numpy as np

from linksim.capture.levels import Pattern, one_period, patterns_of
from linksim.capture.reading import length_of, open_values, read_values
from linksim.core.errors import LinksimError, brief, plain_name
from linksim.experiment.catalog import built_in_block, modulation_named
from linksim.modem.modulator import Modulator, is_differential

MOST_SENT = 1 << 21
_MOST_POINTS = 64  # With more different values than this, what was sent may be a waveform.
_NAMES = "2pam, 4pam, bpsk, qpsk, 8psk, 16qam or the like"


def modulator_of(modulation: Any) -> Modulator | None:
    if modulation is None:
        return None
    if isinstance(modulation, Modulator):
        modulator = modulation.replace()
    elif isinstance(modulation, str) and (
        found := ("pam", 2) if plain_name(modulation) in ("nrz", "ook") else modulation_named(modulation)
    ):
        modulator = built_in_block(found[0])(found[1])
    else:
        raise LinksimError(f"the modulation {brief(modulation)} is no constellation that is known; use {_NAMES}")
    if is_differential(modulator):
        raise LinksimError("equalizers are ranked on coherent decisions; give the PSK of that order, and its points")
    return modulator


def read_patterns(
    sent: Any, modulator: Modulator | None, variable: str | None, channel: int | None = None
) -> list[Pattern]:
    if isinstance(sent, str) and not Path(sent).exists() and plain_name(sent).startswith("prbs") and "." not in sent:
        raise LinksimError(f"{brief(sent)} is no file, and no PRBS's name such as prbs15 or prbs13q")
    opened = open_values(sent, "sent", variable=variable, channel=channel)
    if length_of(opened) > MOST_SENT:
        raise LinksimError(
            f"sent has {length_of(opened):,} values, and the limit is {MOST_SENT:,}; "
            "cut it to the part that was captured, or give a PRBS by its name"
        )
    values = read_values(opened, MOST_SENT, "sent")
    if modulator:
        return patterns_of(values, modulator)
    if (count := len(np.unique(values))) <= _MOST_POINTS:
        raise LinksimError(f"sent takes only {count} different values, so it holds symbols; give modulation: {_NAMES}")
    return [one_period(values / np.sqrt(np.mean(np.abs(values) ** 2)), "a waveform")]
