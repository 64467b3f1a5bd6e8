"""Which equalizer for this channel? Every family, measured alike and ranked."""

import bisect
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import loky
import numpy as np

from channels.awgn import AWGN
from channels.fir import FIR
from channels.long_filter import LongFIR
from channels.touchstone import Touchstone
from linksim.analysis.compare.bench import OFFSETS_DB, PAYLOAD_SYMBOLS, SYMBOLS_AFTER_TRAINING, Bench
from linksim.analysis.compare.candidates import Candidate, candidates, own_candidates
from linksim.analysis.compare.long_channels import long_candidates
from linksim.core.block import Block
from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError, brief, located
from linksim.core.function import as_block
from linksim.core.parameters import Parameter, about
from linksim.experiment.catalog import FILE_KEYS, built_in_block, files_from, modulation_named
from linksim.experiment.rows import Row
from linksim.io.formats import is_touchstone
from linksim.link.description import describe_block
from linksim.link.link import Link, trial_at
from linksim.modem.modulator import Modulator, is_differential, usual_name
from linksim.theory.closed_forms import theory_ber

MAX_TAPS = 16_384
_MOST_SHORT_TAPS = 64
COLUMNS = ("equalizer", "ebn0_db", "ebn0_error_db", "symbols_to_converge", "symbols_per_s", "settings")
_WORKERS = Parameter("workers", Annotated[int | None, about("", ge=1, le=1024)], None)
_TARGET = Parameter("target_ber", Annotated[float, about("", ge=1e-6, le=0.1)], 0)


@dataclass(frozen=True, repr=False)
class Ranking:
    """What `compare` found. It prints as a table.

    `rows` are dictionaries, best first, with `equalizer`, `ebn0_db` (None if the target was not reached),
    `ebn0_error_db` (half its 95% interval), `symbols_to_converge`, `symbols_per_s` and `settings`. `experiment` holds
    the chosen settings in the shape of an experiment file.
    """

    name: str
    rows: list[Row]
    notes: list[str]
    experiment: dict[str, Any]

    def __repr__(self) -> str:
        from linksim.view.table import ranking_text

        return ranking_text(self)


