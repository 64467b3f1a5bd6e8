"""Measuring one equalizer family: the Eb/N0 it needs, the symbols it takes to converge, and its speed."""

import bisect
import math
import time
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np

from channels.awgn import AWGN
from linksim.analysis.compare.candidates import Candidate
from linksim.core.block import Block
from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError
from linksim.experiment.catalog import make_block
from linksim.experiment.rows import Row
from linksim.experiment.stop import Stop
from linksim.experiment.sweep import sweep
from linksim.link.bundle import pipelines_of
from linksim.link.link import Link, layout_of, trial_at
from linksim.link.stage import walk
from linksim.modem.modulator import Modulator

OFFSETS_DB = (0, 2, 4, 7, 10, 14, 19, 24, 30)  # Above the matched-filter bound.
_TRAININGS = [round(2 ** (power / 2)) for power in range(4, 31)]
PAYLOAD_SYMBOLS = 2000
SYMBOLS_AFTER_TRAINING = 250


class Bench:
    """The three measurements of one family."""

    def __init__(self, family: Candidate, modulator: Modulator, channel: Block, target: float, seed: int) -> None:
        self.family, self._modulator, self._channel = family, modulator, channel
        self._target, self._seed = target, seed
        self.cancelled = False
        self._errors = int(
            np.clip(1e6 * target, 100, 1000)
        )  # A very low target BER is measured less precisely, to save time.

    def row(self, bound: float) -> Row:
        level, error = self._level_needed(bound)
        settings = {key: value for key, value in self.family.entry.items() if key not in ("block", "channel")}
        return {
            "equalizer": self.family.name,
            "ebn0_db": level,
            "ebn0_error_db": error,
            "symbols_to_converge": None if level is None else self._training_needed(level + 2),
            "symbols_per_s": None,
            "settings": " ".join(
                f"{key}={short_text(value).lower()}"
                for key, value in settings.items()
                if key != "rule" or self.family.block
            ),
        }

    def _link(self, training: int, symbols: int) -> Link:
        receiver = self.family.block or [make_block(entry, Path()) for entry in (self.family.entry, *self.family.then)]
        bits = symbols * self._modulator.bits_per_symbol
        return Link(self._modulator, [self._channel.replace(), AWGN()], receiver, bits=bits, training=training)

    def _measure(self, link: Link, level: float, errors: int) -> Row:
        """Count until `errors` are in, or would be at the target rate; with at least 32 frames either way."""
        stop = Stop(bit_errors=errors, max_bits=max(round(errors / self._target), 32 * layout_of(link).frame.bits))
        return self._count(link, level, stop)

    def _count(self, link: Link, level: float, stop: Stop) -> Row:
        if self.cancelled:
            raise CancelledError
        return sweep(link, ebn0_db=round(level, 3), seed=self._seed, stop=stop, workers=1, progress=False).rows[0]

    def _meets_target(self, row: Row) -> bool:
        return row["ber"] is not None and row["ber"] <= self._target

    def _level_needed(self, bound: float) -> tuple[float | None, float | None]:
        # Long training costs the same for any payload, so it gets long frames, and so does a low target BER.
        symbols = np.clip(2 / self._target, max(PAYLOAD_SYMBOLS, self.family.training / 4, self.family.payload), 50_000)
        link = self._link(self.family.training, int(symbols))
        low = bound - 1
        for high in (bound + offset for offset in OFFSETS_DB):
            if self._meets_target(self._measure(link, high, max(self._errors // 10, 30))):
                break
            low = high
        else:
            return None, None
        while high - low > 1:
            middle = (low + high) / 2
            low, high = (
                (low, middle)
                if self._meets_target(self._measure(link, middle, max(self._errors // 10, 30)))
                else (middle, high)
            )
        # Widen the bracket until its two ends lie clearly on either side, so that the interval is an interpolation.
        below, above = self._measure(link, low - 0.25, self._errors), self._measure(link, high + 0.25, self._errors)
        for widening in (0.5, 1, 2, 4):
            if (below["ber_low"] or 0) <= self._target and below["ber"] is not None:
                below = self._measure(link, below["ebn0_db"] - widening, self._errors)
            if (above["ber_high"] or 1) >= self._target:
                above = self._measure(link, above["ebn0_db"] + widening, self._errors)
        if not self._meets_target(above):
            return None, None
        level, early, late = (self._crossing(below, above, column) for column in ("ber", "ber_low", "ber_high"))
        return round(level, 2), round(max(level - early, late - level, 0.05), 2)

    def _crossing(self, below: Row, above: Row, column: str) -> float:
        """Where the line through two points' log BER meets the target, kept between them."""
        first = 0.5 if below[column] is None else below[column]
        logs = np.log(np.maximum([above[column], first], 0.5 / above["bits"]))
        return float(
            np.interp(math.log(self._target), np.maximum.accumulate(logs), [above["ebn0_db"], below["ebn0_db"]])
        )

    def _training_needed(self, level: float) -> int | None:
        def suffices(training: int) -> bool:
            try:
                link = self._link(training, SYMBOLS_AFTER_TRAINING)
                # So short a payload would take too many frames to measure a low target BER.
                stop = Stop(bit_errors=100, max_bits=min(round(100 / self._target), 100_000))
                return self._meets_target(self._count(link, level, stop))
            except LinksimError:  # Too few symbols to fit the taps at all.
                return False

        if not self.family.training:
            return 0
        ladder = [training for training in _TRAININGS if training <= 1.5 * self.family.training]
        position = bisect.bisect(ladder, False, key=suffices)
        return ladder[position] if position < len(ladder) else None

    def speed(self, level: float) -> float | None:
        """Symbols a second through the equalizer alone, on one core, for 16 frames of 8000 with 500 of training."""
        (pipeline,) = pipelines_of(
            trial_at(self._link(min(self.family.training, 500), 8000), {"ebn0_db": level}, self._seed)
        )
        *_, (_, signal, _) = walk(pipeline.front, 0, pipeline.clock(16))
        stages = next(iter(pipeline.backs.values()))[: 1 + len(self.family.then)]
        seconds: list[float] = []
        while len(seconds) < 5 and sum(seconds) < 0.3:
            started = time.perf_counter()
            try:
                list(walk(stages, 0, signal))
            except LinksimError:  # It diverged.
                return None
            seconds.append(time.perf_counter() - started)
        return float(f"{signal.size / min(seconds):.3g}")
