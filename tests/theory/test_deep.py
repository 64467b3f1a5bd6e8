import itertools

import numpy as np
import pytest
from scipy import optimize, special

import linksim as ls
from linksim.theory.deep.tails import tail_probability
from tests.support import SIGMAS, assert_ber, one_row, run_command, standard_error

pytestmark = pytest.mark.slow
PROAKIS_B = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.MLSE())


def deep_row(link, method, **axes):
    return ls.sweep(link, method=method, seed=1, workers=1, **axes).rows[0]


def deviation(row):
    return (row["ber_high"] - row["ber_low"]) / 2 / 1.96


@pytest.mark.parametrize("distance", [-0.5, 0.3, 1.2, 2.5])
def test_the_tail_equals_a_sum_over_all_patterns(distance):
    taps = np.array([0.4, -0.25, 0.1, 0.05, 0.02, 0.2])
    exact = np.mean([special.ndtr((taps @ signs - distance) / 0.1) for signs in itertools.product((1, -1), repeat=6)])
    assert tail_probability(distance, 0.1, np.outer(taps, [1, -1])) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PSK(4), ls.PSK(8), ls.PAM(4), ls.QAM(64)], ids=repr)
def test_the_semi_analytic_rate_in_white_noise_is_that_of_theory(modulator):
    for level in (14, 20):
        row = deep_row(ls.Link(modulator), "semi_analytic", ebn0_db=level)
        assert row["ber"] == pytest.approx(ls.theory_ber(modulator, level), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "link",
    [
        ls.Link(ls.PSK(2), ls.FIR("proakis-a") >> ls.AWGN(), ls.MMSE(31)),
        ls.Link(ls.QAM(16), ls.FIR([0.9, 0.4j, -0.2]) >> ls.AWGN(), ls.ZeroForcing(7), training=30),
        ls.Link(ls.PAM(4), ls.FIR([1, 0.3j]) >> ls.AWGN(), ls.MMSE(5)),
        ls.Link(ls.PSK(4), ls.FIR([1, 0.4]) >> ls.AWGN()),
        ls.Link(ls.PSK(4) >> ls.Pulse("rrc", 4) >> ls.Upconvert(), ls.FIR([1, 0, 0, 0, 0.5]) >> ls.AWGN(), ls.MMSE(9)),
        ls.Link(ls.PSK(2), ls.AWGN(snr_db=12) >> ls.FIR([1, 0.5]) >> ls.AWGN(), ls.MMSE(9)),
    ],
    ids=range(6),
)
def test_the_semi_analytic_rate_agrees_with_counting(link):
    assert_ber(one_row(link, 4e6, ebn0_db=8), deep_row(link, "semi_analytic", ebn0_db=8)["ber"])


def test_mmse_on_proakis_a_near_1e_12_equals_a_sum_over_its_largest_interferers():
    taps, link = ls.FIR("proakis-a").taps, ls.Link(ls.PSK(2), ls.FIR("proakis-a") >> ls.AWGN(), ls.MMSE(31))
    row, variance = deep_row(link, "semi_analytic", ebn0_db=16.5), taps @ taps / 2 / 10**1.65
    weights = ls.MMSE(31).tell(taps=taps, noise_variance=variance, constellation=ls.PSK(2)).weights
    main, *others = np.sort(abs(np.convolve(taps, weights)))[::-1]
    margins = main + np.array(list(itertools.product((1, -1), repeat=14))) @ others[:14]
    expected = special.ndtr(-margins / np.sqrt(variance * weights @ weights + np.sum(np.square(others[14:])))).mean()
    assert 1e-13 < row["ber"] < 1e-11 and row["ber"] == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("link", "level"),
    [
        (PROAKIS_B, 12),
        (ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE(), training=20), 15),
        (ls.Link(ls.QAM(16), ls.FIR([0.6, 0.8j]) >> ls.AWGN(), ls.MLSE()), 13),
        (ls.Link(ls.Convolutional() >> ls.PSK(4)), 4),
        (ls.Link(ls.Convolutional(["7", "5"], puncture="1110") >> ls.PSK(2)), 5.5),
        (ls.Link(ls.Convolutional(["7", "5"], "7") >> ls.PSK(2)), 5),
    ],
    ids=range(6),
)
def test_importance_sampling_agrees_with_counting(link, level):
    counted, sampled = one_row(link, 6e7, ebn0_db=level), deep_row(link, "importance_sampling", ebn0_db=level)
    print(counted["ber"], counted["bit_errors"], sampled["ber"], sampled["computing_s"])
    assert abs(counted["ber"] - sampled["ber"]) < SIGMAS * np.hypot(standard_error(counted), deviation(sampled))


