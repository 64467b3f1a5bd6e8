"""Tables as people and instruments save them."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

import linksim as ls
from linksim.io.series import read_series
from linksim.io.taps import read_taps

VALUES = np.round(np.random.default_rng(1).normal(np.repeat([20, 23], 60), 0.3), 2)
TAPS = np.array([0.9, 0.4j, -0.2, 0.125 - 0.05j])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    with warnings.catch_warnings(action="error"):
        yield save


def rows(form):
    return "".join(form(index, value) + "\n" for index, value in enumerate(VALUES))


@pytest.mark.parametrize(
    "taps", [TAPS, TAPS[:3], np.tile(TAPS, 9), np.tile(TAPS.real, 9), TAPS * 1e-5, TAPS[:, None], np.array([1, -2, 3])]
)
@pytest.mark.parametrize("form", [str, repr, lambda taps: str(list(taps.ravel())), lambda taps: f"h = {taps.tolist()}"])
def test_taps_as_python_prints_them(saved, taps, form):
    assert read_taps(saved(form(taps), "taps.out")) == pytest.approx(taps.ravel())


@pytest.mark.parametrize(
    ("text", "taps"),
    [
        ("0,9 -0,35 0,125", [0.9, -0.35, 0.125]),
        ("0,9;1,125;2", [0.9, 1.125, 2]),
        ("1,2,3", [1, 2, 3]),
        ("0, 1, 0.5", [0, 1, 0.5]),
        ("h =\n\n   0.9000 + 0.0000i   0.0000 - 0.4000i\n", [0.9, -0.4j]),
        ("[0.9 0.4i ...\n -0.2];", [0.9, 0.4j, -0.2]),
        (",0\n0,0.9\n1,-0.35\n", [0.9, -0.35]),
        ("0,0.9\n1,-0.35\n2,0.1\n", [0.9, -0.35, 0.1]),
        ("taps,0.9,-0.35,0.1", [0.9, -0.35, 0.1]),
        ("0.5", [0.5]),
        ("[1] 0.9 -0.4\n[3] 0.2\n", [0.9, -0.4, 0.2]),
        ("h =\n\n   1.0e-03 *\n\n    0.5000\n   -2.0000\n\n>>", [0.0005, -0.002]),
        ("h =\n\n  Columns 1 through 2\n\n    0.9000   -0.4000\n\n  Column 3\n\n    0.2000\n", [0.9, -0.4, 0.2]),
        ("h <- c(0.9, -0.4, 0.2)", [0.9, -0.4, 0.2]),
        ("Out[3]: array([0.9, -0.4, 0.2])", [0.9, -0.4, 0.2]),
        ("float h[] = {0.9f, -0.4f, 0.2f};", [0.9, -0.4, 0.2]),
        ("(0.9, -0.4, 0.2)", [0.9, -0.4, 0.2]),
        ("0,1,2\n0.9,-0.4,0.2\n", [0.9, -0.4, 0.2]),
        ("0    0.9\n1   -0.4\n2    0.2\ndtype: float64\n", [0.9, -0.4, 0.2]),
    ],
)
def test_taps_as_people_type_them(saved, text, taps):
    assert read_taps(saved(text)).tolist() == taps


def test_a_list_that_numpy_shortened_is_refused(saved):
    with pytest.raises(ls.LinksimError, match="left out"):
        read_taps(saved(str(np.linspace(0, 1, 2000))))


INSTRUMENTS = {
    "Tektronix MDO": "Model,MDO4014\nFirmware Version,3.22\n\nHorizontal Units,s\nSample Interval,4e-06\n"
    "Record Length,120\nVertical Units,V\nVertical Scale,0.5\n,\n,\nLabel,\nTIME,CH2\n"
    + rows(lambda index, value: f"{index * 4e-6 - 1e-4:.4e},{value}"),
    "Tektronix TDS": rows(
        lambda index, value: (
            ["Record Length,1.2e2", "Sample Interval,4e-6", ",", "Source,CH1", ","][min(index, 4)]
            + f",,  {index * 4e-6:.9f},   {value},"
        )
    ),
    "Rigol": "X,CH1,Start,Increment,\nSequence,Volt,-1.4e-03,4.0e-06,\n" + rows(lambda i, value: f"{i + 22},{value},"),
    "Keysight": "x-axis,1\nsecond,Volt\n" + rows(lambda index, value: f"{index * 4e-6:+.3E},{value:+.4E}"),
    "units row": "Zeit;Kanal A\n(us);(V)\n\n" + rows(lambda index, value: f"{4 * index};{value}".replace(".", ",")),
    "units in names": "Time [\u00b5s]  Level [V]\n" + rows(lambda index, value: f"{4 * index:9}  {value:9}"),
    "units after names": "time_ms\tlevel\n" + rows(lambda index, value: f"{0.004 * index:.3f}\t{value}"),
    "NumPy's header": "# t/ms x\n" + rows(lambda index, value: f"{0.004 * index:.18e} {value:.18e}"),
    "no header": rows(lambda index, value: f"{4e-6 * index:.6f},{value}"),
    "stated rate": "Sample rate: 250 kHz\n" + rows(lambda index, value: f"{value}"),
    "newest first": "t (us),x\n" + rows(lambda index, value: f"{480 - 4 * index},{VALUES[-1 - index]}"),
    "notes": "t (us),x,note\n" + rows(lambda i, value: f'{4 * i},{value},"rack 2i,\n5"" high"'),
}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", INSTRUMENTS)
def test_an_instruments_export_gives_its_samples_and_rate(saved, name, encoding):
    recording = ls.open_recording(saved(INSTRUMENTS[name].replace("\n", "\r\n"), "trace.dat", encoding))
    assert recording.read().tolist() == VALUES.tolist() and recording.sample_rate_hz == 250_000
    assert recording.notes[0].startswith("Read 120 rows")


@pytest.mark.parametrize(
    ("text", "taken", "option", "other"),
    [
        ("510,298\n507,302\n" * 30, [510, 298], {"decimal": "comma"}, [510.298]),
        ("1,5\n2,25\n1,75\n", [1.5], {"delimiter": "comma"}, [1, 5]),
        ('a,b\n"9,016",x\n"8,982",y\n', [9016], {"decimal": "comma"}, [9.016]),
        ("a;b\n1.041;x\n1.002;y\n", [1.041], {"decimal": "comma"}, [1041]),
        ("0\n0.9\n0.3\n", [0.9], {"header": 0}, [0]),
    ],
)
def test_a_doubt_names_the_option_that_selects_the_other_reading(saved, text, taken, option, other):
    doubted, told = read_series(saved(text)), read_series(saved(text), **option)
    assert [values[0] for values in doubted.columns.values()] == taken
    assert "give {} = {}.".format(*next(iter(option.items()))) in doubted.notes[0]
    assert [values[0] for values in told.columns.values()] == other and not told.notes


def test_options_follow_the_name_of_a_file_of_taps(saved):
    path = saved("0\n0.9\n0.3\n")
    with pytest.warns(UserWarning, match='"a.csv:header=0"'):
        assert ls.FIR(str(path)).taps.tolist() == [0.9, 0.3]
    assert ls.FIR(f"{path}:header=0").taps.tolist() == [0, 0.9, 0.3]


def test_one_cell_at_the_end_of_a_long_file_decides_the_mark(saved):
    series = read_series(saved("name;x\n" + "a;1.250\n" * 150_000 + "a;1.250,5\n"))
    assert series.columns["x"][[0, -1]].tolist() == [1250, 1250.5] and not series.notes


@pytest.mark.parametrize(
    ("form", "step"),
    [
        *((form, 24) for form in ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y-%m-%d", "%b %d, %Y", "%d-%b-%y", "%Y%m%d")),
        *((form, 1) for form in ("%m/%d/%y %I:%M %p", "%Y-%m-%dT%H:%M:%S+01:00", "%a, %d %b %Y %H:%M:%S GMT")),
        *((form, 24 * 30.44) for form in ("%b %Y", "%Y-%m", "%m/%Y", "%B %Y", "01.%m.%Y")),
        ("%Y", 24 * 365.25),
        ("%H:%M", 0.25),
    ],
)
@pytest.mark.parametrize("is_newest_first", [False, True])
def test_a_change_is_reported_in_the_direction_of_time(saved, form, step, is_newest_first):
    dates = [f"{datetime.datetime(2003, 1, 15) + datetime.timedelta(hours=step * row):{form}}" for row in range(120)]
    frame = pd.DataFrame({"date": dates, "x": VALUES})[:: -1 if is_newest_first else 1]
    (change,) = ls.monitor(saved(frame.to_csv(index=False))).changes
    assert change["size"] == pytest.approx(3, abs=0.2) and change["index"] == (59 if is_newest_first else 60)
    assert change["time"] == (float(dates[60]) if dates[60].isdecimal() else dates[60])


def test_a_bad_cell_blocks_only_its_own_column(saved):
    path = saved("t,a,b\n" + rows(lambda index, value: f"{index},{value},{'offline' if index == 7 else value}"))
    assert ls.monitor(path, column="a").changes[0]["index"] == 60
    with pytest.warns(UserWarning, match="'b' is left out: line 9: 'offline'"):
        assert len(ls.monitor(path).changes) == 1
    with pytest.raises(ls.LinksimError, match="line 9: 'offline'"):
        ls.monitor(path, column="b")


def test_years_across_the_top_are_read_so(saved):
    frame = pd.DataFrame([VALUES, VALUES[::-1]], ["north", "south"], range(1900, 2020))
    frame.insert(0, "code", ["N", "S"])
    changes = ls.monitor(saved('"Source","a survey"\n\n' + frame.to_csv())).changes
    assert [(own["column"], own["time"], round(own["size"])) for own in changes] == [
        ("north", 1960, 3),
        ("south", 1960, -3),
    ]


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_a_workbook_reads_like_its_csv(tmp_path, ending):
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=120, freq="h"), "x": VALUES + 0.001})
    with pd.ExcelWriter(path := tmp_path / f"a.{ending}") as book:
        pd.DataFrame({"about": ["a survey"]}).to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        pd.DataFrame({"tap": [1, 0.5]}).to_excel(book, sheet_name="my taps")
    with pytest.warns(UserWarning, match="sheet 'data' is read.*variable = my taps"):
        (change,) = ls.monitor(path).changes
    assert (change["time"], change["mean_before"]) == ("2024-01-03 12:00:00", pytest.approx(frame.x[:60].mean()))
    assert read_taps(f"{path}:my taps").tolist() == [1, 0.5]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ls.LinksimError, match="damaged"):
        ls.monitor(path)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.slow
def test_a_row_of_several_megabytes_is_read_in_pieces(saved, separator, kind):
    samples = np.random.default_rng(2).normal(size=120_000).view(kind)
    text = separator.join(f"{own.real!s} + {abs(own.imag)!s}i" if kind is complex else str(own) for own in samples)
    read = ls.open_recording(saved(text + "\n")).read()
    assert np.array_equal(read.real, samples.real) and np.array_equal(read.imag, np.abs(samples.imag))


def test_uneven_times_are_reported(saved):
    with pytest.warns(UserWarning, match="uneven"):
        ls.open_recording(saved("t,x\n" + rows(lambda index, value: f"{index + 30 * (index > 50)},{value}")))


@pytest.mark.parametrize("time", ["", "n/a"])
def test_a_missing_time_leaves_the_rate_alone(saved, time):
    text = "t,x\n-,-\n" + rows(lambda index, value: f"{index / 8 if index % 50 else time},{value}")
    recording = ls.open_recording(saved(text))
    assert recording.sample_rate_hz == 8 and recording.read().tolist() == VALUES.tolist()


def test_a_spoilt_first_row_is_not_silently_taken_for_a_heading(saved):
    with pytest.warns(UserWarning, match="Line 2, 'about 0.9', is no data"):
        read_taps(saved("tap\nabout 0.9\n-0.35\n0.1\n"))


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("Sample Rate: 48 000 Hz", 48_000),
        ("dt = 1/8000", 8000),
        ("fs = 44,1 kHz", 44_100),
        ("; Sample Rate 8000", 8000),
        ("# fs = 2*10^6", None),
    ],
)
def test_a_stated_rate_is_read_whole_or_not_at_all(saved, line, rate):
    recording = ls.open_recording(saved(f"{line}\n0,126\n-0,132\n0,64\n"))
    assert (recording.sample_rate_hz, recording.read().tolist()) == (rate, [0.126, -0.132, 0.64])


@pytest.mark.parametrize(("name", "start"), [("timeMs", 0), ("timestamp", 1_700_000_000_000)])
def test_times_in_milliseconds(saved, name, start):
    text = f"{name},v\n" + rows(lambda index, value: f"{start + 10 * index},{value}")
    assert ls.open_recording(saved(text)).sample_rate_hz == 100


def test_a_log_that_is_cut_in_its_last_row(saved):
    path = saved("t,v\n" + rows(lambda index, value: f"{index / 8},{value}") + "15.")
    with pytest.raises(ls.LinksimError, match=r"line 122.*cut short.*allow_truncated"):
        ls.open_recording(path)
    assert ls.open_recording(path, allow_truncated=True).read().tolist() == VALUES.tolist()


def test_several_sensors_in_one_column_are_reported(saved):
    text = "date,sensor,x\n" + rows(lambda index, value: f"{1900 + index // 2}-01-01,{'AB'[index % 2]},{value}")
    assert "several rows" in read_series(saved(text)).notes[0]


@pytest.mark.parametrize(("text", "words"), [("n,h (dB)\n0,0\n1,-3\n2,-10", "in dB"), ("f(0.9, -0.4, 0.2)", "not a")])
def test_what_only_looks_like_taps_is_refused(saved, text, words):
    with pytest.raises(ls.LinksimError, match=words):
        read_taps(saved(text))
