import numpy as np
import pytest
import soundfile
from scipy import io, signal, special, stats

import linksim as ls
from tests.support import assert_ber, assert_mean, one_row

TIMES = np.arange(4000)


def test_offsets_in_every_unit_give_one_tone():
    expected = np.exp(2j * np.pi * 0.01 * TIMES + 0.5j * np.pi)
    for settings in (
        {"cycles_per_symbol": 0.04},
        {"cycles_per_sample": 0.01},
        {"offset_hz": 480, "sample_rate_hz": 48e3},
    ):
        np.testing.assert_allclose(
            ls.CarrierOffset(phase_deg=90, **settings).tell(samples_per_symbol=4)(TIMES * 0 + 1), expected
        )


def test_a_clock_offset_resamples_a_tone():
    output = ls.ClockOffset(ppm=500, delay_symbols=1.3).tell(samples_per_symbol=2)(np.exp(0.6j * np.pi * TIMES))
    assert len(output) == 3999
    np.testing.assert_allclose(output[40:], np.exp(0.6j * np.pi * (TIMES[40:-1] * 1.0005 - 12 - 2.6)), atol=1e-3)


def test_phase_noise_has_a_lorentzian_line():
    samples, lags = ls.PhaseNoise(1e-3, seed=1)(np.ones((2000, 600))), np.array([10, 100, 500])
    assert_mean(samples[:, lags] * samples[:, :1].conj(), np.exp(-np.pi * 1e-3 * lags))


def test_iq_imbalance_has_the_textbook_image_rejection():
    spectrum = np.abs(np.fft.fft(ls.IQImbalance(1, 5)(np.exp(0.2j * np.pi * TIMES))) / 4000) ** 2
    ratio, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    assert spectrum[-400] / spectrum[400] == pytest.approx(
        (1 - 2 * ratio * cosine + ratio**2) / (1 + 2 * ratio * cosine + ratio**2)
    )
    assert spectrum.sum() == pytest.approx(1)


def test_amplifiers_follow_their_curves():
    radii = np.array([0.1, 1, 3])
    np.testing.assert_allclose(ls.Amplifier(0, smoothness=3)(radii), radii / (1 + radii**6) ** (1 / 6))
    np.testing.assert_allclose(ls.Amplifier(0, "saleh")([1.0]), [0.5 * np.exp(1j * np.pi / 6)])


def test_eb_counts_what_a_limiter_lets_through_of_ofdm():
    """For a Gaussian signal, the output power and Bussgang's gain have closed forms."""
    link = ls.Link(ls.QAM(16) >> ls.OFDM(1024) >> ls.Amplifier(0, "limiter"), bits=40_960)
    row, wires = one_row(link, 1, snr_db=0), link.probe(snr_db=200)
    assert row["noise_variance"] == pytest.approx(1 - np.exp(-1), rel=0.005)
    gain = np.vdot(wires["qam"][:10_000], wires["demapper.ofdm_receiver"][:10_000]) / np.sum(
        np.abs(wires["qam"][:10_000]) ** 2
    )
    assert gain == pytest.approx(1, abs=0.015)
    linear = np.vdot(wires["ofdm"], wires["amplifier"]) / np.vdot(wires["ofdm"], wires["ofdm"])
    assert linear == pytest.approx(1 - np.exp(-1) + np.sqrt(np.pi) / 2 * special.erfc(1), abs=0.015)


@pytest.mark.parametrize(("bits", "error"), [(1, 0.3634), (2, 0.1188), (3, 0.03744), (4, 0.01154), (5, 0.00349)])
def test_the_quantizer_reaches_the_errors_of_maxs_table(bits, error):
    samples = np.random.default_rng(1).normal(size=(100, 3000))
    output = ls.Quantizer(bits)(samples)
    assert len(np.unique(output)) == 2**bits
    assert_mean(np.mean((output - samples) ** 2, axis=1), error)


def test_colored_noise_has_its_level_and_correlation_from_the_start():
    noise = ls.ColoredNoise(0.8, snr_db=10, seed=1)(np.zeros((20_000, 6), complex))
    assert_mean(noise * noise[:, :1].conj(), 0.1 * 0.8 ** np.arange(6))


def test_impulses_give_the_error_rate_of_their_mixture():
    row = one_row(ls.Link(ls.PSK(2), ls.ImpulsiveNoise(0.01, 10) >> ls.AWGN()), 2e6, ebn0_db=8)
    variance = 0.5 / 10**0.8
    assert_ber(row, 0.99 * stats.norm.sf(variance**-0.5) + 0.01 * stats.norm.sf((variance + 10) ** -0.5))
    assert row["ber_theory"] is None and row["ber_without_impairments"] < row["ber_low"]


def test_an_interferer_gives_the_closed_form_error_rate_and_has_the_senders_spectrum():
    row = one_row(ls.Link(ls.PSK(2), ls.Interferer(10) >> ls.AWGN()), 1e6, ebn0_db=8)
    assert_ber(row, np.mean(stats.norm.sf((1 + np.array([1, -1]) * 0.1**0.5) * np.sqrt(2 * 10**0.8))))
    wires = ls.Link(ls.QAM(16) >> ls.Pulse(), ls.Interferer(6, cycles_per_symbol=1) >> ls.AWGN(), bits=80_000).probe(
        snr_db=9
    )
    added = wires["interferer"] - wires["pulse"]
    assert np.mean(np.abs(added) ** 2) == pytest.approx(0.25 * 10**-0.6, rel=0.02)
    frequencies, density = signal.welch(added, 4, return_onesided=False, detrend=False)
    assert density[np.abs(frequencies - 1) < 0.72].sum() > 0.999 * density.sum()


def test_a_switching_channel_is_each_response_in_turn_and_known_to_receivers():
    samples, responses = np.random.default_rng(1).normal(size=30), [[1, 0.5], [0.2, 0.3j, 1], [-1]]
    parts = [
        np.convolve(samples, taps)[part]
        for taps, part in zip(responses, np.split(np.arange(30), [10, 22]), strict=True)
    ]
    np.testing.assert_allclose(ls.Switching(responses, [10, 22])(samples), np.concatenate(parts))
    link = ls.Link(ls.QAM(16), ls.Switching(responses, [100, 220]) >> ls.AWGN(), ls.MLSE())
    assert one_row(link, 2e4, ebn0_db=40)["bit_errors"] == 0


def test_measured_responses_come_from_files_beside_the_experiment(tmp_path):
    taps = np.array([0.5, -0.25, 0.125])
    soundfile.write(tmp_path / "mono.wav", taps, 8000)
    soundfile.write(tmp_path / "both.wav", np.column_stack([taps[::-1], taps]), 8000)
    io.savemat(tmp_path / "two.mat", {"h": taps, "other": taps * 2})
    np.save(tmp_path / "h.npy", taps)
    np.savetxt(tmp_path / "h.csv", taps)
    for name in ("mono.wav", "both.wav:1", "two.mat:h", "h.npy", "h.csv"):
        (tmp_path / "link.toml").write_text(
            f'transmitter = ["psk"]\nchannel = [{{ block = "fir", taps = "{name}" }}, "awgn"]'
        )
        assert ls.load_experiment(tmp_path / "link.toml").link._layout.channel[0].taps.tolist() == taps.tolist()
    for name, message in (("both.wav", "both.wav:0"), ("two.mat", "after a colon"), ("none.wav", "no such file")):
        with pytest.raises(ls.LinksimError, match=message):
            ls.FIR(str(tmp_path / name))
