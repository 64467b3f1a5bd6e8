"""What the results say about a block code: its codeword errors, and the errors that its decoder gets."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from linksim.experiment.statistics import FEW_BAD_FRAMES, Tally, ber_interval

CODEWORD_COLUMNS = ("codewords", "codeword_errors", "cer", "cer_low", "cer_high", "pre_fec_ber")
CODEWORD_SUMS = ("codewords", "codeword_errors", "codeword_errors_squared", "pre_fec_bit_errors")
HISTOGRAMS = ("burst_lengths", "wrong_symbols")
_FACTS = ("frame_codewords", "codeword_bits", "burst_symbol_bits")
# Only the rows of a link with a block code have these.
CODEWORD_KEYS = (*dict.fromkeys((*CODEWORD_COLUMNS, *CODEWORD_SUMS)), *HISTOGRAMS, *_FACTS)
Counts = tuple[int, ...]


def has_codewords(row: dict[str, Any]) -> bool:
    """Whether a row, or a trial's facts, belong to a receiver that decodes a block code."""
    return "frame_codewords" in row


def added(total: Counts, frames: np.ndarray) -> Counts:
    """A histogram with those of further `frames` (frames, bins). It ends with its last count that is not zero."""
    sums = np.trim_zeros(frames.sum(axis=0, dtype=np.int64), "b").tolist()
    return tuple(map(sum, zip_longest(total, sums, fillvalue=0)))


def codeword_entries(row: dict[str, Any], tally: Tally, histograms: Sequence[Counts]) -> dict[str, Any]:
    """The entries for a `row` that has its facts and its BER. A trial that computes `cer` gives it among its facts."""
    if not has_codewords(row):
        return {}
    entries = {key: row.get(key) for key in CODEWORD_KEYS}
    if not tally.codewords:
        return entries | {key: row.get(key, row.get("cer")) for key in ("cer_low", "cer_high")}
    entries |= {key: getattr(tally, key) for key in CODEWORD_SUMS}
    if row["burst_symbol_bits"]:
        entries |= dict(zip(HISTOGRAMS, map(list, histograms), strict=True))
    if row["ber"] is None:
        return entries
    # A frame's codewords may fail together, as its bits may. Frames from an earlier release have none counted.
    frames = tally.codewords // row["frame_codewords"]
    bad_frames = min(tally.frame_errors, tally.codeword_errors)
    words = Tally(frames, tally.codeword_errors, tally.codeword_errors_squared, bad_frames)
    entries["cer"] = tally.codeword_errors / tally.codewords
    entries["cer_low"], entries["cer_high"] = ber_interval(words, row["frame_codewords"])
    if row["burst_symbol_bits"]:
        entries["pre_fec_ber"] = tally.pre_fec_bit_errors / (tally.codewords * row["codeword_bits"])
    return entries


def histogram_rows(rows: Sequence[dict[str, Any]], axes: Sequence[str]) -> list[dict[str, Any]]:
    """The table of histograms.csv. It leaves out the counts that are zero."""
    return [
        {key: row[key] for key in ("receiver", *axes)} | {"histogram": name, "symbols": symbols, "occurrences": count}
        for row in filter(has_codewords, rows)
        for name in HISTOGRAMS
        for symbols, count in enumerate(row[name] or ())
        if count
    ]


def few_codewords_notes(rows: Sequence[dict[str, Any]]) -> list[str]:
    """A failed codeword has many wrong bits, so a rule on those can stop a point after very few failures."""
    fewest: dict[str, int] = {}
    for row in rows:
        is_counted = has_codewords(row) and row["codewords"] == row["frames"] * row["frame_codewords"]
        count = row["codeword_errors"] if is_counted and row["stopped_by"] == "bit_errors" else 0
        if 0 < count < min(FEW_BAD_FRAMES, row["bit_errors"] / 2):
            fewest[row["receiver"]] = min(count, fewest.get(row["receiver"], count))
    return [
        f"Receiver '{name}' reached bit_errors with as few as {count} wrong codeword{'s' * (count > 1)}, so its rates "
        "are rough. Stop on codeword_errors or on precision instead."
        for name, count in fewest.items()
    ]
