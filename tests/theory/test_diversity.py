"""Which theory a link with several antennas gets, and that it is the textbook's."""

import numpy as np
import pytest

import linksim as ls
from linksim.link.link import trial_at
from linksim.theory.applicable import theory_columns
from tests.support import assert_ber, one_row, read_csv, reference_file

pytestmark = pytest.mark.slow


def link_of(sender, receiver, modulator=None, **fading):
    transmitter = [modulator or ls.PSK(4), *([sender] if sender else [])]
    return ls.Link(transmitter, ls.Fading(**fading) >> ls.AWGN(), {"own": receiver}, bits=96)


def columns(link, ebn0_db=5):
    return theory_columns(trial_at(link, {"ebn0_db": ebn0_db}, 0), "own")


@pytest.mark.parametrize("name", ["mrc_1x2", "mrc_1x4", "alamouti_2x1", "alamouti_2x2", "zf_2x2", "zf_2x4"])
def test_the_curves_are_the_closed_forms(name):
    sender = {"m": None, "a": ls.Alamouti(), "z": ls.SpatialMultiplexing(2)}[name[0]]
    link = link_of(sender, ls.MIMODetector("zf") if name[0] == "z" else ls.MRC(), receive_antennas=int(name[-1]))
    for row in read_csv(reference_file("antennas/rayleigh_closed_forms.csv")):
        found = columns(link, float(row["ebn0_db_per_receive_antenna"]))
        assert found["ber_theory"] == pytest.approx(float(row[name]), rel=1e-4)


def test_selection_has_its_closed_form():
    ratio = 10**0.5
    exact = 0.5 * (1 - 2 / np.sqrt(1 + 1 / ratio) + 1 / np.sqrt(1 + 2 / ratio))
    link = link_of(None, ls.DiversityCombiner("selection"), receive_antennas=2)
    assert columns(link)["ber_theory"] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    "link",
    [
        link_of(None, ls.DiversityCombiner("selection"), ls.QAM(16), receive_antennas=3, block_length=1),
        link_of(None, ls.MRC(), ls.PSK(8), receive_antennas=3, receive_correlation=0.8),
        link_of(ls.Alamouti(), ls.MRC(), ls.QAM(16), transmit_correlation=0.7, block_length=2),
        link_of(ls.SpatialMultiplexing(3), ls.MIMODetector("zf"), ls.QAM(16), receive_antennas=4),
        link_of(ls.SpatialMultiplexing(2), ls.MIMODetector("zf"), ls.PSK(2), receive_antennas=2),
    ],
)
def test_counted_errors_meet_the_theory(link):
    row = one_row(link, 1_000_000, ebn0_db=4)
    assert_ber(row, row["ber_theory"])


@pytest.mark.parametrize(
    "link",
    [
        link_of(None, ls.DiversityCombiner("equal_gain"), receive_antennas=2),
        link_of(None, ls.DiversityCombiner("selection"), receive_antennas=2, receive_correlation=0.5),
        link_of(None, ls.MRC(), receive_antennas=2, k_factor=3),
        link_of(ls.Alamouti(), ls.MRC(), block_length=1),
        link_of(ls.Alamouti(), ls.MRC(), doppler=0.05),
        link_of(ls.SpatialMultiplexing(2), ls.MIMODetector("mmse"), receive_antennas=2),
        link_of(ls.SpatialMultiplexing(2), ls.MIMODetector("zf"), receive_antennas=2, transmit_correlation=0.5),
        link_of(ls.SpatialMultiplexing(2), ls.MIMODetector("zf"), receive_antennas=2, delays=[0, 1]),
        ls.Link(ls.PSK(4), ls.MatrixChannel([[1], [0.5]]) >> ls.AWGN(), {"own": ls.MRC()}),
    ],
)
def test_no_theory_is_given_where_none_applies(link):
    assert columns(link) == {}


def test_ofdm_keeps_the_curve_of_its_combiner():
    selection, channel = ls.DiversityCombiner("selection"), ls.Fading(receive_antennas=2) >> ls.AWGN()
    ofdm = ls.Link(ls.PSK(4) >> ls.OFDM(64), channel, {"own": selection})
    assert columns(ofdm) == pytest.approx(columns(link_of(None, selection, receive_antennas=2)))


@pytest.mark.parametrize("method", ["semi_analytic", "importance_sampling"])
def test_the_methods_for_low_error_rates_refuse_several_antennas(method):
    link = ls.Link(ls.PSK(4) >> ls.SpatialMultiplexing(2))
    with pytest.raises(ls.LinksimError, match="one antenna at each end"):
        ls.sweep(link, ebn0_db=12, method=method, workers=1)


def test_the_bound_on_multipath_counts_paths_and_antennas():
    # Two antennas with two paths each are four branches of half the energy, as in Alamouti's 2x2 scheme.
    bound = columns(link_of(None, ls.MRC(), receive_antennas=2, delays=[0, 1]))
    exact = columns(link_of(ls.Alamouti(), ls.MRC(), receive_antennas=2))["ber_theory"]
    assert bound == {"ber_matched_filter_bound": pytest.approx(exact)}
