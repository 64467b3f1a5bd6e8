"""The results of a sweep, and their files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located, match_name
from linksim.experiment.codeword_rows import CODEWORD_COLUMNS, few_codewords_notes, has_codewords, histogram_rows
from linksim.experiment.rows import COUNT_COLUMNS, EXTRA_COLUMNS, GMI_COLUMNS, STORED_KEYS, UNFINISHED, Row
from linksim.experiment.target import required_rows
from linksim.io.atomic import newest, write_or_stand_in
from linksim.io.csv_writing import write_csv
from linksim.io.text import read_text

FORMAT = "linksim results"
FORMAT_VERSION = 2
RECORD_FILE = "results.json"
OUTPUT_FILES = (
    "results.csv",
    "ber.png",
    "report.html",
    "required.csv",
    "required.png",
    "gmi.png",
    "cer.png",
    "histograms.csv",
    "histograms.png",
)
_LIMIT_BYTES = 1 << 29
_REQUIRED = {
    "experiment": dict,
    "identity": dict,
    "axes": list,
    "rows": list,
    "set_aside": list,
    "versions": dict,
    "evidence": dict,
    "superseded": list,
    "diagnosis": list,
}


class Results:
    """The error rates that a sweep measured, with one row for each receiver and point.

    It prints as a table, and shows as a plot and a table in Jupyter. `results["name"]` gives one receiver's columns as
    arrays (points,), and `pandas.DataFrame(results.rows)` gives a data frame. `plot` draws the curves, and `save`
    writes them to a folder, from which `load_results` reads them again. Read `notes` before you trust a curve.

    Each row has `receiver`, a column for each axis, and these among others:

    - `bits`, `bit_errors` and `ber`: the payload bits that were sent, the wrong ones, and their ratio.
    - `ber_low` and `ber_high`: the 95% confidence interval of the BER.
    - `frames`, `frame_errors`, `fer`, `fer_low` and `fer_high`: the same for frames. One wrong bit makes a frame error.
    - `symbols`, `symbol_errors` and `ser`: the same for symbols, if the bits go straight into a modulator.
    - `codewords`, `codeword_errors`, `cer`, `cer_low` and `cer_high`: the same for the outermost block code's words.
    - `pre_fec_ber`, and in `rows` the histograms `burst_lengths` and `wrong_symbols`: the errors that its decoder gets.
    - `gmi`, `gmi_low` and `gmi_high`: with `gmi=True`, the generalized mutual information in bits per symbol.
    - `stopped_by`: the `Stop` rule that ended the point, or "diverged" or "unfinished".
    - `ber_theory` and `ser_theory`: the theoretical rates, where linksim knows them.
    - `told_true_channel`: whether the receiver had perfect channel knowledge.
    - `method`: whether the BER was counted or computed; see `sweep`.

    A value that does not exist is None in `rows`.

    >>> results = ls.sweep(ls.Link(ls.PSK(4)), ebn0_db=[0, 4], seed=1)
    >>> results["demapper"]["ber"].round(2)
    array([0.08, 0.01])
    >>> results.rows[0]["stopped_by"]
    'precision'
    """

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record
        self._analyze: Callable[[], Any] | None = None  # It takes time, so it waits until a report is wanted.
        self._diagnose: Callable[[], list[str]] | None = None  # Likewise, until the notes are.

    def __getstate__(self) -> dict[str, Any]:
        self._diagnosis()
        return {"_record": self._record, "_analyze": None}

    def _diagnosis(self) -> list[str]:
        if diagnose := vars(self).pop("_diagnose", None):
            self._record["diagnosis"] = diagnose()
        return self._record.get("diagnosis", [])

    @property
    def name(self) -> str:
        """The experiment's name."""
        return self.experiment["name"]

    @property
    def experiment(self) -> dict[str, Any]:
        """The experiment in the shape of an experiment file, with every default filled in."""
        return self._record["experiment"]

    @property
    def rows(self) -> list[Row]:
        """The table, as one dictionary for each row. None stands where a value does not exist."""
        return self._record["rows"]

    @property
    def axes(self) -> list[str]:
        """The names of the swept columns."""
        return self._record["axes"]

    @property
    def receivers(self) -> list[str]:
        """The receivers' names."""
        return list(dict.fromkeys(row["receiver"] for row in self.rows))

    @property
    def notes(self) -> list[str]:
        """What a reader of the curves should know, such as why a receiver fails, and what fixes it."""
        diverged = {row["receiver"]: row["note"] for row in self.rows if row["stopped_by"] == "diverged"}
        unfinished = [] if self.finished else ["The sweep is unfinished; run it again to go on."]
        aided = {row["receiver"]: row["aid"] for row in self.rows if row["aid"]}
        return [
            *self._record["notes"],
            *self._diagnosis(),
            *self._record.get("superseded", ()),
            *(f"Receiver '{name}' is aided: {aid}." for name, aid in aided.items()),
            *(f"Receiver '{name}': {note}." for name, note in diverged.items()),
            *few_codewords_notes(self.rows),
            *unfinished,
        ]

    @property
    def required(self) -> list[Row]:
        """With a `target_ber`: for each receiver and setting, the `ebn0_db` that reaches it, and its 95% interval.

        They are None where the search's limits did not hold it, and then `note` says so.
        """
        target = self.experiment.get("target_ber")
        return required_rows(self.rows, self.axes, target) if target else []

    @property
    def finished(self) -> bool:
        """Whether every point has stopped."""
        return all(row["stopped_by"] != UNFINISHED for row in self.rows)

    def __getitem__(self, receiver: str) -> dict[str, np.ndarray]:
        """One receiver's columns. A rate that does not exist, as after divergence, is NaN; `stopped_by` says why."""
        receiver = match_name("receiver", receiver, self.receivers)
        rows = [row for row in self.rows if row["receiver"] == receiver]
        return {column: _as_array([row.get(column) for row in rows]) for column in self._columns[1:]}

    def plot(self, path: str | Path | None = None, *, rate: str = "ber", ax: Any = None) -> Any:
        """Draw a rate against the swept axis, and return the figure.

        `rate` is "ber", "ser", "fer", "cer", "pre_fec_ber", "gmi", "segmental_snr_db", "stoi" or "required". With a
        block code, "burst_lengths" and "wrong_symbols" draw the histograms of the errors before its decoder.

        It goes on the Matplotlib axes `ax`, and is saved to `path`, if those are given.
        """
        from linksim.view.rates import plot_rates

        return plot_rates(self, path, rate, ax)

    def save(self, out: str | Path, *, overwrite: bool = False) -> None:
        """Write results.csv, results.json, ber.png and report.html to the folder `out`; over others, only if asked."""
        from linksim.experiment.folder import save_results

        save_results(self, Path(out), overwrite)

    def __repr__(self) -> str:
        from linksim.view.table import results_text

        return results_text(self)

    def _repr_html_(self) -> str:
        from linksim.view.report import results_html

        return results_html(self)

    @property
    def _columns(self) -> list[str]:
        words = CODEWORD_COLUMNS if any(map(has_codewords, self.rows)) else ()
        return list(dict.fromkeys([*self._common_columns, *words]))

    @property
    def _common_columns(self) -> list[str]:
        """Those that every row has."""
        gmi = GMI_COLUMNS if self.experiment.get("gmi") else ()
        return list(dict.fromkeys(["receiver", *self.axes, *COUNT_COLUMNS, *EXTRA_COLUMNS, *gmi]))

    def _write_record(self, folder: Path, is_urgent: bool = False) -> None:
        """One line for each key and each row: quick to write, and still readable."""

        def text(key: str, value: Any) -> str:
            if key == "rows":
                return "[\n" + ",\n".join(json.dumps(row, allow_nan=False) for row in value) + "\n]"
            return json.dumps(value, allow_nan=False)

        entries = (f'"{key}": {text(key, value)}' for key, value in self._record.items())
        write_or_stand_in(folder / RECORD_FILE, ("{\n" + ",\n".join(entries) + "\n}\n").encode(), is_urgent)

    def _write_csv(self, folder: Path) -> None:
        write_csv(folder / "results.csv", self._columns, (dict.fromkeys(CODEWORD_COLUMNS) | row for row in self.rows))
        if histograms := histogram_rows(self.rows, self.axes):
            write_csv(folder / "histograms.csv", list(histograms[0]), histograms)
        if required := self.required:
            write_csv(folder / "required.csv", list(required[0]), required)


