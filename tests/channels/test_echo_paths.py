import numpy as np
import pytest

import linksim as ls


@pytest.mark.parametrize("reverberation_s", [0.2, 0.8])
def test_schroeders_integral_gives_the_reverberation_time(reverberation_s):
    room = ls.Room(reverberation_s, distance_m=2)
    decay_db = 10 * np.log10(np.cumsum(room.taps[: room.delay : -1] ** 2)[::-1])
    fitted = (decay_db < decay_db[0] - 5) & (decay_db > decay_db[0] - 35)
    slope = np.polyfit(np.flatnonzero(fitted) / 16000, decay_db[fitted], 1)[0]
    assert -60 / slope == pytest.approx(reverberation_s, rel=0.05)


@pytest.mark.parametrize("model", [f"d{number}" for number in range(2, 10)])
def test_a_hybrid_has_one_response_at_any_rate(model):
    narrow, wide = (ls.LineEcho(model, sample_rate_hz=rate).taps for rate in (8000, 48000))
    band = slice(300, 3200)
    np.testing.assert_allclose(abs(np.fft.rfft(wide, 48000)[band]), abs(np.fft.rfft(narrow, 8000)[band]), atol=2e-3)


def test_a_scene_has_the_levels_delay_and_drift_asked_for():
    far = np.random.default_rng(1).normal(size=160_000)
    scene = ls.echo_scene(10, far=far, path=[1.0], delay_s=0.01, drift_ppm=100, snr_db=20)
    assert np.var(scene.microphone - scene.echo) / np.var(scene.echo) == pytest.approx(0.01, rel=0.02)
    for start, lag in ((0, 160), (150_000, 175)):
        assert np.argmax(np.correlate(scene.echo[start : start + 2400], far[start : start + 2000])) == lag
