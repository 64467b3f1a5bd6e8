"""Estimates, sync words and the modulations of the general receiver, on signals that linksim did not make."""

import json

import numpy as np
import pytest
from scipy import signal, stats

import linksim as ls
from tests.reception.ax25 import frames_in
from tests.reception.senders import RATE, STRIDE, on_air, random_bits, waveform
from tests.support import assert_binomial, read_csv, reference_file, run_command

WORD = "0x1ACFFC1D2DD4"
WORD_BITS = np.unpackbits(np.frombuffer(bytes.fromhex(WORD[2:]), np.uint8))
SAMPLE_RATE = STRIDE * RATE
slow = pytest.mark.slow


def received(samples, name, **options):
    return ls.receive(samples, name, RATE, sample_rate_hz=SAMPLE_RATE, **options)


def payload_errors(reception, payloads):
    starts = reception.summary["frame_starts_bit"]
    return [np.sum(reception.bits[start:][: len(sent)] != sent) for start, sent in zip(starts, payloads, strict=True)]


@slow
@pytest.mark.parametrize(
    ("name", "size", "esn0_db", "deviation"),
    [
        *[("ook", 1, 20, 0), ("bpsk", 1, 12, 0), ("qpsk", 2, 15, 0), ("8psk", 3, 20, 0), ("16qam", 4, 22, 0)],
        *[("dqpsk", 2, 17, 0), ("pi4dqpsk", 2, 17, 0), ("oqpsk", 2, 15, 0), ("fsk", 1, 22, 2), ("4fsk", 2, 22, 1.5)],
    ],
)
def test_mirrored_bursts_are_received_with_only_the_modulation_and_the_word_known(name, size, esn0_db, deviation):
    parts, starts, payloads = [], [], []
    for burst in range(3):
        parts.append(np.zeros(9000 + 1237 * burst))
        bits = np.concatenate([random_bits(120 * size, burst), WORD_BITS, random_bits(600 * size, 9 + burst)])
        starts.append((sum(map(len, parts)) / STRIDE + 120) / RATE)
        payloads.append(bits[120 * size : -10 * size])
        parts.append(waveform(name, bits, deviation=deviation) * 1j**burst)
    samples = on_air(np.concatenate([*parts, np.zeros(3000)]), esn0_db, 1730, 13, 10).conj()
    reception = ls.receive(samples, name, sample_rate_hz=1.3 * SAMPLE_RATE, sync_word=WORD)
    estimated = reception.summary["estimated"]
    assert estimated["symbol_rate_hz"] == pytest.approx(RATE, rel=1e-3)
    assert estimated["carrier_hz"] == pytest.approx(-1730, abs=0.01 * RATE)
    assert estimated.get("deviation_hz", 0) == pytest.approx(deviation * RATE, rel=0.05)
    assert reception.summary["frame_starts_s"] == pytest.approx(starts, abs=0.5 / RATE)
    assert payload_errors(reception, payloads) == [0, 0, 0]
    assert "Estimated from the signal" in repr(reception)


