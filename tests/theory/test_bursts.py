"""The semi-analytic method and the statistical eye on links with a DFE."""

import numpy as np
import pytest

import linksim as ls
from tests.support import assert_ber, assert_binomial, one_row, read_csv, reference_file

pytestmark = pytest.mark.slow
DFE = ls.MMSEDFE(1, 4)


def computed(link, method="semi_analytic", **axes):
    return ls.sweep(link, method=method, workers=1, stop={"max_bits": 1e4}, **axes).rows[0]


def driver(order):
    return ls.PAM(order) >> ls.Pulse("rectangular", 8, symbol_rate_hz=25e9, amplitude_v=0.4)


def backplane_link(transmitter, noise_v, *receiver):
    return ls.Link(transmitter, ls.Backplane(loss_db=12) >> ls.AWGN(rms_v=noise_v), [ls.Butterworth(), *receiver])


def kp4_link(tap, is_precoded, snr_db, interleave=1):
    code = ls.ReedSolomon(standard="kp4", interleave=interleave)
    transmitter = (code >> ls.Precoder() if is_precoded else code) >> ls.PAM(4)
    channel = ls.FIR([1, tap]) >> ls.AWGN(variance=10 ** (-snr_db / 10))
    return ls.Link(transmitter, channel, ls.MMSEDFE(1, postcursors=[tap]))


@pytest.mark.parametrize(
    ("link", "axes"),
    [
        (ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.MMSEDFE(), training=20), {"ebn0_db": 11}),
        (ls.Link(ls.QAM(16), ls.FIR([0.5, 1, 0.6]) >> ls.AWGN(), ls.MMSEDFE(feeds_back="sent")), {"ebn0_db": 15}),
        (backplane_link(driver(2), 0.1, ls.Jitter(0.06, 0.1, 0.05, 1e8), DFE), {}),
        (backplane_link(driver(2) >> ls.Jitter(0.08, 0.1), 0.08, DFE), {}),
        (backplane_link(driver(4), 0.04, ls.Jitter(0.03, 0.04), ls.FFE(length=8), DFE), {}),
    ],
    ids=["proakis-b", "no propagation", "sampling jitter", "edge jitter", "jitter before an ffe"],
)
def test_the_computed_rate_agrees_with_counting(link, axes):
    assert_ber(one_row(link, 6e5, **axes), computed(link, **axes)["ber"])


def test_crosstalk_agrees_with_counting(tmp_path):
    pytest.importorskip("skrf")
    thru, fext = (reference_file(f"wireline/example2_{name}.s4p") for name in ("THRU", "FEXT1"))

    def link(gain):
        channel = ls.Touchstone(thru, fext=fext, fext_gain=gain) >> ls.AWGN(rms_v=0.015)
        return ls.Link(driver(2), channel, [ls.CTLE(), ls.MMSEDFE(6, 3)])

    ber = computed(link(15))["ber"]
    assert ber > 10 * computed(link(0.01))["ber"]
    assert_ber(one_row(link(15), 6e5), ber)


def test_links_with_kp4_give_the_table_and_counting_confirms_it():
    for row in read_csv(reference_file("wireline/kp4_dfe_bursts.csv")):
        snr_db, expected = float(row["slicer_snr_db"]), float(row["codeword_error_ratio"])
        link = kp4_link(float(row["postcursor"]), row["precoded"] == "1", snr_db)
        if snr_db == 20:
            assert computed(link)["cer"] == pytest.approx(expected, rel=1e-3, abs=0)
        if expected > 1e-3:
            counted = one_row(link, 5140 * max(2000, round(30 / expected)))
            assert_binomial(counted["codeword_errors"], counted["codewords"], expected)


def test_interleaved_words_agree_with_counting():
    link = kp4_link(1, False, 16.3, interleave=4)
    counted, row = one_row(link, 1e7), computed(link)
    assert_ber(counted, row["ber"])
    assert row["cer_low"] == row["cer"] == row["cer_high"] and row["ber"] < row["pre_fec_ber"]


def test_auto_counts_where_it_can_and_a_computed_sweep_resumes(tmp_path):
    link, settings = kp4_link(0.5, True, 16), {"method": "auto", "stop": {"max_bits": 1e5}, "workers": 1}
    settings["report"] = {"views": []}
    first, again = (ls.sweep(link, variance=[0.025, 0.01], out=tmp_path, **settings).rows for _ in range(2))
    assert [row["method"] for row in first] == ["counting", "semi_analytic"]
    assert [row["cer"] for row in first] == [row["cer"] for row in again] and 0 < first[1]["cer"] < 1e-20


def test_the_eye_of_a_link_is_in_volts_and_its_bathtub_is_the_ber_at_that_phase(tmp_path):
    def link(shift):
        return backplane_link(driver(2), 0.01, ls.Jitter(dual_dirac_ui=shift), DFE.replace(feeds_back="sent"))

    eye = ls.statistical_eye(link(0))
    peak = 0.4 * ls.Backplane(loss_db=12, symbol_rate_hz=25e9).taps.max()
    assert eye.unit == "V" and 0.8 * peak < eye.thresholds_v[-1] / 1.5 < peak
    assert 0 < eye.height_v(1e-15) < eye.height_v(1e-6) < 2 * peak
    assert_ber(one_row(link(0.4), 2e5), np.interp([-0.4, 0.4], eye.phases_ui, eye.horizontal_bathtubs[0]).mean())
    assert "height" in eye.plot(tmp_path / "eye.png").axes[0].get_title()
    with pytest.raises(ls.LinksimError, match="target_ber"):
        eye.width_ui(0)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), ls.DFE(), training=50), "no DFE with fixed weights"),
        (ls.Link(ls.PSK(2), None, ls.MMSEDFE(channel="estimated"), training=50), "changes from frame to frame"),
        (ls.Link(ls.PSK(4), ls.FIR([1, 0.5j]) >> ls.AWGN(), DFE), "real feedback taps"),
        (ls.Link(ls.PSK(8), None, DFE), "PAM of up to 16 levels"),
        (ls.Link(ls.ReedSolomon(31, 25) >> ls.PAM(4)), "no whole number"),
    ],
    ids=range(5),
)
def test_a_link_that_does_not_fit_is_refused(link, message):
    with pytest.raises(ls.LinksimError, match=message):
        computed(link, ebn0_db=10)


def test_the_eye_needs_a_waveform_and_one_receiver():
    with pytest.raises(ls.LinksimError, match="give the transmitter a pulse"):
        ls.statistical_eye(ls.Link(ls.PAM(4)), ebn0_db=10)
    with pytest.raises(ls.LinksimError, match="choose one"):
        ls.statistical_eye(ls.Link(driver(2), None, {"a": DFE, "b": ls.MMSE()}), ebn0_db=10)