def load_results(path: str | Path) -> Results:
    """Read the results that a sweep saved.

    `path` is their folder, or its results.json. None of the experiment's code is run.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ls.sweep(ls.Link(ls.PSK(2)), ebn0_db=[0]).save(folder)
    ...     ls.load_results(folder).receivers
    ['demapper']
    """
    path = Path(path)
    if path.is_dir() or path.name in OUTPUT_FILES:
        path = newest((path if path.is_dir() else path.parent) / RECORD_FILE)
    with located(str(path)):
        try:
            record = json.loads(read_text(path, _LIMIT_BYTES))
        except (json.JSONDecodeError, RecursionError) as error:
            raise LinksimError(f"the file is damaged ({error}); restore it from a copy") from None
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise LinksimError("this is no linksim results file; name the folder that a sweep wrote")
        if record.get("format_version") == 1:  # Format 1 does not record which code counted its rows.
            record |= {"format_version": 2, "evidence": {}, "superseded": [], "diagnosis": []}
        if record.get("format_version") != FORMAT_VERSION:
            raise LinksimError(
                f"it has format version {record.get('format_version')}, from a later linksim; upgrade to read it"
            )
        results = Results(record)
        whole = all(isinstance(record.get(key), kind) for key, kind in _REQUIRED.items()) and all(
            isinstance(row, dict) and row.keys() >= {*results._common_columns, *STORED_KEYS}
            for row in record["rows"] + record["set_aside"]
        )
        if not whole:
            raise LinksimError("the file is damaged (parts are missing); restore it from a copy")
    return results


def _as_array(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, list | dict) for value in values):
        return np.fromiter(values, object, len(values))
    return np.array([np.nan if value is None else value for value in values])


def told_receivers(results: Results) -> set[str]:
    """The receivers that had perfect channel knowledge."""
    return {row["receiver"] for row in results.rows if row["told_true_channel"]}


def stored_record(results: Results) -> dict[str, Any]:
    """What results.json holds."""
    return results._record