@slow
def test_the_next_word_repairs_a_cycle_slip_and_the_command_lists_the_frames(tmp_path):
    frames = [np.append(WORD_BITS, random_bits(1953, seed)) for seed in range(6)]  # Some start within a symbol.
    samples = waveform("qpsk", np.concatenate([random_bits(400), *frames, random_bits(100)]))
    samples[20_000:] *= 1j
    np.save(tmp_path / "slip.npy", on_air(samples, 20))
    (tmp_path / "word.txt").write_text("# Our marker\n1A CF FC 1D\n2D D4\n")
    options = ["--modulation", "qpsk", "--sample-rate-hz", "8k", "--sync-word", "word.txt", "--out", "found"]
    done = run_command("receive", "slip.npy", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows, text = read_csv(tmp_path / "found/frames.csv"), (tmp_path / "found/bits.txt").read_text()
    pairs = zip(rows, frames, strict=True)
    is_right = [text[int(row["start_bit"]) :].startswith("".join(map(str, frame))) for row, frame in pairs]
    assert is_right == [True, True, False, True, True, True]
    assert rows[2]["rotation_deg"] != rows[3]["rotation_deg"]


@slow
def test_false_alarms_come_at_the_stated_rate():
    reception = received(
        1.0 - 2 * np.repeat(random_bits(60_000), STRIDE), "fsk", sync_word="0xB1C8", false_alarm_rate=1e-3
    )
    assert reception.summary["sync_word"]["false_alarm_rate"] == pytest.approx(2 * 17 / 2**16)
    assert_binomial(len(reception.frames), len(reception.bits), 2 * 17 / 2**16)
    assert any("Random bits alone" in note for note in reception.summary["notes"])


@slow
def test_every_form_of_a_word_finds_the_same_frame(tmp_path):
    samples = on_air(waveform("qpsk", np.concatenate([random_bits(600), WORD_BITS, random_bits(600)])), 20)
    signs = 1.0 - 2 * WORD_BITS
    np.save(tmp_path / "word.npy", symbols := 0.3 * (signs[::2] + 1j * signs[1::2]))
    texts = ["".join(map(str, WORD_BITS)), "1acffc1d2dd4", "0x1A, 0xCF, 0xFC, 0x1D, 0x2D, 0xD4"]
    texts.append(", ".join(map(str, symbols)))
    for word in [*texts, WORD_BITS, WORD_BITS > 0, bytes.fromhex(WORD[2:]), symbols, tmp_path / "word.npy"]:
        assert received(samples, "qpsk", sync_word=word).summary["frame_starts_s"] == pytest.approx([0.3], abs=5e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sync_word": "0101"}, "it has 4 bits"),
        ({"sync_word": "0x" + "a" * 2000}, "it has 8000 bits"),
        ({"sync_word": "missing.txt"}, "neither a word nor a file"),
        ({"sync_word": 0x2DD4}, "give it as text, such as '0x2dd4'"),
        ({"sync_word": [1, 0.4, -1, 1] * 3}, "not points of this"),
        ({"sync_word": "0x2DD4", "false_alarm_rate": 1e-9}, "give a longer word"),
        ({"false_alarm_rate": 1e-9}, "give sync_word too"),
    ],
)
def test_a_bad_word_is_refused(options, message):
    with pytest.raises(ls.LinksimError, match=message):
        received(np.ones(1000, complex), "qpsk", **options)


@pytest.mark.parametrize("name", ["bpsk", "oqpsk", "fsk", "ook"])
def test_no_symbol_rate_is_made_up(name):
    noise = np.random.default_rng(1).normal(size=(20_000, 2)) @ [1, 1j]
    coloured, tone = signal.lfilter(*signal.butter(6, 0.2), noise), np.exp(0.3j * np.arange(len(noise)))
    for samples in (
        noise,
        coloured.real,
        noise * (np.arange(len(noise)) // 2000 % 2),
        tone,
        tone.real + 0.1 * noise.real,
    ):
        with pytest.raises(ls.LinksimError, match="shows no symbol clock"):
            ls.receive(samples, name, sample_rate_hz=SAMPLE_RATE)


@slow
def test_the_signal_at_the_centre_is_taken_before_a_stronger_neighbour():
    bits = random_bits(4000)
    neighbour = on_air(5 * waveform("dqpsk", random_bits(4000, 5)), 60, 2000)
    reception = received(on_air(waveform("dqpsk", bits), 20, 50) + neighbour, "dqpsk")
    assert bits[200:-200].tobytes() in reception.bits.tobytes()
    assert reception.summary["carrier_offset_hz"] == pytest.approx(50, abs=1)


@slow
@pytest.mark.parametrize("carrier_hz", [0, 1500])
def test_on_off_keying_is_within_a_decibel_of_the_closed_form(carrier_hz):
    bits, on_db = np.append(WORD_BITS, random_bits(30_000)), 14
    samples = on_air(waveform("ook", np.append(random_bits(100), bits)), on_db, carrier_hz)
    (errors,) = payload_errors(received(samples, "ook", sync_word=WORD), [bits[:-20]])
    assert errors < stats.binom.isf(1e-5, len(bits), ls.theory_ber(ls.OOK(), on_db - 3.01 - 1))


@slow
def test_the_satellites_give_their_frames_with_nothing_but_the_modulation():
    for name, expected in json.loads(reference_file("satellites/expected.json").read_text()).items():
        if name in ("pwsat2.wav", "koyo.wav"):  # The longest, which add nothing new.
            continue
        reception = ls.receive(reference_file(f"satellites/{name}"), expected["modulation"])
        estimated = reception.summary["estimated"]
        assert estimated["symbol_rate_hz"] == pytest.approx(expected["symbol_rate_hz"], rel=0.02), name
        assert estimated.get("carrier_hz", 0) == pytest.approx(expected["carrier_hz"] or 0, rel=0.1), name
        assert len(frames_in(reception.bits, expected["scrambled"])) >= expected["frames_known_to_be_there"], name