def compare(
    channel: Any,
    modulation: Any = None,
    *,
    target_ber: float = 1e-3,
    seed: int = 0,
    watch: Callable[[str], None] | None = None,
    equalizers: Any = None,
    workers: int | None = None,
    symbol_rate_hz: float | None = None,
) -> Ranking:
    """Rank the equalizers on a fixed channel by the Eb/N0 that each needs to reach a target BER.

    It tries linear, decision-feedback, sequence-detecting and blind equalizers, each with lengths and steps that suit
    the channel. They learn the channel from ample training, or blindly. The baseline "none" is given the main tap.

    - `channel`: up to 16,384 taps (taps,), one symbol apart; a name such as "proakis-b"; a Touchstone file; or a
      `Touchstone` or `Backplane` block.
    - `modulation`: a modulator, or a name such as "bpsk" or "16qam". Default: "qpsk", or "2pam" on a wireline channel.
    - `target_ber`: the bit error rate to reach, from 1e-6 to 0.1.
    - `seed`: fixes all random numbers.
    - `watch`: a function that is called with a line of text as each equalizer is measured.
    - `equalizers`: your own to rank as well: a block or a function, a list of them, or a dictionary by name.
    - `workers`: the number of cores to use, by default all.
    - `symbol_rate_hz`: for a wireline channel, whose response to a rectangular pulse is sampled at this rate.

    The result prints as a table. Its `notes` say what was left out, and its `experiment` holds the chosen settings in
    the shape of an experiment file. Its `rows` are dictionaries, best first:

    - `equalizer` and `settings`: the name, and the settings that were chosen.
    - `ebn0_db`: the Eb/N0 that reaches the target, or None if the search found none.
    - `ebn0_error_db`: half the 95% confidence interval of that figure.
    - `symbols_to_converge`: the fewest training symbols after which the next 250 symbols meet the target, at 2 dB above
      `ebn0_db`. For a blind equalizer it counts the symbols that it has run for.
    - `symbols_per_s`: the speed on this machine.

    >>> ranking = ls.compare([0.8, 0.6], "bpsk", target_ber=0.03)
    >>> needed = {row["equalizer"]: row["ebn0_db"] for row in ranking.rows}
    >>> needed["MLSE"] < needed["MMSE-DFE"] < needed["MMSE"] < needed["zero forcing"]
    True
    """
    block, title = _channel_of(channel, symbol_rate_hz)
    is_wireline, taps = _is_in_hertz(block), block.taps
    modulator = _modulator(("2pam" if is_wireline else "qpsk") if modulation is None else modulation)
    target = _TARGET.check(target_ber)
    threads = _WORKERS.check(workers) or loky.cpu_count()
    levels = np.arange(-10, 80, 0.05)
    bound = float(levels[bisect.bisect(levels, False, key=lambda level: bool(theory_ber(modulator, level) < target))])
    density = 10 ** (-bound / 10) / modulator.bits_per_symbol
    is_complex = np.iscomplexobj(taps) or np.iscomplexobj(modulator.points)
    choose = candidates if len(taps) <= _MOST_SHORT_TAPS else long_candidates
    families, notes = choose(taps, modulator, density if is_complex else density / 2)
    if is_wireline:
        notes.append("Eb/N0 is that at the receiver, with white noise and no CTLE.")
    simulated = LongFIR(taps) if len(taps) > _MOST_SHORT_TAPS and not is_wireline else block
    with located("equalizers"):
        own = own_candidates(equalizers, [family.name for family in families])
        for family in own:  # Mistakes show now, and not after the others have been measured.
            trial_at(
                Link(modulator, [simulated, AWGN()], {family.name: family.block}, training=min(family.training, 1000)),
                {"ebn0_db": bound + 10},
                seed,
            )
    told = [f"'{family.name}'" for family in own if family.block and {"taps", "moving_taps"} & set(family.block.ports)]
    if told:
        notes.append(f"The true taps, which the others must estimate, are given to {' and '.join(told)}.")
    if fitted := [f"'{family.name}'" for family in own if hasattr(family.block, "fit")]:
        notes.append(f"The symbols that fit learns from beforehand are not counted for {' and '.join(fitted)}.")
    families += own
    rows = _measured([Bench(family, modulator, simulated, target, seed) for family in families], bound, watch, threads)
    rows.sort(key=lambda row: (row["ebn0_db"] is None, row["ebn0_db"], -(row["symbols_per_s"] or 0)))
    notes = [
        f"With no interference, {bound:.1f} dB would do (the matched-filter bound). "
        f"The search ends {OFFSETS_DB[-1]} dB above it.",
        f"Converges in: training or blind symbols after which the next {SYMBOLS_AFTER_TRAINING} meet the target, "
        "with 2 dB more Eb/N0.",
        "Of the built-in ones, only 'none' is given the main tap. "
        "Blind ones have delay and phase resolved once per frame.",
        *notes,
    ]
    name = f"{usual_name(modulator)} over {title}"
    experiment = _experiment(name, families, rows, modulator, block, bound, seed)
    return Ranking(f"{name}: Eb/N0 for a BER of {target:g}", rows, notes, experiment)


def _is_in_hertz(channel: Any) -> bool:
    """Whether its taps follow from a symbol rate."""
    return "symbol_rate_hz" in getattr(channel, "parameters", ()) and hasattr(type(channel), "taps")


