"""Trying several receivers on a recording.

CMA takes the data to be white, and removing the mean takes it to be balanced. Both distort a signal whose data is not.
"""

from collections.abc import Sequence

import numpy as np

from equalizers.adaptive import Linear
from linksim.adaptive.blind import DecisionDirected
from linksim.core.block import Block
from linksim.link.stage import Stage
from linksim.reception.converting import Converter, through
from linksim.reception.quality import Quality
from linksim.synchronization.agc import AGC
from linksim.synchronization.phase import Costas
from linksim.synchronization.timing import Gardner, misses_clock

_ENOUGH = 50_000  # Locked symbols after which the trial ends.
_BETTER_DB = 0.5
_WIDER_PPM = 30_000


def rivals_of(blocks: Sequence[Block]) -> dict[str, list[Block]]:
    """The general receiver without its equalizer, and with one that adapts on decisions; each under its note."""
    (equalizer,) = (block for block in blocks if isinstance(block, Linear))
    plain = [block for block in blocks if not isinstance(block, Costas | AGC | Linear)]
    deciding = equalizer.replace(rule=DecisionDirected(0.02 / equalizer.length))
    cause = "as it does on data that is not scrambled"
    return {
        f"The blind equalizer made the signal worse, {cause}, so it was left out.": plain,
        f"The equalizer adapts on its decisions, because CMA did worse, {cause}.": [*plain, deciding, plain[-1]],
    }


def with_wider_clock(blocks: Sequence[Block]) -> list[Block]:
    """The same, but the timing loop searches further. That finds short bursts less surely, so it is the second try."""
    return [block.replace(max_ppm=_WIDER_PPM) if isinstance(block, Gardner) else block for block in blocks]


def finds_clock(stages: list[Stage], converter: Converter) -> bool:
    """Whether Gardner's loop, if there is one, sees the symbol clock's spectral line anywhere."""
    for index, stage in enumerate(stages):
        if isinstance(loop := stage.block, Gardner):
            return any(not misses_clock(loop) for _ in through(stages[: index + 1], converter.chunks()))
    return True


def best_of(receivers: list[list[Stage]], converters: list[Converter]) -> int:
    """The first whose error, where any is locked, is not clearly above the least."""
    wire = receivers[0][-1].wire
    qualities = [Quality(wire.constellation, wire.is_complex) for _ in receivers]
    runs = [through(stages, converter.chunks()) for stages, converter in zip(receivers, converters, strict=True)]
    for pieces in zip(*runs, strict=True):
        for quality, wires in zip(qualities, pieces, strict=True):
            quality.add(wires[-1])
        if max(quality.open_symbols for quality in qualities) > _ENOUGH:
            break
    count = min(len(quality.by_window) for quality in qualities)
    locked = np.array([quality.locked[:count] for quality in qualities])
    evms = np.where(locked, [quality.by_window[:count] for quality in qualities], qualities[0].threshold)
    if not locked.any():
        return 0
    errors_db = 20 * np.log10(evms[:, locked.any(axis=0)] + 1e-9).mean(axis=1)
    return int(np.argmax(errors_db < errors_db.min() + _BETTER_DB))
