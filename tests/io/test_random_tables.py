"""Random tables, written by pandas, NumPy and csv in random dialects, read back right or with a warning."""

import csv
import os

import numpy as np
import pandas as pd
import pytest

import linksim as ls
from linksim.io.series import read_series

COUNT = int(os.environ.get("LINKSIM_HUNT", "250"))


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def random_signals(random):
    length, columns = pick(random, 12, 40, 200, 1500), []
    for _ in range(pick(random, 1, 1, 2, 3, 5)):
        scale, digits = pick(random, 0.01, 1, 30, 500, 1e4, 1e7), pick(random, 0, 1, 2, 3, 3, 6, 17)
        values = np.round(scale * random.normal(pick(random, 0, 2, 20), 1, length), digits if scale >= 1 else 6) + 0.0
        columns.append(values.astype(int) if digits == 0 and scale >= 1 else values)
    return columns


def by_pandas(random, columns, path):
    frame = pd.DataFrame(dict(enumerate(columns)))
    is_named, index = random.random() < 0.7, pick(random, None, None, "range", "dates", "seconds")
    if is_named:
        frame.columns = ["level", "Temp (C)", "a, b", "x2", "gr\u00f6\u00dfe"][: len(columns)]
        if random.random() < 0.2:
            frame["note"] = random.choice(["ok", "rack 2i", "1; 2, 3 x", 'a "b"'], len(frame))
    if index == "dates":
        frame.index = pd.date_range("2024-01-20", periods=len(frame), freq=pick(random, "D", "h"))
    elif index == "seconds":
        frame.index = pd.Index(np.arange(len(frame)) / 8, name="time")
    header = random.random() < 0.8 or index == "seconds"
    if header and index and random.random() < 0.3:
        frame.iloc[:, 0] = frame.iloc[:, 0].mask((np.arange(len(frame)) % 17 == 5) & (columns[0].dtype == float))
        columns[0] = frame.iloc[:, 0].to_numpy()
    frame.to_csv(
        path,
        sep=pick(random, ",", ",", ";", "\t", "|", " "),
        decimal=pick(random, ".", ".", ","),
        index=index is not None,
        header=header,
        na_rep=pick(random, "", "NaN", "#N/A"),
        quoting=pick(random, csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC),
        date_format=pick(random, None, "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"),
        lineterminator=pick(random, "\n", "\r\n"),
        encoding=pick(random, "utf-8", "utf-8-sig", "utf-16", "cp1252"),
    )


def by_numpy(random, columns, path):
    delimiter = pick(random, " ", ",", ", ", "\t", ";")
    header = pick(random, "", delimiter.join("abcde"[: len(columns)]))
    form = pick(random, "%.18e", "%.17g", "%25.17g", "%s")
    np.savetxt(path, np.column_stack(columns), form, delimiter, header=header, comments=pick(random, "# ", ""))


def by_csv(random, columns, path):
    """As a spreadsheet shows numbers, with marks between the thousands."""
    delimiter = pick(random, ",", ";", "\t")
    marks = pick(random, (",", "."), ("", "."), ("", ","), ("'", "."), ("\u00a0", ","), (".", ","))
    # Only semicolons hint that 1.234 is German, where no other number does.
    marks = ("", ",") if marks[0] == "." and (delimiter != ";" or len(columns) == 1) else marks
    spelling = str.maketrans({",": marks[0], ".": marks[1]})
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows(pick(random, [], [["Report 7"], []]))
        writer.writerows(pick(random, [], [["alpha", "beta", "gamma", "delta", "eta"][: len(columns)]]))
        for row in zip(*(own.tolist() for own in columns), strict=True):
            writer.writerow(f"{value:,}".translate(spelling) for value in row)


@pytest.mark.slow
@pytest.mark.parametrize("write", [by_pandas, by_numpy, by_csv])
def test_no_table_is_silently_misread(tmp_path, write):
    outcomes = {"right": [], "warned": [], "refused": [], "wrong": []}
    for seed in range(COUNT):
        random = np.random.default_rng(seed)
        columns = random_signals(random)
        write(random, columns, path := tmp_path / f"{seed}.csv")
        try:
            series = read_series(path)
        except ls.LinksimError:
            outcomes["refused"].append(seed)
            continue
        read = list(series.columns.values())
        is_right = len(read) == len(columns) and all(
            len(own) == len(true) and np.allclose(own, true, 1e-12, 0, equal_nan=True)
            for own, true in zip(read, columns, strict=True)
        )
        is_warned = any(" If " in note for note in series.notes)
        outcomes["right" if is_right else "warned" if is_warned else "wrong"].append(seed)
    print({name: seeds[:12] if name != "right" else len(seeds) for name, seeds in outcomes.items()})
    assert not outcomes["wrong"] and not outcomes["refused"]
    assert len(outcomes["right"]) > 0.95 * COUNT