def _channel_of(channel: Any, symbol_rate_hz: float | None) -> tuple[Any, str]:
    """The channel as a block, and its name in the title."""
    is_file = isinstance(channel, str | os.PathLike) and is_touchstone(Path(channel))
    given: Any = Touchstone(channel) if is_file else channel
    if _is_in_hertz(given):
        if not (symbol_rate_hz or given.symbol_rate_hz):
            raise LinksimError("symbol_rate_hz is needed to sample this channel; give it, such as 25.78125e9")
        block = given.replace(symbol_rate_hz=symbol_rate_hz or given.symbol_rate_hz)
        title = f"{Path(channel).name if is_file else given.label} at {block.symbol_rate_hz / 1e9:g} GBd"
    elif symbol_rate_hz is not None:
        raise LinksimError("symbol_rate_hz is for a Touchstone file, and taps are a symbol apart already; remove it")
    else:
        with located("channel"):
            block = FIR(np.trim_zeros(FIR(getattr(channel, "taps", channel)).taps))
        title = channel if isinstance(channel, str) else short_text(block.taps)
    if len(block.taps) > MAX_TAPS:
        raise LinksimError(
            f"channel: it has {len(block.taps)} taps, and compare takes up to {MAX_TAPS}; cut off the weak ones"
        )
    return block, title


def _measured(benches: list[Bench], bound: float, watch: Callable[[str], None] | None, threads: int) -> list[Row]:
    """Error rates in threads, since these kernels run long without Python; then speeds, one at a time."""
    rows: list[Row] = []
    with ThreadPoolExecutor(threads) as pool:
        try:
            # A user's code need not be safe in threads, so it runs in this one.
            for bench, future in [
                (bench, None if bench.family.block else pool.submit(bench.row, bound)) for bench in benches
            ]:
                if watch:
                    watch(f"Measuring {bench.family.name} ({len(rows) + 1} of {len(benches)})")
                rows.append(future.result() if future else bench.row(bound))
        finally:
            for bench in benches:
                bench.cancelled = True
    return [
        row | {"symbols_per_s": bench.speed(row["ebn0_db"] or bound + 10)}
        for bench, row in zip(benches, rows, strict=True)
    ]


def _modulator(modulation: Any) -> Any:
    with located("modulation"):
        if isinstance(modulation, str):
            if not (found := modulation_named(modulation)):
                raise LinksimError(f"unknown name {brief(modulation)}; write it as bpsk, qpsk, 8psk, 16qam or 4pam")
            modulation = built_in_block(found[0])(found[1])
        modulator = as_block(modulation)
        if not hasattr(modulator, "points") or is_differential(modulator):
            raise LinksimError(f"compare takes PSK, QAM, PAM or a constellation of your own, not {modulator.label}")
    return modulator


def _entry(channel: Block) -> dict[str, Any]:
    """Its files get whole paths, since the experiment file may be written to any folder."""
    entry = describe_block(channel)
    return entry | {key: files_from(Path.cwd(), entry[key]) for key in FILE_KEYS if key in entry}


def _experiment(
    name: str,
    families: list[Candidate],
    rows: list[Row],
    modulator: Modulator,
    channel: Block,
    bound: float,
    seed: int,
) -> dict[str, Any]:
    """A sweep of the families that reached the target, or of all if none did."""
    reached = [row for row in rows if row["ebn0_db"] is not None] or rows
    entries = {family.name: family for family in families}
    chosen = [entries[row["equalizer"]] for row in reached]
    training = max(1000, *(2 * (row["symbols_to_converge"] or 0) for row in reached))
    first, last = (
        math.floor(bound) - 1,
        min(max([bound, *(row["ebn0_db"] or bound for row in reached if row["equalizer"] != "none")]), bound + 16),
    )
    return {
        "name": name,
        "seed": seed,
        "transmitter": [describe_block(modulator)],
        "channel": [_entry(channel), {"block": "awgn"}],
        "receivers": {family.name: [family.entry, *family.then] for family in chosen},
        "frame": {"bits": max(PAYLOAD_SYMBOLS, training // 2) * modulator.bits_per_symbol, "training": training},
        "sweep": {
            "ebn0_db": {"start": first, "stop": math.ceil(last) + 2, "step": max(math.ceil((last + 2 - first) / 6), 1)}
        },
        "stop": {"bit_errors": 300, "max_bits": 500_000},
    }
