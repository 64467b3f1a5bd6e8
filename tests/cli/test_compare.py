import pytest

import linksim as ls
from tests.support import read_csv, reference_curve, run_command


@pytest.mark.slow
def test_compare_ranks_proakis_b_as_the_reference_curve_has_it(tmp_path):
    (target,) = (row for row in reference_curve("isi_bpsk") if (row["channel"], row["ebn0_db"]) == ("proakis-b", "8"))
    (tmp_path / "taps.csv").write_text("tap\n0.407\n0.815\n0.407\n")
    arguments = [
        "compare",
        "--channel",
        "taps.csv",
        "--modulation",
        "BPSK",
        "--target-ber",
        target["mlse_ber"],
        "--workers",
        "1",
        "--out",
        "out",
    ]
    done = run_command(*arguments, cwd=tmp_path)
    assert done.returncode == 0 and "converges in" in done.stdout, done.stderr
    rows = {row["equalizer"]: row for row in read_csv(tmp_path / "out" / "ranking.csv")}
    assert float(rows["MLSE"]["ebn0_db"]) == pytest.approx(8, abs=4.5 / 1.96 * float(rows["MLSE"]["ebn0_error_db"]))
    order = list(rows)
    assert order.index("MLSE") < order.index("MMSE-DFE") < order.index("MMSE") < order.index("none")
    assert int(rows["RLS DFE"]["symbols_to_converge"]) < int(rows["LMS DFE"]["symbols_to_converge"])
    assert rows["none"]["ebn0_db"] == "" and all(float(row["symbols_per_s"]) > 0 for row in rows.values())
    assert ls.load_experiment(tmp_path / "out" / "experiment.toml", {"ebn0_db": 8, "max_bits": 1}).run().finished
    assert "--overwrite" in run_command(*arguments, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": "proakis-x"}, "Did you mean"),
        ({"channel": [1] * 16_385}, "up to 16384"),
        ({"channel": ls.Backplane()}, "symbol_rate_hz is needed"),
        ({"channel": [1], "symbol_rate_hz": 1e9}, "a symbol apart already"),
        ({"channel": [1], "modulation": "17qam"}, "power of two"),
        ({"channel": [1], "modulation": "fsk"}, "16qam"),
        ({"channel": [1], "target_ber": 0.5}, "at most 0.1"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.compare(**arguments)
