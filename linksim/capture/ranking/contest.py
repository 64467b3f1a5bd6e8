"""Measuring every equalizer on the same held-out symbols, and putting them in order."""

import itertools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from equalizers.one_tap import OneTap
from linksim.capture.ranking.channel import ChannelModel
from linksim.capture.ranking.families import Entry, Families
from linksim.capture.ranking.files import COLUMNS
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.patterns import SUSPECT, is_suspect, pattern_notes
from linksim.capture.ranking.running import gain_left, run_on_waveform, run_receiver
from linksim.capture.ranking.scores import Score, score
from linksim.core.block import Block
from linksim.core.chain import flatten
from linksim.core.diagram import short_text
from linksim.core.errors import LinksimError, blaming_user_code
from linksim.experiment.rows import Row
from linksim.link.description import describe_block

_SIZES = ("length", "forward", "memory")
_UNSHOWN = ("block", "fitted", "fit_symbols", "epochs", "seed", "channel")


class Standing(NamedTuple):
    entry: Entry
    row: Row
    score: Score
    blocks: list[Block]


def measured(
    parts: Parts,
    model: ChannelModel,
    names: list[str] | None,
    own: list[Entry],
    seed: int,
    watch: Callable[[str], None],
) -> tuple[list[Standing], list[str]]:
    """The standings and notes. An equalizer that fails gets a note in place of a standing."""
    families, standings, notes = Families(parts, seed), [], list[str]()
    names = families.usual if names is None else names
    listed = {**dict.fromkeys(names), **{entry.name: entry for entry in own}}
    for number, (name, entry) in enumerate(listed.items(), 1):
        watch(f"Measuring {name} ({number} of {len(listed)})")
        advice: list[str] = []
        try:
            if entry is None:
                standings.append(_standing(families.entry(name), parts, model, seed, []))
            else:
                with blaming_user_code(name), np.errstate(all="ignore"):
                    standings.append(_standing(entry, parts, model, seed, advice))
                notes += advice
        except LinksimError as error:
            cause = str(error).removeprefix(f"receivers.{name}").lstrip(": ")
            notes.append(f"'{name}' is left out: {cause.partition('): ')[2] if cause[:1] == '[' else cause}.")
    return standings, notes


def in_order(standings: list[Standing], parts: Parts, notes: list[str]) -> tuple[list[Standing], list[str]]:
    """The standings, best first, and the notes with those on the order."""
    if not standings:
        raise LinksimError(f"there is no equalizer to rank. {' '.join(notes) or 'Give families or equalizers.'}")
    standings.sort(key=lambda standing: _order(standing.row))
    rows = [standing.row for standing in standings]
    suspects = [row["equalizer"] for row in rows if SUSPECT in row["remark"]]
    return standings, [*pattern_notes(suspects, parts), *_cheaper_note(rows), *_snr_note(rows), *notes]


def _standing(entry: Entry, parts: Parts, model: ChannelModel, seed: int, notes: list[str]) -> Standing:
    if parts.modulator is None:
        output = run_on_waveform(entry.block, parts, seed)
    else:
        output = run_receiver(entry.name, entry.block, parts, model, seed, notes)
        if gain := gain_left(output, parts):
            entry, output = (
                entry._replace(block=entry.block >> OneTap(gain)),
                output._replace(values=output.values / gain),
            )
    found, cost = score(output, parts), entry.multiplications or _multiplications(output.blocks)
    remarks = [output.remark, SUSPECT if is_suspect(entry, cost, parts) else ""]
    row = dict.fromkeys(COLUMNS) | found.figures
    row |= {"equalizer": entry.name, "multiplications": cost, "settings": _settings(entry.block)}
    return Standing(entry, row | {"remark": "; ".join(filter(None, remarks))}, found, output.blocks)


def _multiplications(blocks: list[Block]) -> int | None:
    """What the blocks declare, or else one for each of their weights; None if any does not say."""
    total = 0
    for block in blocks:
        if isinstance(declared := getattr(block, "multiplications", None), numbers.Real) and 0 < float(declared) < 1e15:
            total += round(float(declared))
            continue
        filters = [getattr(block, name, None) for name in ("weights", "feedback_weights")]
        if not isinstance(filters[0], np.ndarray):
            return None
        total += sum(own.size * (4 if np.iscomplexobj(own) else 1) for own in filters if isinstance(own, np.ndarray))
    return total or None


def _settings(block: Block) -> str:
    """Its sizes, and what else differs from the default."""
    shown = [
        (key, value)
        for part in flatten(block)
        for key, value in describe_block(part).items()
        if key in _SIZES or (key in describe_block(part, with_defaults=False) and key not in _UNSHOWN)
    ]
    return ", ".join(f"{key}={value if key == 'lengths' else short_text(value)}" for key, value in shown)


def _order(row: Row) -> tuple[Any, ...]:
    """Of equalizers that do equally well, the cheapest comes first."""
    cost = row["multiplications"] or np.inf
    if row["ber"] is not None:
        return row["ber"], cost
    if row["nmse_db"] is not None:
        return row["nmse_db"], cost
    return np.inf if row["snr_db"] is None else -round(row["snr_db"], 1), cost


def _cheaper_note(rows: list[Row]) -> list[str]:
    best = rows[0]
    if best["ber"] is None or not best["multiplications"]:
        return []
    if not best["bit_errors"]:
        return ["Of the equalizers with no errors, the cheapest comes first. SNR and GMI tell them apart."]
    close = [row for row in rows if row["multiplications"] and row["ber"] <= best["ber_high"]]
    cheapest = min(close, key=lambda row: row["multiplications"])
    if cheapest is best:
        return []
    return [
        f"'{cheapest['equalizer']}' is cheaper than '{best['equalizer']}', and its BER is within that one's interval."
    ]


def _snr_note(rows: list[Row]) -> list[str]:
    """`rows` are in the order of their BER."""
    counted = [row for row in rows if row["bit_errors"] and row["snr_db"] is not None]
    if not any(worse["snr_db"] > better["snr_db"] + 1 for better, worse in itertools.combinations(counted, 2)):
        return []
    return ["Compare by BER, not SNR: a nonlinear equalizer raises its SNR by pulling its output towards the levels."]
