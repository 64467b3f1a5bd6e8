"""The GMI of sweeps and of arrays, against capacities by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import linksim as ls
from linksim.experiment.statistics import Z
from linksim.modem.information import gmi_of_estimates, gmi_of_llrs
from linksim.modem.modulator import label_bits
from tests.support import SIGMAS, counts, one_row, read_csv, transmit


def bicm_capacity(modulator, esn0_db):
    """By Gauss-Hermite quadrature over the complex noise."""
    nodes, weights = np.polynomial.hermite.hermgauss(32)
    density, points = 10 ** (-esn0_db / 10), modulator.points
    noise = np.sqrt(density) * (nodes[:, None] + 1j * nodes).ravel()
    logs = -(np.abs(points[:, None, None] + noise[:, None] - points) ** 2) / density
    loss = 0
    for bits in label_bits(modulator.bits_per_symbol).T:
        alike = np.where((bits[:, None] == bits)[:, None], logs, -np.inf)
        loss += (special.logsumexp(logs, axis=2) - special.logsumexp(alike, axis=2)).mean(axis=0)
    return modulator.bits_per_symbol - loss @ np.outer(weights, weights).ravel() / np.pi / np.log(2)


def assert_gmi(row, expected):
    assert abs(row["gmi"] - expected) <= SIGMAS * (row["gmi"] - row["gmi_low"]) / Z


@pytest.mark.parametrize(("modulator", "esn0_db"), [(ls.PSK(2), -3), (ls.PAM(4), 6), (ls.QAM(16), 10)], ids=repr)
def test_in_white_noise_it_is_the_bicm_capacity(modulator, esn0_db):
    assert_gmi(one_row(ls.Link(modulator), 4e5, esn0_db=esn0_db, gmi=True), bicm_capacity(modulator, esn0_db))


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        ls.Link(ls.PSK(8) >> ls.Pulse(), ls.Gain(0.3j) >> ls.Delay(4) >> ls.AWGN(), bits=3000, training=20, bursts=3),
        ls.Link(ls.Hamming() >> ls.BlockInterleaver(7, 3) >> ls.PSK(8), bits=1200),
        ls.Link(ls.Convolutional() >> ls.PSK(8), receivers=ls.Demapper("hard"), bits=1200),
        ls.Link(ls.PSK(8), ls.Delay(1) >> ls.AWGN(), ls.BCJR(), bits=3000, training=9, random_training=True),
        ls.Link(ls.PSK(2), transmitters={"own": ls.PSK(8) >> ls.OFDM(64, 16)}, bits=3072),
    ],
    ids=["waveform", "block code", "hard decoding", "llrs", "own transmitter"],
)
def test_framing_codes_and_waveforms_leave_it_alone(link):
    row = ls.sweep(link, esn0_db=8, gmi=True, stop={"max_bits": 2e5}, workers=1).rows[-1]
    assert_gmi(row, bicm_capacity(ls.PSK(8), 8))


@pytest.mark.slow
def test_in_rayleigh_fading_it_is_the_mean_capacity():
    gains = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    expected = np.mean([bicm_capacity(ls.PSK(4), 5 + 10 * np.log10(gain)) for gain in gains])
    link = ls.Link(ls.PSK(4), ls.Fading(block_length=10) >> ls.AWGN())
    assert_gmi(one_row(link, 1e6, esn0_db=5, gmi=True), expected)


@pytest.mark.slow
def test_hard_decisions_give_the_capacity_of_a_binary_symmetric_channel():
    row = one_row(ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.MLSE()), 4e5, ebn0_db=4, gmi=True)
    assert_gmi(row, 1 - stats.bernoulli.entropy(row["ber"]) / np.log(2))


def test_arrays_give_it_at_any_gain_offset_and_scale():
    modulator = ls.QAM(16)
    sent, received = transmit(modulator, [1], 50_000, 10)
    found = gmi_of_estimates((0.2 - 3j) * received + 5, sent, modulator)
    assert found == pytest.approx(bicm_capacity(modulator, 10), abs=SIGMAS * 1.6 / np.sqrt(len(sent)))
    llrs = ls.Demapper("exact")(received, constellation=modulator, noise_variance=0.1)
    assert gmi_of_llrs(1000 * llrs, sent, modulator) == pytest.approx(found, abs=1e-3)
    assert gmi_of_estimates(sent, sent, modulator) == pytest.approx(4)
    assert gmi_of_estimates(0 * sent, sent, modulator) == 0


@pytest.mark.slow
def test_it_is_stored_resumed_and_drawn_and_changes_no_count(tmp_path):
    link, settings = ls.Link(ls.QAM(16)), {"ebn0_db": [0, 6], "workers": 1, "report": {"views": []}}
    ls.sweep(link, gmi=True, stop={"max_bits": 2e4}, out=tmp_path, **settings)
    settings["stop"] = {"max_bits": 1e6}
    resumed, whole = ls.sweep(link, gmi=True, out=tmp_path, **settings), ls.sweep(link, gmi=True, **settings)
    plain = ls.sweep(link, **settings)
    assert counts(plain) == counts(resumed) and "gmi" not in plain.rows[0]
    for key in ("gmi", "gmi_low", "gmi_high"):
        stored = [float(row[key]) for row in read_csv(tmp_path / "results.csv")]
        assert ls.load_results(tmp_path)["demapper"][key].tolist() == whole["demapper"][key].tolist()
        assert stored == pytest.approx(whole["demapper"][key], rel=1e-5)
    assert (tmp_path / "gmi.png").exists() and "GMI" in repr(resumed)
    plain.save(tmp_path / "plain")
    with pytest.raises(ls.LinksimError, match="differs in gmi"):
        ls.sweep(link, gmi=True, out=tmp_path / "plain", **settings)
    with pytest.raises(ls.LinksimError, match="gmi=True"):
        plain.plot(rate="gmi")


def test_it_needs_counted_frames_of_a_link():
    with pytest.raises(ls.LinksimError, match="counting"):
        ls.sweep(ls.Link(ls.PSK(2)), ebn0_db=0, gmi=True, method="auto")
