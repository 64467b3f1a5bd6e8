"""The tables of `wireline`."""

from typing import Any

from linksim.view.report import lines_text

Data = dict[str, Any]
BUDGET_NAMES = {
    "isi": "residual ISI",
    "crosstalk": "crosstalk",
    "dual_dirac_jitter": "dual-Dirac jitter",
    "random_jitter": "random jitter",
    "transmitter": "transmitter noise",
    "receiver": "receiver noise",
}
DISCLAIMER = "The margin follows the method of IEEE 802.3 Annex 93A. It is no test of compliance."
_LOWEST_RATE = 1e-30


def title_of(summary: Data) -> str:
    name = summary["channel"] if len(summary["rows"]) == 1 else f"{len(summary['rows'])} channels"
    return f"{name}, {summary['modulation']} at {summary['symbol_rate_hz'] / 1e9:.8g} GBd"


def _rate(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.2e}" if value >= _LOWEST_RATE else f"below {_LOWEST_RATE:g}"


def _eye(row: Data) -> str:
    return f"{1e3 * row['eye_height_v']:.3g} mV by {row['eye_width_ui']:.2f} UI" if row["eye_open"] else "closed"


def _taps(taps: list[float]) -> str:
    return ", ".join(f"{round(tap, 3) + 0.0:g}" for tap in taps) if taps else "none"


def _margin(row: Data) -> str:
    cases = [f"{own['margin_db']:.2f} dB with {own['package_mm'] or 0:g} mm" for own in row["packages"]]
    if len(cases) > 1:
        return f"{row['margin_db']:.2f} dB, the worst of the packages ({', '.join(cases)})"
    package = "no package" if row["package_mm"] is None else f"packages of {row['package_mm']:g} mm"
    return f"{row['margin_db']:.2f} dB, with {package}"


def channel_lines(row: Data, summary: Data) -> list[tuple[str, str]]:
    """One channel's figures, each with its title."""
    settings, budget = summary["settings"], row["noise_budget_v"]
    low = f", and {row['ctle_low_db']:g} dB in its low-frequency stage" if row["ctle_low_db"] else ""
    parts = ", ".join(f"{name} {1e3 * budget[key]:.2g}" for key, name in BUDGET_NAMES.items())
    lines = [
        ("Loss at Nyquist", f"{row['loss_at_nyquist_db']:.2f} dB"),
        ("Aggressors", f"{len(summary['fext'])} far-end, {len(summary['next'])} near-end"),
        ("Margin", _margin(row)),
        (f"Eye at {settings['target_error_ratio']:g}", _eye(row)),
        ("BER before FEC", f"{_rate(row['ber'])} ({_rate(row['ber_without_propagation'])} without error propagation)"),
    ]
    if row["ber_after_fec"] is not None:
        after = f"{_rate(row['ber_after_fec'])} (codeword error ratio {_rate(row['codeword_error_ratio'])})"
        lines.append((f"BER after {settings['fec'].upper()}", after))
    return [
        *lines,
        ("Transmit FFE", _taps(row["tx_ffe"])),
        ("CTLE", f"{row['ctle_db']:g} dB at DC{low}"),
        ("Receive FFE", _taps(row["rx_ffe"]) if len(row["rx_ffe"]) > 1 else "none"),
        ("DFE", _taps(row["dfe"])),
        ("Cursor", f"{1e3 * row['cursor_v']:.3g} mV (unequalized peak {1e3 * row['unequalized_peak_v']:.3g} mV)"),
        ("Noise, mV RMS", f"{1e3 * budget['total']:.3g} ({parts})"),
    ]


def ranking_cells(summary: Data) -> list[list[str]]:
    """The heading and a row for each channel."""
    cells = [["channel", "margin dB", "loss dB", "eye", "BER", "after FEC"]]
    for row in summary["rows"]:
        decibels = [f"{row[key]:.2f}" for key in ("margin_db", "loss_at_nyquist_db")]
        cells.append([row["channel"], *decibels, _eye(row), _rate(row["ber"]), _rate(row["ber_after_fec"])])
    return [line[:-1] for line in cells] if summary["ber_after_fec"] is None else cells


def wireline_text(summary: Data) -> str:
    """What printing the result shows."""
    lines = [title_of(summary)]
    if len(summary["rows"]) > 1:
        cells = ranking_cells(summary)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines += ["  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for name, *rest in cells]
        lines += ["", f"The best is {summary['channel']}"]
    return "\n".join([*lines, lines_text(channel_lines(summary, summary)), "", *summary["notes"], DISCLAIMER])