def test_importance_sampling_meets_the_union_bounds_where_they_are_tight():
    coded = deep_row(ls.Link(ls.Convolutional() >> ls.PSK(2)), "importance_sampling", ebn0_db=7.5)
    assert abs(coded["ber"] - coded["ber_union_bound"]) < SIGMAS * deviation(coded) < 0.1 * coded["ber"]
    row, taps = deep_row(PROAKIS_B, "importance_sampling", ebn0_db=15.7), ls.FIR("proakis-b").taps
    sigma, bound = np.sqrt(taps @ taps / 2 / 10**1.57), 0
    for length in range(1, 25):  # Forney's bound over the alternating errors, which lie at the least distance.
        distance = np.linalg.norm(np.convolve(taps, 2 * (-1) ** np.arange(length)))
        bound += 2 * length * 0.5**length * special.ndtr(-distance / 2 / sigma)
    print(row["ber"], bound, row["computing_s"])
    assert abs(row["ber"] - bound) < SIGMAS * deviation(row) < 0.1 * row["ber"] < 3e-13


def test_the_intervals_of_importance_sampling_cover():
    link = ls.Link(ls.Convolutional(["7", "5"]) >> ls.PSK(2))
    rows = [ls.sweep(link, method="auto", seed=seed, ebn0_db=10, workers=1).rows[0] for seed in range(60)]
    assert sum(row["ber_low"] < row["ber_union_bound"] < row["ber_high"] for row in rows) >= 50  # 57 +- 1.7 are due.


def test_auto_says_which_method_made_each_point_and_resumes(tmp_path):
    link = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), {"a": ls.MMSE(), "b": ls.MLSE(), "c": ls.MMSEDFE()})
    settings = {"method": "auto", "ebn0_db": [6, 16], "report": {"views": []}, "workers": 1}
    ls.sweep(link, stop={"max_bits": 1e5}, out=tmp_path, **settings)
    resumed, whole = (ls.sweep(link, stop={"max_bits": 3e5}, out=out, **settings) for out in (tmp_path, None))
    assert [row["ber"] for row in resumed.rows] == [row["ber"] for row in whole.rows]
    assert [row["method"][0] for row in ls.load_results(tmp_path).rows] == list("sscics")
    assert "importance_sampling" in (tmp_path / "results.csv").read_text()
    assert {"semi-analytic", "importance sampling"} < {
        text.get_text() for text in whole.plot().axes[0].get_legend().texts
    }
    with pytest.raises(ls.LinksimError, match="differs in method"):
        ls.sweep(link, out=tmp_path, **settings | {"method": "counting"})


