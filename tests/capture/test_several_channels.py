import json

import numpy as np
import pytest
import soundfile

import linksim as ls
from linksim.capture.reading import Settings
from linksim.capture.several.aligning import align_channels
from linksim.capture.several.choosing import chosen_channels

QPSK = ls.PSK(4)


def noise(rng, shape, variance):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)


def by_name(ranking):
    return {row["equalizer"]: row for row in ranking.rows}


def hydrophones(symbols=4000, seed=1):
    """Four real channels at 48 kHz: QPSK at 4 kBd on 12 kHz, each with its own echoes, delay and Doppler shift."""
    rng = np.random.default_rng(seed)
    sent = rng.choice(QPSK.points, symbols)
    baseband = ls.Pulse("rrc", samples_per_symbol=12, rolloff=0.5).run(sent)
    times, channels = np.arange(len(baseband) + 2400), []
    for delay, stretch in zip((200, 263, 911, 420), (2e-4, 2.2e-4, 1.7e-4, 2e-4), strict=True):
        total = rng.normal(size=len(times)) * 0.3
        for echo, gain in zip((0, *rng.uniform(12, 120, 2)), (1, 0.6, 0.4), strict=True):
            own = times * (1 + stretch) - delay - echo
            total += gain * (np.interp(own, range(len(baseband)), baseband, 0, 0) * np.exp(0.5j * np.pi * own)).real
        channels.append(total)
    return np.array(channels).T / 4, sent


@pytest.mark.slow
def test_flat_channels_add_their_signal_to_noise_ratios():
    rng = np.random.default_rng(1)
    sent, gains = rng.choice(QPSK.points, 3000), np.array([1, 0.8j, -0.6])
    capture = [gain * np.roll(sent, delay) for gain, delay in zip(gains, (5, 60, 0), strict=True)]
    capture = np.vstack([capture + noise(rng, (3, 3000), 0.1), noise(rng, (1, 3000), 1), np.ones(3000)])
    ranking = ls.equalize(capture, sent, "qpsk", samples_per_symbol=1, families=["FFE"])
    rows, spread = by_name(ranking), 4 * 4.34 / np.sqrt(1400)
    assert rows["FFE"]["snr_db"] == pytest.approx(10 * np.log10(np.sum(np.abs(gains) ** 2) / 0.1), abs=spread)
    assert rows["FFE, channel 0"]["snr_db"] == pytest.approx(10, abs=spread)
    assert ranking.summary["channels"] == ["0", "1", "2"]
    assert ranking.experiment["sweep"]["snr_db"] == pytest.approx([10 * np.log10(2 / 3 / 0.1)], abs=spread)
    assert ranking.summary["simulated_ber"] < 1e-4
    assert sum("left out" in note for note in ranking.notes) == 2


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ("0,7", "none is number 7"),
        ("1,1", "twice"),
        ([0], "at least 2"),
        ("left", "lists no channels"),
        (3, "lists no channels"),
        ([(0, 1, 2), 3], "lists no channels"),
        ([0.5, 1], "lists no channels"),
        (range(10**9), "too many"),
    ],
)
def test_a_bad_list_of_channels_is_refused(channels, message):
    with pytest.raises(ls.LinksimError, match=message):
        chosen_channels(np.ones((100, 4)), channels, {})


def test_two_real_channels_stay_i_and_q_unless_channels_is_given(tmp_path):
    rng = np.random.default_rng(2)
    sent = rng.choice([-1.0, 1], 1500)
    soundfile.write(tmp_path / "two.wav", (sent[:, None] + 0.3 * rng.normal(size=(1500, 2))) / 4, 8000)
    options = {"samples_per_symbol": 1, "families": ["none"]}
    assert "channels" not in ls.equalize(tmp_path / "two.wav", sent, "2pam", **options).summary
    assert ls.equalize(tmp_path / "two.wav", sent, "2pam", channels="all", **options).summary["channels"] == ["0", "1"]
    with pytest.raises(ls.LinksimError, match="leave one of them out"):
        ls.equalize(tmp_path / "two.wav", sent, "2pam", channels="all", channel=0, **options)


def test_a_stream_that_was_not_sent_is_refused():
    rng = np.random.default_rng(3)
    sent = rng.choice(QPSK.points, (3, 2000))
    capture = sent[:2] + noise(rng, (2, 2000), 0.05)
    with pytest.raises(ls.LinksimError, match="stream 1 of sent is in no channel"):
        align_channels(capture, sent[[0, 2]], "qpsk", "all", Settings(1), None)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 45])
def test_two_polarisations_in_four_real_columns_with_one_stream_late(angle):
    rng = np.random.default_rng(4)
    sent = rng.choice(QPSK.points, (2, 4000))
    pulses = ls.Pulse("rrc", samples_per_symbol=2).run(np.array([sent[0], np.roll(sent[1], 150)]))
    field = ls.PolarizationRotation(angle).run(pulses) * np.exp(0.01j * np.arange(8000)) + noise(rng, (2, 8000), 0.1)
    columns = np.ascontiguousarray(field.T).view(float)
    ranking = ls.equalize(columns, sent, "qpsk", samples_per_symbol=2, channels="0+1,2+3", families=["FFE"])
    # Four standard deviations of the estimate, and what some 30 weights from 1900 symbols cost.
    assert by_name(ranking)["FFE"]["snr_db"] == pytest.approx(10, abs=4 * 4.34 / np.sqrt(3600) + 0.1)
    assert ranking.symbols.shape == (2, ranking.summary["held_out_symbols"])
    assert len(ranking.bits) == ranking.rows[0]["bits"]


@pytest.mark.slow
def test_four_hydrophones_beat_the_best_one(tmp_path):
    capture, sent = hydrophones()
    soundfile.write(tmp_path / "array.wav", capture, 48000)
    options = {"symbol_rate_hz": 4000, "carrier_hz": 12000, "families": ["FFE", "DFE", "MLSE"]}
    ranking = ls.equalize(tmp_path / "array.wav", sent, "qpsk", out=tmp_path / "out", **options)
    rows = by_name(ranking)
    alone = max(row["snr_db"] for name, row in rows.items() if name.startswith("DFE, channel"))
    assert rows["DFE"]["snr_db"] > alone + 4  # Four equal channels would give 6 dB.
    assert any(name.startswith("MLSE, channel") for name in rows)
    found = json.loads((tmp_path / "out" / "equalization.json").read_text())["findings"]["channels"]
    assert [own["carrier_offset_hz"] for own in found] == pytest.approx([2.4, 2.64, 2.04, 2.4], abs=0.05)
