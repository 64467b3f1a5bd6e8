import pickle

import numpy as np
import pytest

import linksim as ls
from linksim.analysis.views.analysis import SIGNAL_VIEWS, VIEWS
from linksim.analysis.views.stored import restored
from linksim.view.report import analysis_html

RECEIVERS = {
    "lms": ls.Linear(9, "lms"),
    "_$dfe$": ls.DFE(5, 2),
    "fit": ls.LeastSquares(9),
    "mlse": ls.MLSE(),
    "bcjr": ls.BCJR(),
    "none": None,
    "wild": ls.Linear(9, ls.LMS(5)),
}
LINK = ls.Link(ls.PSK(4), ls.FIR([0.3j, 0.9, -0.3]) >> ls.AWGN(), RECEIVERS, training=500)


@pytest.fixture(scope="module")
def analysis():
    return ls.analyze(LINK, snr_db=20, frames=100)


def test_lms_with_a_small_step_settles_at_the_predicted_level():
    link = ls.Link(
        ls.PSK(4), ls.FIR([0.3j, 0.9, -0.3]) >> ls.AWGN(), ls.Linear(9, ls.LMS(0.002)), training=5000, bits=50_000
    )
    found = ls.analyze(link, snr_db=20, frames=100)["linear"]
    settled = found["learning_curve"][15_000:].mean()
    assert settled == pytest.approx(found["predicted_mse"], rel=4.5 / np.sqrt(100 * 15_000))


@pytest.mark.parametrize(
    ("transmitter", "noise"),
    [
        (ls.PSK(4) >> ls.Pulse(), ls.AWGN()),
        (ls.PSK(4), ls.ColoredNoise(taps=[1, 0.8j])),
        (ls.PSK(4) >> ls.Pulse("rrc", 8) >> ls.Upconvert(0.2), ls.ColoredNoise(0.8)),
    ],
    ids=["pulse", "colored", "passband"],
)
def test_least_squares_reaches_the_floor_in_noise_that_is_not_white(transmitter, noise):
    receivers = {"linear": ls.Linear(9, ls.RLS(1)), "dfe": ls.DFE(9, 2, ls.RLS(1))}
    link = ls.Link(transmitter, ls.FIR([1, 0, 0.4]) >> noise, receivers, training=4000, bits=4000)
    analysis = ls.analyze(link, ebn0_db=12, frames=16)
    for name in receivers:
        floor = analysis[name]["wiener_mse"]  # That of the biased estimate.
        assert analysis[name]["evm"] ** 2 == pytest.approx(floor / (1 - floor), rel=4.5 / np.sqrt(16 * 1000))


def test_an_offset_waveform_gets_no_floor():
    analysis = ls.analyze(ls.Link(ls.GMSK(), ls.AWGN(), ls.Linear(9), training=200), ebn0_db=12, frames=1)
    assert "wiener_mse" not in analysis["linear"] and "<img" in analysis._repr_html_() and "linear" in repr(analysis)


def test_learning_curves_fall_from_1_to_the_predicted_level(analysis):
    found = analysis["_$dfe$"]
    assert found["learning_curve"][0] == pytest.approx(1) and len(found["learning_curve"]) == 2500
    assert found["learning_curve"][1500:].mean() == pytest.approx(found["predicted_mse"], rel=4.5 / np.sqrt(100 * 1000))
    biased = found["learning_curve"][500:].mean()
    assert found["evm"] ** 2 == pytest.approx(biased / (1 - biased), rel=4.5 / np.sqrt(100 * 2000))
    np.testing.assert_allclose(found["weight_history"][-1], np.append(found["weights"], found["feedback_weights"]))


def test_without_an_equalizer_the_evm_is_interference_and_noise(analysis):
    assert analysis["none"]["evm"] ** 2 == pytest.approx((0.18 + 0.0099) / 0.81, rel=4.5 / np.sqrt(100 * 2000))
    assert analysis["wild"] == {"diverged": True} and "evm" not in analysis["mlse"] and "diverged" in repr(analysis)


@pytest.mark.parametrize("view", [view for view in VIEWS if view not in (*SIGNAL_VIEWS, "exit")])
def test_every_view_is_drawn_with_names_as_text(analysis, view, tmp_path):
    analysis.plot(tmp_path / "view.svg", view=view)
    assert "_$dfe$" in (tmp_path / "view.svg").read_text(encoding="utf-8")


def test_a_view_without_a_subject_says_so():
    with pytest.raises(ls.LinksimError, match="needs an adaptive equalizer"):
        ls.analyze(ls.Link(ls.PSK(2)), ebn0_db=3).plot(view="learning")


@pytest.mark.slow
def test_the_report_has_every_view_and_stored_results_draw_them_again(tmp_path):
    results = ls.sweep(LINK, snr_db=[5, 20], stop={"max_bits": 1}, report={"at": {"snr_db": 12}, "frames": 4})
    assert pickle.loads(pickle.dumps(results)).rows == results.rows
    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<h3>") == len(VIEWS) - 5 and "4 frames at snr_db = 12" in page
    assert analysis_html(restored(ls.load_results(tmp_path)._record["analysis"])).strip() in page


@pytest.mark.slow
def test_signal_and_channel_views_show_the_link_and_survive_storage(tmp_path):
    channel = ls.Fading(profile="tu6", doppler_hz=500) >> ls.AWGN()
    link = ls.Link(ls.PSK(4) >> ls.Pulse(symbol_rate_hz=1e5), channel, ls.MMSEDFE(3, 2), bits=1000)
    found = ls.analyze(link, ebn0_db=30, frames=2)._data
    sent = found["spectra"]["sent"]
    assert np.sum(sent["density"]) * np.diff(sent["frequencies"])[0] == pytest.approx(0.25, rel=0.03)
    assert sent["density"][np.abs(sent["frequencies"]) > 72e3].max() < 1e-3 * sent["density"].max()
    doppler = found["moving"]["doppler_spectrum"]
    assert np.average(doppler["frequencies"] ** 2, weights=doppler["density"]) == pytest.approx(0.5, rel=0.03)
    ls.sweep(link, ebn0_db=30, stop={"max_bits": 1}, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    titles = ("Eye diagrams", "Spectra", "Delay profile", "Doppler spectrum", "Response over time")
    assert [title for title in titles if title not in page] == []
    assert ls.Switching([[1], [0, 1]], 50).plot().axes
