"""The table of results: one row for each receiver and point."""

from collections.abc import Mapping, Sequence
from typing import Any

from linksim.experiment.codeword_rows import CODEWORD_KEYS, CODEWORD_SUMS, HISTOGRAMS, codeword_entries, has_codewords
from linksim.experiment.point import Point, Standing
from linksim.experiment.statistics import FEW_BAD_FRAMES, Tally, ber_interval, binomial_interval, gmi_interval
from linksim.link.description import plain_value
from linksim.link.layout import point_key
from linksim.link.speech_scores import SCALE, SCORED_FRAMES
from linksim.link.trial import COUNTING, IMPORTANCE, SEMI_ANALYTIC
from linksim.roles.channel import SNR_NAMES

Row = dict[str, Any]
COUNT_COLUMNS = ("bits", "bit_errors", "ber", "ber_low", "ber_high", "frames", "frame_errors", "fer", "stopped_by")
EXTRA_COLUMNS = (
    *("fer_low", "fer_high", "symbols", "symbol_errors", "ser", "ber_theory", "ser_theory", "ber_matched_filter_bound"),
    *("ber_without_impairments", "ber_union_bound", "segmental_snr_db", "stoi"),
    *(*SNR_NAMES, "noise_variance", "code_rate", "told_true_channel", "aid", "note", "method"),
)
GMI_COLUMNS, GMI_SUMS = ("gmi", "gmi_low", "gmi_high"), ("gmi_sum", "gmi_squared_sum")  # Only if it is asked for.
_COMMON_SUMS = tuple(field for field in Tally._fields if field not in (*GMI_SUMS, *CODEWORD_SUMS))
# What a sweep resumes from.
STORED_KEYS = (*_COMMON_SUMS, "failed_frames", "computing_s")
UNFINISHED = "unfinished"


def main_axis(axes: Mapping[str, Sequence[Any]]) -> str | None:
    """The axis along which curves run: of those with several values, the noise level or else the first."""
    names = [axis for axis, values in axes.items() if len(values) > 1] or list(axes)
    return next((axis for axis in names if axis.rpartition(".")[2] in SNR_NAMES), names[0] if names else None)


def make_rows(
    points: Sequence[Point], facts: Sequence[Mapping[str, Row]], axes: Mapping[str, Sequence[Any]]
) -> list[Row]:
    """Rows by receiver and then by point. `facts` gives, for each point and receiver, what does not change."""
    others = [axis for axis in axes if axis != main_axis(axes)]
    curves = [point_key({axis: point.values[axis] for axis in others}) for point in points]
    rows = []
    for receiver in dict.fromkeys(name for point in points for name in point.standings):
        present = [
            (p, f[receiver], c) for p, f, c in zip(points, facts, curves, strict=True) if receiver in p.standings
        ]
        bursts = _typical_bursts([(curve, p.standings[receiver], p.trial.bits) for p, _, curve in present])
        rows += [_row(receiver, point, fixed, bursts.get(curve)) for point, fixed, curve in present]
    return rows


def standing_of(row: Row) -> Standing:
    """The counts that a stored row holds."""
    if not has_codewords(row):  # An axis may then have one of these names.
        row = row | dict.fromkeys(CODEWORD_KEYS)
    tally = Tally(*(type(zero)(row.get(field) or 0) for field, zero in Tally()._asdict().items()))
    divergence = row["note"] if row["stopped_by"] == "diverged" else ""
    failed, histograms = tuple(row["failed_frames"]), tuple(tuple(row.get(name) or ()) for name in HISTOGRAMS)
    return Standing(tally, float(row["computing_s"]), divergence, failed=failed, histograms=histograms)


def _typical_bursts(entries: list[tuple[str, Standing, int]]) -> dict[str, float]:
    """For each curve, the dispersion at its lowest BER that rests on enough bad frames."""
    usable = [
        entry for entry in entries if entry[1].tally.frame_errors >= FEW_BAD_FRAMES and not entry[1].tally.estimate_sum
    ]
    usable.sort(key=lambda entry: entry[1].tally.bit_errors / (entry[1].tally.frames * entry[2]), reverse=True)
    lowest = {curve: (standing.tally, bits) for curve, standing, bits in usable}
    return {curve: float(tally.design_effect(bits)) for curve, (tally, bits) in lowest.items()}


def _row(receiver: str, point: Point, facts: Row, typical_burst: float | None) -> Row:
    standing, bits = point.standings[receiver], point.trial.bits
    tally = standing.tally
    values = {axis: plain_value(value) for axis, value in point.values.items()}
    symbols = tally.frames * (bits // facts["symbol_bits"]) if facts.get("symbol_bits") else None
    row: Row = {"receiver": receiver, **dict.fromkeys((*values, *COUNT_COLUMNS, *EXTRA_COLUMNS)), **facts, **values}
    row |= {field: getattr(tally, field) for field in _COMMON_SUMS}
    row |= {"bits": tally.frames * bits, "stopped_by": standing.stopped_by or UNFINISHED}
    row |= {"symbols": symbols, "note": standing.divergence, "computing_s": standing.seconds}
    longest_burst, _ = row.pop("longest_burst", None), row.pop("symbol_bits", None)
    row |= {"method": facts.get("method", COUNTING), "failed_frames": list(standing.failed)}
    if not symbols or row["method"] != COUNTING:
        row["symbol_errors"] = None
    if row["method"] == SEMI_ANALYTIC:
        row |= dict.fromkeys(("ber", "ber_low", "ber_high"), point.trial.computed[receiver]) | {"symbols": None}
    elif row["method"] == IMPORTANCE:
        row |= {"bits": tally.frames * row.pop("trial_bits"), "symbols": None}
        if tally.frames:
            ber, width = tally.estimate_sum / tally.frames, float(tally.relative_half_width(bits))
            row |= {
                "ber": ber,
                "ber_low": max(ber * (1 - width), 0),
                "ber_high": min(ber * (1 + width), 1) if ber else 1.0,
            }
    elif tally.frames and not standing.divergence:
        row["ber"], row["fer"] = tally.bit_errors / row["bits"], tally.frame_errors / tally.frames
        row["ber_low"], row["ber_high"] = ber_interval(tally, bits, longest_burst, typical_burst)
        row["fer_low"], row["fer_high"] = binomial_interval(tally.frame_errors, tally.frames)
        row["ser"] = tally.symbol_errors / symbols if symbols else None
        scored = SCALE * min(tally.frames, SCORED_FRAMES)
        row["segmental_snr_db"], row["stoi"] = (
            total / scored or None for total in (tally.speech_snr_sum, tally.speech_stoi_sum)
        )
    if "most_gmi" in row:
        row |= _gmi_entries(standing, row.pop("most_gmi"))
    return row | codeword_entries(row, tally, standing.histograms)


def _gmi_entries(standing: Standing, most: int | None) -> Row:
    """`most` is the bits in a symbol, or None for a receiver that has no GMI."""
    tally = standing.tally
    values = gmi_interval(tally, most) if most and tally.frames and not standing.divergence else (None,) * 3
    return dict(zip((*GMI_COLUMNS, *GMI_SUMS), (*values, tally.gmi_sum, tally.gmi_squared_sum), strict=True))
