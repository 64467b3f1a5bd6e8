"""Telling a loss of lock from the end of a burst."""

import numpy as np

from linksim.reception.quality import WINDOW

_SHORTEST = 2  # Windows without lock that make a loss.
_AFTER = 8  # Windows after a loss that show whether the signal goes on.


def notes_on_losses(locked: np.ndarray, levels: np.ndarray, symbol_rate_hz: float | None) -> list[str]:
    """A note if lock ends while the input keeps half its power. `levels` are that power, over the same time."""
    if not (locked.any() and levels.size):
        return []
    levels = levels[np.arange(len(locked)) * len(levels) // len(locked)]
    edges = np.flatnonzero(np.diff(locked, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    losses = [
        end
        for start, end, regained in zip(starts, ends, [*starts[1:], len(locked)], strict=True)
        if regained - end >= _SHORTEST
        and np.median(levels[end:regained][:_AFTER]) > np.median(levels[start:end][-_AFTER:]) / 2
    ]
    if not losses:
        return []
    symbol = losses[0] * WINDOW
    place = f"symbol {symbol:,}" + (f" ({symbol / symbol_rate_hz:.3g} s)" if symbol_rate_hz else "")
    when = f"at {place}" if len(losses) == 1 else f"{len(losses):,} times, first at {place}"
    return [
        f"Lock was lost {when}, although the level did not fall. Unless the sender stopped there, bits are wrong: "
        "look for noise, fading or a jump of the carrier."
    ]
