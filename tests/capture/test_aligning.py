import json

import numpy as np
import pytest

import linksim as ls
from linksim.capture import reading, sent
from linksim.capture.aligning import align
from tests.capture.captures import CLOSED, TWISTED, captured, random_symbols, snr_db
from tests.support import SIGMAS

PAM = random_symbols(ls.PAM(4), 4000)
QAM = random_symbols(ls.QAM(16), 6000)
PLAIN = captured(PAM, 2, CLOSED)


def at_two(capture, symbols=PAM, modulation="4pam", **options):
    return align(capture, symbols, modulation, **{"samples_per_symbol": 2} | options)


def assert_loses_nothing(aligned, ideal):
    """Each SNR is the mean of as many squared errors as there are held-out symbols."""
    deviation_db = 10 / np.log(10) * np.sqrt(2 * 2 / (len(aligned.symbols) - aligned.training))
    assert snr_db(aligned) > snr_db(ideal) - SIGMAS * deviation_db


@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.parametrize("delay", [-301, 0, 77])
def test_whole_samples_are_passed_on_as_they_are(ratio, delay):
    capture = 5 - 0.2 * captured(PAM, ratio, snr_db=40, delay=delay)
    aligned = at_two(capture, samples_per_symbol=ratio)
    findings, first = aligned.findings, max(delay, 0) * ratio
    assert (findings["delay_symbols"], findings["polarity"], findings["is_resampled"]) == (delay, -1, False)
    assert findings["gain"] == pytest.approx(0.2, abs=SIGMAS * 0.003 / np.sqrt(aligned.training))
    assert findings["dc_offset"] == pytest.approx(5, abs=SIGMAS * 0.003 / np.sqrt(aligned.training))
    expected = findings["dc_offset"] - capture[first:]
    np.testing.assert_allclose(aligned.samples, expected / np.sqrt(np.mean(expected**2)), atol=1e-9)
    np.testing.assert_array_equal(aligned.symbols, PAM[max(-delay, 0) : -20])
    assert (aligned.period, aligned.is_blind, aligned.training) == (None, False, len(aligned.symbols) // 2)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "ppm", "frequency"), [(1.6, -400, 0.001), (3.879, 900, -0.03), (20, 50, 0.3)])
def test_clock_and_carrier_offsets_cost_nothing(ratio, ppm, frequency):
    capture = captured(QAM, ratio, TWISTED, delay=12.3, ppm=ppm, frequency=frequency) + 0.3j
    aligned = align(capture, 3 * QAM + 1, "16qam", sample_rate_hz=1e6 * ratio, symbol_rate_hz=1e6)
    assert_loses_nothing(aligned, at_two(captured(QAM, 2, TWISTED), QAM, "16qam"))
    # An error of a fiftieth of a symbol, or of a radian, over the capture.
    assert aligned.findings["clock_offset_ppm"] == pytest.approx(ppm, abs=0.02e6 / len(QAM))
    expected_hz = frequency * 1e6 * (1 + ppm * 1e-6)
    assert aligned.findings["carrier_offset_hz"] == pytest.approx(expected_hz, abs=0.02e6 / len(QAM) / (2 * np.pi))
    assert "held-out" in " ".join(aligned.notes)
    assert json.loads(json.dumps(aligned.findings, allow_nan=False)) == aligned.findings


@pytest.mark.slow
def test_wander_is_followed_with_few_terms_and_swapped_parts_are_put_back():
    capture = captured(QAM, 2, TWISTED, wander=0.4, frequency=0.02, phase_wander=1)
    aligned = at_two(capture.imag + 1j * capture.real, QAM, "16qam")
    assert_loses_nothing(aligned, at_two(captured(QAM, 2, TWISTED), QAM, "16qam"))
    assert aligned.findings["is_conjugate"]
    assert max(aligned.findings["clock_terms"], aligned.findings["carrier_terms"]) <= len(QAM) / 512 + 2


def test_rotation_is_found_and_undone():
    aligned = at_two(captured(QAM, 2, snr_db=40) * np.exp(2j), QAM, "16qam")
    assert aligned.findings["rotation_deg"] == pytest.approx(np.degrees(2), abs=0.1)
    assert np.abs(aligned.samples[::2] - aligned.symbols).max() < 0.15


def test_a_real_capture_on_a_carrier(tmp_path):
    baseband = captured(QAM, 8, TWISTED, snr_db=28)
    ls.write_recording(tmp_path / "a.wav", (0.1 * baseband * 1j ** np.arange(len(baseband))).real, sample_rate_hz=48e3)
    aligned = align(tmp_path / "a.wav", QAM, "16qam", symbol_rate_hz=6e3, carrier_hz=11990)
    assert aligned.findings["carrier_offset_hz"] == pytest.approx(10, abs=0.01)
    assert_loses_nothing(aligned, at_two(captured(QAM, 2, TWISTED), QAM, "16qam"))


def test_files_with_variables_and_with_a_time_column(tmp_path):
    np.savez(tmp_path / "both.npz", rx=PLAIN, tx=PAM)
    np.savetxt(tmp_path / "scope.csv", np.c_[np.arange(len(PLAIN)) / 3e9, PLAIN], "%.9g", ",", header="Time,Ampl")
    np.savetxt(tmp_path / "sent.txt", PAM)
    for aligned in (
        at_two(tmp_path / "both.npz", tmp_path / "both.npz", variable="rx", sent_variable="tx"),
        align(ls.open_recording(tmp_path / "scope.csv"), str(tmp_path / "sent.txt"), "pam4", symbol_rate_hz=1.5e9),
    ):
        np.testing.assert_allclose(aligned.samples, at_two(PLAIN).samples, atol=1e-6)


TEXT = np.unpackbits(np.frombuffer(" ".join(map(str, np.random.default_rng(1).integers(999, size=300))).encode(), "u1"))


@pytest.mark.parametrize("form", ["rising", "from one", "gray", "bits", "uneven"])
def test_every_usual_way_to_write_the_symbols(form):
    labels = 2 * TEXT[::2] + TEXT[1::2]
    symbols = ls.PAM(4).points[labels]
    rising = np.searchsorted(np.sort(ls.PAM(4).points), symbols)
    uneven = np.sqrt(rising) + np.random.default_rng(2).uniform(-0.01, 0.01, len(rising))
    written = {"rising": rising, "from one": rising + 1, "gray": labels, "bits": TEXT, "uneven": uneven}[form]
    aligned = at_two(captured(symbols, 2, CLOSED), written)
    np.testing.assert_array_equal(aligned.symbols, symbols[: len(aligned.symbols)])


@pytest.mark.parametrize("copies", [1, 3.4])
def test_a_pattern_repeats_from_anywhere(copies):
    symbols = np.tile(PAM[:90], 30)
    aligned = at_two(captured(symbols, 2, delay=-37), symbols[: int(90 * copies)])
    assert aligned.period == 90
    np.testing.assert_array_equal(aligned.symbols, symbols[37:-20])


def test_a_burst_is_cut_from_the_silence_around_it():
    silence = np.random.default_rng(3).normal(0, 0.02, 9000)
    aligned = at_two(np.concatenate([silence, captured(PAM, 2)[:800], silence]), PAM[:400])
    np.testing.assert_array_equal(aligned.symbols, PAM[:400])
    assert aligned.period is None
    assert "Only 400 of" in aligned.notes[0]


def test_lost_samples_end_the_part_that_is_used():
    aligned = at_two(np.delete(captured(PAM, 2), range(4000, 4400)))
    assert np.mean((aligned.samples[::2] - aligned.symbols) ** 2) < 0.02
    assert "samples were lost" in aligned.notes[0]


def test_held_out_symbols_do_not_set_the_cursor_gain_or_offset():
    changed = PLAIN.copy()
    changed[4100:] = 1.2 * changed[4100:] + 0.1
    before, after = at_two(PLAIN).findings, at_two(changed).findings
    for name in ("first_sample", "gain", "dc_offset"):
        assert after[name] == pytest.approx(before[name], abs=1e-4)


def test_a_waveform_is_aligned_without_a_modulator():
    waveform = captured(QAM[:1500], 4, snr_db=60)
    aligned = align(np.append(np.zeros(9), 2j * waveform * (1 - 0.02 * np.abs(waveform) ** 2)), waveform, None)
    assert (aligned.modulator, aligned.samples_per_symbol, aligned.findings["delay_samples"]) == (None, 1, 9)
    assert np.mean(np.abs(aligned.samples - aligned.symbols) ** 2) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("modulator", [ls.PAM(4), ls.PSK(8), ls.QAM(16)])
def test_decisions_stand_in_for_unknown_symbols(modulator):
    symbols = random_symbols(modulator, 3000)
    frequency = 0.01 * np.iscomplexobj(symbols)
    capture = captured(symbols, 3.3, (1, 0.2), snr_db=28, ppm=200, frequency=frequency)
    aligned = align(capture, None, modulator, samples_per_symbol=3.3)
    turns = aligned.symbols[5:-5] / symbols[5 : len(aligned.symbols) - 5]
    np.testing.assert_allclose(turns, turns[0], atol=1e-9)
    assert aligned.is_blind
    assert "decisions" in aligned.notes[-1]


def test_the_rate_is_found_if_none_is_given():
    aligned = align(captured(PAM, 5.37), PAM, "4pam")
    assert aligned.findings["samples_per_symbol"] == pytest.approx(5.37, rel=0.02 / len(PAM))


def test_size_limits(monkeypatch):
    monkeypatch.setattr(reading, "MOST_SYMBOLS", 1000)
    assert "Only the first 2,000 of" in at_two(PLAIN).notes[0]
    monkeypatch.setattr(sent, "MOST_SENT", 1000)
    with pytest.raises(ls.LinksimError, match="limit is 1,000"):
        at_two(PLAIN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbols": PAM[::-1]}, "do not match"),
        ({"capture": captured(np.tile(PAM[:127], 20), 2), "symbols": PAM[200:327]}, "do not match"),
        ({"samples_per_symbol": 2.06}, r"fits (2|1\.9999\d|2\.0000\d) samples per symbol, and not the given 2.06"),
        ({"samples_per_symbol": 0.5}, "needs 1"),
        ({"samples_per_symbol": None, "symbol_rate_hz": 1e9}, "give sample_rate_hz"),
        ({"symbol_rate_hz": 1e9, "sample_rate_hz": 3e9}, "leave one of them out"),
        ({"symbols": None}, "eye is not open"),
        ({"capture": captured(np.sign(PAM), 2), "symbols": None}, "check the modulation"),
        ({"modulation": "8pam"}, "not the 8 points"),
        ({"modulation": "2pam"}, "not the 2 points"),
        ({"modulation": "gmsk"}, "no constellation"),
        ({"modulation": None}, "give modulation"),
        ({"symbols": QAM, "modulation": "16qam"}, "give carrier_hz"),
        ({"capture": PLAIN[:300]}, "at least 200"),
        ({"capture": np.append(PLAIN, np.nan)}, "NaN"),
        ({"capture": np.ones(999)}, "is the same"),
        ({"capture": {"a": 1}}, "array of numbers"),
        ({"training_share": 0.999}, "training_share leaves"),
        ({"variable": "rx"}, "not a path"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ls.LinksimError, match=message):
        at_two(**{"capture": PLAIN} | change)
