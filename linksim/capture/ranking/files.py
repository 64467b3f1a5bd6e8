"""What `equalize` leaves in its folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from linksim.io.atomic import remove, replacing, write_or_stand_in
from linksim.io.csv_writing import write_csv

FORMAT_VERSION = 1
COLUMNS = (
    "equalizer",
    "bits",
    "bit_errors",
    "ber",
    "ber_low",
    "ber_high",
    "snr_db",
    "nmse_db",
    "gmi",
    "multiplications",
    "settings",
    "remark",
)
FILES = ("ranking.csv", "equalization.json", "report.html", "symbols.npy", "bits.txt", "experiment.toml")


def write_files(
    folder: Path,
    summary: dict[str, Any],
    symbols: np.ndarray,
    bits: np.ndarray | None,
    experiment: dict[str, Any] | None,
) -> None:
    """All but the report. A file that this run has nothing for is removed, so that no old one passes for new."""
    write_csv(folder / "ranking.csv", COLUMNS, summary["rows"])
    write_or_stand_in(folder / "equalization.json", json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")
    with replacing(folder / "symbols.npy") as file:
        np.save(file, symbols)
    contents = {
        "bits.txt": None if bits is None else (bits + ord("0")).tobytes(),
        "experiment.toml": None if experiment is None else tomli_w.dumps(experiment).encode(),
    }
    for name, data in contents.items():
        if data is None:
            remove(folder / name)
        else:
            write_or_stand_in(folder / name, data)
