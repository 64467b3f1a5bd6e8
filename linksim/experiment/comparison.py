"""Which equalizer for this channel? Every family, measured alike and ranked."""

import bisect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from channels.awgn import AWGN
from channels.fir import FIR
from linksim.core import namespace
from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError, brief, located
from linksim.core.function import as_block
from linksim.core.parameters import Parameter, about
from linksim.experiment.candidates import Candidate, candidates
from linksim.experiment.catalog import make_block, modulation_named
from linksim.experiment.description import describe_block
from linksim.experiment.link import Link
from linksim.experiment.rows import Row
from linksim.experiment.stage import walk
from linksim.experiment.stop import Stop
from linksim.experiment.sweep import sweep
from linksim.experiment.theory import theory_ber
from linksim.modem.dpsk import DPSK
from linksim.modem.modulator import Modulator

MAX_TAPS = 64
COLUMNS = ("equalizer", "ebn0_db", "ebn0_error_db", "symbols_to_converge", "symbols_per_s", "settings")
_TARGET = Parameter("target_ber", Annotated[float, about("", ge=1e-6, le=0.1)], 0)
_OFFSETS_DB = (0, 2, 4, 7, 10, 14, 19, 24, 30)  # Above the matched-filter bound.
_TRAININGS = [round(2 ** (power / 2)) for power in range(4, 31)]
_PAYLOAD_SYMBOLS = 2000
_SYMBOLS_AFTER_TRAINING = 250


@dataclass(frozen=True, repr=False)
class Ranking:
    """What `compare` found. It prints as a table.

    `rows` are dictionaries, best first, with `equalizer`, `ebn0_db` (None if the target was not reached),
    `ebn0_error_db` (half its 95% interval), `symbols_to_converge`, `symbols_per_s` and `settings`. `experiment` holds
    the chosen settings in the shape of an experiment file.

    >>> ls.Ranking("Nothing yet", [], [], {}).rows
    []
    """

    name: str
    rows: list[Row]
    notes: list[str]
    experiment: dict[str, Any]

    def __repr__(self) -> str:
        return namespace.lookup("ranking_text")(self)


def compare(
    channel: Any,
    modulation: Any = "qpsk",
    *,
    target_ber: float = 1e-3,
    seed: int = 0,
    on_progress: Callable[[str], None] | None = None,
) -> Ranking:
    """Rank the equalizer families on a fixed channel by the Eb/N0 at which the BER is `target_ber`.

    `channel` is taps or a name, and `modulation` a modulator or a name such as "16qam". Each family gets settings that
    suit the channel, and learns it from ample training. `symbols_to_converge` is the least training, or blind running
    time, after which the next 250 symbols meet the target with 2 dB more than that Eb/N0. `on_progress` is called with
    a line about each step.

    >>> ranking = ls.compare([0.8, 0.6], "bpsk", target_ber=0.02)
    >>> needed = {row["equalizer"]: row["ebn0_db"] for row in ranking.rows}
    >>> needed["MLSE"] < needed["MMSE-DFE"] < needed["MMSE"] < needed["zero forcing"]
    True
    """
    modulator, target = _modulator(modulation), _TARGET.check(target_ber)
    with located("channel"):
        taps = np.trim_zeros((channel if isinstance(channel, FIR) else FIR(channel)).taps)
        if len(taps) > MAX_TAPS:
            raise LinksimError(f"it has {len(taps)} taps, and compare takes up to {MAX_TAPS}; cut off the weak ones")
    levels = np.arange(-10, 80, 0.05)
    bound = float(levels[bisect.bisect(levels, False, key=lambda level: bool(theory_ber(modulator, level) < target))])
    density = np.sum(np.abs(taps) ** 2) / modulator.bits_per_symbol / 10 ** ((bound + 5) / 10)
    is_complex = np.iscomplexobj(taps) or np.iscomplexobj(modulator.points)
    families, notes = candidates(taps, modulator, density if is_complex else density / 2)
    rows = []
    for number, family in enumerate(families, start=1):
        if on_progress:
            on_progress(f"Measuring {family.name} ({number} of {len(families)})")
        rows.append(_Bench(family, modulator, taps, target, seed).row(bound))
    rows.sort(key=lambda row: (row["ebn0_db"] is None, row["ebn0_db"], -(row["symbols_per_s"] or 0)))
    notes = [
        f"With no interference, {bound:.1f} dB would do (the matched-filter bound). "
        f"The search ends {_OFFSETS_DB[-1]} dB above it.",
        f"Converges in: training or blind symbols after which the next {_SYMBOLS_AFTER_TRAINING} meet the target, "
        "with 2 dB more Eb/N0.",
        "Only 'none' is told the channel's main tap. For the blind ones, delay and phase are resolved once per frame.",
        *notes,
    ]
    name = f"{_label(modulator)} over {channel if isinstance(channel, str) else short_text(taps)}"
    experiment = _experiment(name, families, rows, modulator, taps, bound, seed)
    return Ranking(f"{name}: Eb/N0 for a BER of {target:g}", rows, notes, experiment)


def _modulator(modulation: Any) -> Modulator:
    with located("modulation"):
        if isinstance(modulation, str):
            if not (found := modulation_named(modulation)):
                raise LinksimError(f"unknown name {brief(modulation)}; write it as bpsk, qpsk, 8psk, 16qam or 4pam")
            modulation = make_block({"block": found[0], "order": found[1]}, Path())
        modulator = as_block(modulation)
        if not isinstance(modulator, Modulator) or isinstance(modulator, DPSK):
            raise LinksimError(f"compare takes PSK, QAM, PAM or a constellation of your own, not {modulator.label}")
    return modulator