@pytest.mark.parametrize(
    ("method", "link", "reason"),
    [
        ("semi_analytic", PROAKIS_B, "mlse is no fixed linear filter"),
        ("semi_analytic", ls.Link(ls.PSK(2), ls.Fading() >> ls.AWGN()), "fading is no fixed"),
        ("semi_analytic", ls.Link(ls.Hamming() >> ls.PSK(2)), "uncoded"),
        ("semi_analytic", ls.Link(ls.PSK(2), None, ls.MMSE(channel="estimated"), training=50), "mmse changes"),
        ("semi_analytic", ls.Link(ls.PSK(64)), "below a BER of 0.01"),
        (
            "importance_sampling",
            ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.MLSE(channel_length=2)),
            "a part of",
        ),
        (
            "importance_sampling",
            ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.MLSE(depth=3)),
            "a depth below 32",
        ),
        ("importance_sampling", ls.Link(ls.Convolutional() >> ls.PSK(2), None, ls.ViterbiDecoder(depth=8)), "depth"),
        ("importance_sampling", ls.Link(ls.Convolutional(["7", "5"], length=8) >> ls.PSK(2)), "under 150 bits"),
        ("importance_sampling", ls.Link(ls.PSK(2)), "it needs mlse"),
        ("importance_sampling", ls.Link(ls.PSK(2), ls.Fading([0, 1]) >> ls.AWGN(), ls.MLSE()), "a fixed channel"),
        ("importance_sampling", ls.Link(ls.Convolutional() >> ls.QAM(16)), "BPSK or QPSK"),
    ],
)
def test_a_link_that_does_not_fit_is_refused_with_the_reason(method, link, reason):
    with pytest.raises(ls.LinksimError, match=f"does not fit .*{reason}"):
        deep_row(link, method, ebn0_db=10)


@pytest.mark.parametrize(("method", "target"), [("counting", 1e-3), ("semi_analytic", 1e-12)])
def test_the_search_finds_the_level_of_theory(method, target, tmp_path):
    settings = {"order": [4, 16, 64], "target_ber": target, "method": method, "out": tmp_path, "report": {"views": []}}
    results = ls.sweep(ls.Link(ls.QAM(4)), **settings)
    for row in results.required:
        exact = optimize.brentq(lambda level: ls.theory_ber(ls.QAM(row["order"]), level) / target - 1, 0, 30)  # noqa: B023
        width = (row["ebn0_db_high"] - row["ebn0_db_low"]) / 2
        assert abs(row["ebn0_db"] - exact) < SIGMAS * width / 1.96 and width < 0.2
    assert ls.sweep(ls.Link(ls.QAM(4)), **settings).rows == results.rows  # Nothing is counted twice.
    assert len(results.required) == 3 and (tmp_path / "required.csv").exists() and (tmp_path / "required.png").exists()


def test_an_error_floor_is_reported_as_not_reached():
    (row,) = ls.sweep(ls.Link(ls.PSK(2), ls.FIR([1, 0.6, 0.6]) >> ls.AWGN()), target_ber=1e-2).required
    assert row["ebn0_db"] is None and row["note"] == "not reached by 40 dB"


def test_replayed_frames_have_the_errors_that_were_counted(tmp_path):
    link = ls.Link(ls.PSK(4), ls.FIR([1, 0.4j]) >> ls.AWGN(), ls.DFE(5, 1, "lms"), training=300, bits=500)
    experiment = ls.Experiment(link, {"ebn0_db": 9.5}, stop={"frame_errors": 8}, seed=3)
    (row,) = experiment.run().rows
    replays = [experiment.replay(row, frame) for frame in row["failed_frames"]]
    assert sum(wires["errors"].sum() for wires in replays) == row["bit_errors"] and "awgn" in replays[0]
    with pytest.warns(UserWarning, match="not the errors that were counted"):
        experiment.replay(row | {"ebn0_db": 30})
    run_command("examples", "qam-awgn", cwd=tmp_path)
    arguments = ["qam-awgn.toml", "--out", "out", "--set", "order=16", "--set", "ebn0_db=[12]"]
    run_command("run", *arguments, "--set", "report.views=[]", cwd=tmp_path)
    assert "wrong bit(s), at" in run_command("replay", *arguments, cwd=tmp_path).stdout
    assert np.load(next((tmp_path / "out").glob("row-1-frame-*.npz")))["errors"].any()
