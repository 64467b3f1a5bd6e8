"""The ordinary files of ../shared/cases, each against the value that its README gives."""

import numpy as np
import pytest

import linksim as ls
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def case(name):
    return shared_file(f"cases/{name}")


@pytest.mark.parametrize(
    ("name", "factor"), [("numpy_printed_taps.txt", 1 + 1j), ("pandas_taps.csv", 1), ("comma_taps.txt", [1, -1, 1])]
)
def test_taps(name, factor):
    assert ls.FIR(case(name)).taps.tolist() == (np.array([0.9, -0.35, 0.125]) * factor).tolist()


@pytest.mark.parametrize(
    ("name", "index", "before", "after"),
    [
        ("two_integer_columns.csv", 100, 300, 500),
        ("german_thousands.csv", 100, 900, 1035),
        ("german_decimals.csv", 100, 20, 23),
        ("quoted_thousands.csv", 100, 9010, 10340),
        ("dead_sensor.csv", 100, 20, 23),
        ("pandas_series.csv", 100, 20, 23),
        ("text_cell.csv", 100, 20, 23),
        ("newest_first.csv", 49, 100, 50),
    ],
)
def test_series(name, index, before, after):
    found = ls.monitor(case(name))
    (change,) = found.changes
    assert [change["index"], change["mean_before"], change["mean_after"]] == pytest.approx(
        [index, before, after], 0.005
    )
    assert ("of a, b." in str(found)) == (name == "dead_sensor.csv")


@pytest.mark.parametrize(
    ("name", "length", "rate", "is_complex"),
    [
        ("table.xlsx", 200, 1, False),
        ("units_row.csv", 200, 8000, False),
        ("microseconds.csv", 200, 8e6, False),
        ("scope_side_header.csv", 200, 1e6, False),
        ("scope_increment.csv", 200, 1e6, False),
        ("struct.mat", 88_200, 44_100, True),
        ("time_column.mat", 88_200, 44_100, False),
        ("stale_header.wav", 88_200, 44_100, False),
        ("zero_header.wav", 88_200, 44_100, False),
        ("no_length.mp3", pytest.approx(88_200, abs=2304), 44_100, False),  # An encoder adds up to two frames.
    ],
)
def test_recordings(name, length, rate, is_complex):
    recording = ls.open_recording(case(name))
    assert (len(recording.read()), recording.sample_rate_hz, recording.is_complex) == (length, rate, is_complex)


@pytest.mark.parametrize("name", ["cut_short_rf64.wav", "cut_short.ogg"])
def test_cut_sound(name):
    with pytest.raises(ls.LinksimError, match="cut short"):
        ls.open_recording(case(name))
    with pytest.warns(UserWarning, match="cut short"):
        ls.read_speech(case(name))
