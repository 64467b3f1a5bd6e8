import json

import numpy as np
import pytest
import soundfile
from scipy import special

import linksim as ls
from linksim.gsm.soft_trellis import soft_symbols
from linksim.speech.gsm import concealed
from tests.support import SIGMAS, read_csv, reference_file, run_command


def reference(name):
    return json.loads(reference_file(name).read_text())


def as_bits(text):
    return np.array(list(map(int, text)), np.uint8)


def test_bursts_equal_libosmocoding_and_decode_again():
    vectors = reference("gsm_tchfs/vectors.json")
    frames = np.array(
        [np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[4:] for text in vectors["frames_hex"]]
    )
    bursts = ls.GSMBursts()(payloads := ls.GSMTraffic().run(frames.ravel())).reshape(52, -1)
    np.testing.assert_array_equal(np.hstack([bursts[:, 3:61], bursts[:, 87:145]]), [*map(as_bits, vectors["bursts"])])
    decoder = ls.GSMTrafficDecoder().tell(code=ls.GSMTraffic())
    np.testing.assert_array_equal(decoder(payloads), frames.ravel())
    assert decoder.bad_frames.tolist() == [False] * 12


@pytest.mark.parametrize("number", range(8))
def test_training_sequences_are_white_over_five_bits(number):
    symbols = 1 - 2.0 * ls.GSMBursts(number)(np.zeros(114, int))[61:87]
    assert np.correlate(symbols, symbols[5:21]).tolist() == [0] * 5 + [16] + [0] * 5


def test_the_soft_trellis_gives_the_textbook_llrs_without_interference():
    rows = np.random.default_rng(1).normal(size=(3, 296)).view(complex)
    llrs = soft_symbols(rows, np.full((3, 1), 1j), np.zeros((3, 1)), np.full(3, 0.5), np.zeros(148))
    np.testing.assert_allclose(llrs, 4 * rows.imag / 0.5, atol=1e-3)


def test_the_capture_is_received_without_error(tmp_path):
    expected, dummy = reference("iq/gsm_downlink.expected.json"), reference("gsm_tchfs/tables.json")["dummy_burst"]
    done = run_command(
        "receive", reference_file("iq/gsm_downlink.sigmf-data"), "--modulation", "gsm", "--out", "out", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    rows = read_csv(tmp_path / "out" / "bursts.csv")
    wanted = [(start, dummy) for start in expected["dummy_bursts"]["start_samples"]]
    wanted += [(burst["start_sample"], burst["bits"]) for burst in expected["synchronisation_bursts"]]
    for block in expected["control_blocks_timeslot_0"]:
        wanted += zip(block["start_samples"], block["burst_bits"], strict=True)
    assert len(wanted) == 150
    for start, bits in wanted:
        assert [row["bits"] for row in rows if abs(float(row["start_sample"]) - start) <= 4] == [bits]
    offset = json.loads((tmp_path / "out" / "reception.json").read_text())["carrier_offset_hz"]
    assert offset == pytest.approx(expected["carrier_offset_hz"], abs=150)


@pytest.mark.parametrize(("training", "offset_hz"), [(3, -25_000), (6, 1000)])
def test_a_capture_of_another_cell_is_received(tmp_path, training, offset_hz):
    bursts = ls.GSMBursts(training)(np.random.default_rng(1).integers(0, 2, 114 * 12)).reshape(12, -1)
    slots = np.pad(bursts.reshape(3, -1), ((0, 0), (0, 1)), constant_values=1)  # Four slots take 625 bits.
    air = ls.GMSK(samples_per_symbol=8) >> ls.FIR([0] * 700 + [1] + [0] * 11 + [0.4j]) >> ls.AWGN(snr_db=15)
    samples = air.reset(1)(np.append(slots, np.ones(300, int)))
    np.save(tmp_path / "a.npy", samples * np.exp(2j * np.pi * offset_hz * np.arange(len(samples)) / (13e6 / 6)))
    ls.receive(tmp_path / "a.npy", "gsm", sample_rate_hz=13e6 / 6, out=tmp_path / "out")
    rows = [row for row in read_csv(tmp_path / "out" / "bursts.csv") if row["kind"] == "normal"]
    assert {row["training_sequence"] for row in rows} == {str(training)}
    np.testing.assert_array_equal([as_bits(row["bits"]) for row in rows], bursts[:, :148])


def test_noise_holds_no_bursts(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(1).normal(size=100_000).view(complex))
    with pytest.raises(ls.LinksimError, match="no GSM bursts"):
        ls.receive(tmp_path / "a.npy", "gsm", sample_rate_hz=1e6)


def test_unprotected_bits_lie_within_half_a_db_of_bpsk():
    call = ls.gsm_call(np.zeros(160 * 1000), "static", esn0_db=5)
    best, worst = special.ndtr(-np.sqrt(2 * 10 ** (np.array([5, 4.5]) / 10)))
    scatter = SIGMAS * np.sqrt(worst / 78_000)
    assert best - scatter < call.class_ii_ber < worst + scatter


@pytest.mark.parametrize(
    ("profile", "speed_kmh", "name"),
    [
        ("static", 0, "static"),
        ("tu6", 50, "TU50_no_hopping"),
        ("ra6", 250, "RA250_no_hopping"),
        ("ht6", 100, "HT100_no_hopping"),
    ],
)
def test_the_limits_are_met_at_10_db(profile, speed_kmh, name):
    limits = reference("profiles.json")["gsm900_tchfs_reference_sensitivity"]["limits"][name]
    call = ls.gsm_call(np.resize(ls.read_speech(), 160 * 1500), profile, speed_kmh, esn0_db=10)
    assert 100 * call.frame_erasure_rate <= limits["fer"]
    assert 100 * call.class_ib_ber <= limits["rber_ib"] and 100 * call.class_ii_ber <= limits["rber_ii"]


def test_lost_frames_repeat_and_then_fade_to_silence():
    coder = ls.GSMFullRate()
    bits, is_bad = coder(0.3 * np.sin(0.3 * np.arange(160 * 40))), np.arange(40) >= 10
    bits[260 * 10 :] = np.random.default_rng(1).integers(0, 2, 260 * 30)
    levels = ls.SpeechDecoder()(concealed(coder, bits[None], is_bad[None])[0], code=coder).reshape(40, -1).std(axis=1)
    assert levels[9] / 3 < levels[10] < 3 * levels[9] and levels[27:].max() < levels[9] / 100  # Silent after 320 ms.


@pytest.mark.slow
def test_the_commands_code_and_call(tmp_path):
    soundfile.write(tmp_path / "in.wav", np.tile(np.repeat(ls.read_speech()[:16_000], 2)[:, None], 2), 16_000)
    done = run_command("speech", "call", "in.wav", "out.wav", "--profile", "tu6", "--ebn0-db", 14, cwd=tmp_path)
    assert "mixed from 2 channels" in done.stderr and "Frames lost" in done.stdout
    assert run_command("speech", "encode", "in.wav", "a.gsm", cwd=tmp_path).returncode == 0
    assert run_command("speech", "decode", "a.gsm", "plain.flac", cwd=tmp_path).returncode == 0
    assert ls.segmental_snr_db(*(ls.read_speech(tmp_path / name) for name in ("plain.flac", "out.wav"))) > 10
    assert "would be lost" in run_command("speech", "call", "in.wav", "in.wav", cwd=tmp_path).stderr
