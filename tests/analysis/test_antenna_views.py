"""The views of a link with several antennas."""

import numpy as np
import pytest

import linksim as ls
from tests.support import SIGMAS

pytestmark = pytest.mark.slow


def multiplexed(channel, receivers, **frame):
    return ls.Link(ls.PSK(4) >> ls.SpatialMultiplexing(2), channel >> ls.AWGN(variance=0.005), receivers, **frame)


def test_each_stream_has_its_own_constellation_and_evm(tmp_path):
    receivers = {"zf": ls.MIMODetector("zf"), "ml": ls.MIMODetector("ml")}
    analysis = ls.analyze(multiplexed(ls.MatrixChannel([[1, 0], [0, 0.5j]]), receivers), frames=8)
    assert analysis["zf"]["stream_evm"] == pytest.approx([0.1, 0.2], rel=SIGMAS * 0.5 / 8000**0.5)
    assert "estimates" not in analysis["ml"]
    titles = [ax.get_title() for ax in analysis.plot(tmp_path / "a.svg", view="constellations").axes]
    assert [title.partition(", EVM")[0] for title in titles] == ["received, antenna 0", "zf, stream 0", "zf, stream 1"]


@pytest.mark.parametrize("frame", [{}, {"training": 16}, {"training": 16, "bursts": 4}])
def test_alamoutis_estimates_are_compared_with_the_plain_symbols(frame):
    channel = ls.MatrixChannel([[1, 1j]]) >> ls.AWGN(variance=0.01)
    link = ls.Link(ls.PSK(4) >> ls.Alamouti(), channel, ls.MRC(), **frame)
    assert ls.analyze(link, frames=4)["mrc"]["evm"] == pytest.approx(0.1, rel=SIGMAS * 0.5 / 8000**0.5)


def test_the_combined_response_of_a_dfe_is_the_identity_on_the_first_frames_channel(tmp_path):
    link = ls.Link(
        ls.PSK(4) >> ls.SpatialMultiplexing(2),
        ls.Fading(receive_antennas=3, delays=[0, 1]) >> ls.AWGN(),
        ls.MMSEDFE(4, 1),
    )
    analysis = ls.analyze(link, snr_db=60, frames=2)
    found = analysis["mmse_dfe"]
    assert (found["weights"].shape, found["feedback_weights"].shape) == ((2, 3, 4), (2, 2, 1))
    assert np.allclose(np.abs(found["combined"]).sum(axis=2), np.eye(2), atol=0.01)
    drawn = analysis.plot(tmp_path / "a.svg", view="responses").axes[2].lines[1].get_ydata()
    assert np.allclose(drawn, np.abs(link.probe(snr_db=60)["fading.taps"][2, 1, :, 0]), atol=1e-5)


def test_the_report_draws_the_views_from_stored_results(tmp_path):
    channel = ls.Fading(receive_antennas=2, doppler=1e-4)
    link = multiplexed(channel, {"rls": ls.Linear(3)}, training=100, bits=400)
    report = {"views": ["constellations", "responses", "taps", "doppler_spectrum"], "frames": 2}
    ls.Experiment(link, {"rls.length": [3]}, stop=ls.Stop(max_bits=400), report=report).run(tmp_path, workers=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Constellations", "Responses", "Tap trajectories", "Doppler spectrum"))