def _label(modulator: Modulator) -> str:
    name = f"{len(modulator.points)}-{modulator.label.upper()}"
    return {"2-PSK": "BPSK", "4-PSK": "QPSK"}.get(name, name)


def _experiment(
    name: str,
    families: list[Candidate],
    rows: list[Row],
    modulator: Modulator,
    taps: np.ndarray,
    bound: float,
    seed: int,
) -> dict[str, Any]:
    """A sweep of the families that reached the target, or of all if none did."""
    reached = [row for row in rows if row["ebn0_db"] is not None] or rows
    entries = {family.name: family for family in families}
    chosen = [entries[row["equalizer"]] for row in reached]
    last = min(max(row["ebn0_db"] or bound for row in reached), bound + 16)
    return {
        "name": name,
        "seed": seed,
        "transmitter": [describe_block(modulator)],
        "channel": [describe_block(FIR(taps)), {"block": "awgn"}],
        "receivers": {family.name: [family.entry] for family in chosen},
        "frame": {
            "bits": _PAYLOAD_SYMBOLS * modulator.bits_per_symbol,
            "training": max(family.training for family in chosen),
        },
        "sweep": {"ebn0_db": {"start": math.floor(bound) - 2, "stop": math.ceil(last) + 2, "step": 2}},
        "stop": {"bit_errors": 500, "max_bits": 1_000_000},
    }


class _Bench:
    """The three measurements of one family."""

    def __init__(self, family: Candidate, modulator: Modulator, taps: np.ndarray, target: float, seed: int) -> None:
        self._family, self._modulator, self._taps, self._target, self._seed = family, modulator, taps, target, seed

    def row(self, bound: float) -> Row:
        level, error = self._level_needed(bound)
        settings = {key: value for key, value in self._family.entry.items() if key not in ("block", "channel")}
        return {
            "equalizer": self._family.name,
            "ebn0_db": level,
            "ebn0_error_db": error,
            "symbols_to_converge": None if level is None else self._training_needed(level + 2),
            "symbols_per_s": self._speed(level or bound + 10),
            "settings": " ".join(
                f"{key}={short_text(value).lower()}" for key, value in settings.items() if key != "rule"
            ),
        }

    def _link(self, training: int, symbols: int) -> Link:
        receiver, bits = make_block(self._family.entry, Path()), symbols * self._modulator.bits_per_symbol
        return Link(self._modulator, [FIR(self._taps), AWGN()], receiver, bits=bits, training=training)

    def _measure(self, link: Link, level: float, errors: int) -> Row:
        """Count until `errors` are in, or would be at the target rate; with at least 32 frames either way."""
        stop = Stop(bit_errors=errors, max_bits=max(round(errors / self._target), 32 * link._layout.frame.bits))
        return sweep(link, ebn0_db=round(level, 3), seed=self._seed, stop=stop, progress=False).rows[0]

    def _meets_target(self, row: Row) -> bool:
        return row["ber"] is not None and row["ber"] <= self._target

    def _level_needed(self, bound: float) -> tuple[float | None, float | None]:
        # Long training costs the same for any payload, so deep targets get long frames.
        link = self._link(self._family.training, int(np.clip(2 / self._target, _PAYLOAD_SYMBOLS, 50_000)))
        low = bound - 1
        for high in (bound + offset for offset in _OFFSETS_DB):
            if self._meets_target(self._measure(link, high, 100)):
                break
            low = high
        else:
            return None, None
        while high - low > 1:
            middle = (low + high) / 2
            low, high = (low, middle) if self._meets_target(self._measure(link, middle, 100)) else (middle, high)
        # Widen the bracket until its two ends lie clearly on either side, so that the interval is an interpolation.
        below, above = self._measure(link, low - 0.25, 1000), self._measure(link, high + 0.25, 1000)
        for widening in (0.5, 1, 2, 4):
            if (below["ber_low"] or 0) <= self._target and below["ber"] is not None:
                below = self._measure(link, below["ebn0_db"] - widening, 1000)
            if (above["ber_high"] or 1) >= self._target:
                above = self._measure(link, above["ebn0_db"] + widening, 1000)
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
                link = self._link(training, _SYMBOLS_AFTER_TRAINING)
                # So short a payload takes many frames to count a deep target in; 1e-3 shows convergence as well.
                stop = Stop(bit_errors=100, max_bits=min(round(100 / self._target), 100_000))
                return self._meets_target(
                    sweep(link, ebn0_db=level, seed=self._seed, stop=stop, progress=False).rows[0]
                )
            except LinksimError:  # Too few symbols to fit the taps at all.
                return False

        if not self._family.training:
            return 0
        ladder = [training for training in _TRAININGS if training <= 1.5 * self._family.training]
        position = bisect.bisect(ladder, False, key=suffices)
        return ladder[position] if position < len(ladder) else None

    def _speed(self, level: float) -> float | None:
        """Symbols a second through the equalizer alone, on one core, for 16 frames of 8000 with 500 of training."""
        pipeline = self._link(min(self._family.training, 500), 8000)._at({"ebn0_db": level}, self._seed)
        *_, (_, signal, _) = walk(pipeline.front, 0, pipeline.clock(16))
        seconds: list[float] = []
        while len(seconds) < 5 and sum(seconds) < 0.3:
            started = time.perf_counter()
            try:
                next(iter(pipeline.backs.values()))[0].step(0, signal, None)
            except LinksimError:  # It diverged.
                return None
            seconds.append(time.perf_counter() - started)
        return float(f"{signal.size / min(seconds):.3g}")
