import binascii
import json

import numpy as np
import pytest

import linksim as ls
from tests.support import ROOT, read_csv, reference_file, run_command

BITS = ls.RandomBits(seed=1)(24_000)


def ax25_frames(bits):
    """NRZI, the G3RUH descrambler, and HDLC frames whose CRC-16/X-25 holds."""
    changes = 1 ^ bits[1:] ^ bits[:-1]
    text = ((changes[17:] ^ changes[5:-12] ^ changes[:-17]) + 48).tobytes()
    frames = [np.frombuffer(part.replace(b"111110", b"11111"), np.uint8) - 48 for part in text.split(b"01111110")]
    whole = [frame for frame in frames if len(frame) >= 136 and not len(frame) % 8]
    valid = [frame for frame in whole if binascii.crc_hqx(np.packbits(frame).tobytes(), 0xFFFF) == 0x1D0F]
    return [np.packbits(frame, bitorder="little").tobytes().hex() for frame in valid]


def test_the_command_gets_the_satellites_frames_from_nominal_values(tmp_path):
    expected = json.loads(reference_file("iq/picsat_9k6.expected.json").read_text())
    options = ["--modulation", "bpsk", "--symbol-rate-hz", "9.6k", "--carrier-hz", 12_000]
    done = run_command("receive", reference_file("iq/picsat_9k6.wav"), *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "picsat_9k6-received"
    frames = ax25_frames(np.fromfile(out / "bits.txt", np.uint8) - 48)
    assert len(frames) >= 57 and {frame["hex"] for frame in expected["frames"]} <= set(frames)
    summary = json.loads((out / "reception.json").read_text())
    assert summary["symbol_rate_hz"] == pytest.approx(expected["measured_symbol_rate_hz"], abs=2)
    assert 12_000 + summary["carrier_offset_hz"] == pytest.approx(expected["measured_carrier_hz"], abs=3)
    assert summary["mer_db"] == pytest.approx(expected["median_mer_db"], abs=1)
    assert (
        len(np.load(out / "symbols.npy")) == summary["symbols"]
        and len(read_csv(out / "evm.csv")) == summary["symbols"] // 64
    )
    assert (out / "reception.png").stat().st_size and "Eye" in (out / "report.html").read_text()


def holds(reception, modulator, part):
    """Whether the bits hold `part`, in any of the constellation's rotations."""
    versions = [
        ls.Demapper()(turn * modulator(part), constellation=modulator) for turn in np.exp(0.25j * np.pi * np.arange(8))
    ]
    return any(version.tobytes() in reception.bits.tobytes() for version in versions)


@pytest.mark.parametrize(("name", "modulator"), [("8psk", ls.PSK(8)), ("16qam", ls.QAM(16))])
def test_the_general_receiver_finds_everything_at_an_odd_sample_rate(name, modulator):
    air = ls.ClockOffset(-3000, 0.3) >> ls.CarrierOffset(1.04, 77) >> ls.AWGN(esn0_db=26, seed=1) >> ls.Resample(1.93)
    samples = 1e-3 * (modulator >> ls.Pulse(samples_per_symbol=8, rolloff=0.25) >> air)(BITS)
    reception = ls.receive(samples, name, 1000, carrier_hz=1000, sample_rate_hz=15_440, rolloff=0.25)
    assert holds(reception, modulator, BITS[600:-600])
    assert reception.evm == pytest.approx(10 ** (-26 / 20), rel=0.35)
    assert reception.summary["symbol_rate_hz"] == pytest.approx(997, abs=0.2)
    assert reception.summary["carrier_offset_hz"] == pytest.approx(40, abs=1)
    assert all(reception.plot(view=view).axes for view in (None, "spectrum", "constellations", "eye", "evm", "loops"))


def test_the_blind_equalizer_opens_a_closed_eye():
    air = ls.FIR([1, 0, 0, 0, 0.4j, 0, 0, 0, -0.2]) >> ls.CarrierOffset(0.01) >> ls.AWGN(ebn0_db=22, seed=1)
    samples = (ls.QAM(16) >> ls.Pulse() >> air)(np.tile(BITS, 4))
    plain, equalized = (ls.receive(samples, "16qam", 1, sample_rate_hz=4, equalizer_length=taps) for taps in (None, 15))
    assert plain.summary["locked_share"] < 0.3
    assert holds(equalized, ls.QAM(16), BITS[4000:-4000])


@pytest.mark.parametrize(
    ("name", "modulator"), [("gmsk", ls.GMSK(0.5, 8, False)), ("fsk", ls.FSK(2)), ("4fsk", ls.FSK(4, 1, 16))]
)
def test_frequency_keying_goes_through_a_discriminator(name, modulator):
    samples = (modulator >> ls.ClockOffset(500, 0.3) >> ls.CarrierOffset(0.04) >> ls.AWGN(ebn0_db=25, seed=1))(
        BITS[:8000]
    )
    reception = ls.receive(samples, name, 1200, sample_rate_hz=1200 * (16 if name == "4fsk" else 8))
    assert BITS[2000:7800].tobytes() in reception.bits.tobytes()


def test_an_experiments_receiver_gets_every_frame_of_a_recording(tmp_path):
    receivers = {"dfe": ls.Gardner() >> ls.Costas() >> ls.DFE(7, 2), "known": ls.MLSE()}
    link = ls.Link(
        ls.PSK(4) >> ls.Pulse(symbol_rate_hz=1000),
        ls.FIR([1, 0, 0, 0, 0.3j]) >> ls.AWGN(),
        receivers,
        training=100,
        bits=2000,
    )
    sender, payloads = (
        ls.PSK(4) >> ls.Training(100) >> ls.Pulse() >> ls.FIR([1, 0, 0, 0, 0.3j]),
        BITS[:6000].reshape(3, -1),
    )
    parts = [
        np.append(np.zeros(gap), sender.reset()(np.append(bits, np.zeros(40, int))))
        for gap, bits in zip((30_001, 0, 777), payloads, strict=True)
    ]
    air = ls.CarrierOffset(cycles_per_sample=0.002) >> ls.AWGN(variance=0.003, seed=1) >> ls.Resample(2.5)
    ls.write_recording(
        tmp_path / "a.sigmf-meta", 0.1 * air.run(np.concatenate([*parts, parts[1][:2000]])), 10_000, format="ci16"
    )
    reception = ls.receive(tmp_path / "a.sigmf-meta", experiment=link, receiver="dfe", out=tmp_path / "out")
    assert reception.bits.tolist() == payloads.ravel().tolist() and len(reception.symbols) == 3000
    assert "ends within a frame" in repr(reception)
    for settings, message in (
        ({}, "choose one with receiver"),
        ({"receiver": "known"}, '"estimated"'),
        ({"receiver": "dfe"}, "overwrite"),
    ):
        with pytest.raises(ls.LinksimError, match=message):
            ls.receive(tmp_path / "a.sigmf-meta", experiment=link, out=tmp_path / "out", **settings)


def test_messages_name_the_commands_flags_and_nothing_is_left_behind(tmp_path, capsys, monkeypatch):
    from linksim.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gc.freeze", lambda: None)
    np.append(np.ones(100_000), np.nan).astype(np.complex64).tofile("a.cf32")
    (tmp_path / "b.bin").write_bytes(b"12345")
    cases = {
        "a.cf32": "--sample-rate-hz",
        "b.bin": "give --format",
        "b.bin --format cu8": "--allow-truncated",
        "a.cf32 --sample-rate-hz 9": "--symbol-rate-hz and --sample-rate-hz",
        "a.cf32 --sample-rate-hz 1k": "sample 100000",
    }
    for arguments, message in cases.items():
        monkeypatch.setattr(
            "sys.argv", ["linksim", "receive", *arguments.split(), "--modulation", "qpsk", "--symbol-rate-hz", "100"]
        )
        with pytest.raises(SystemExit, match="2"):
            main()
        assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.glob("*/[!.]*")] == []


@pytest.mark.parametrize(
    ("sent", "offset", "name", "rate", "doubt"),
    [
        (2, 0, "bpsk", 940, "no symbol clock"),
        (2, 0, "qpsk", 1000, "never occur"),
        (4, 0.2, "qpsk", 1000, "a false one"),
    ],
)
def test_a_receiver_that_only_seems_locked_says_so(sent, offset, name, rate, doubt):
    samples = (ls.PSK(sent) >> ls.Pulse(rolloff=1) >> ls.CarrierOffset(offset) >> ls.AWGN(ebn0_db=20, seed=1))(BITS)
    assert doubt in repr(ls.receive(samples, name, rate, carrier_hz=0, sample_rate_hz=4000, rolloff=1))


def test_a_short_burst_beside_a_constant_offset_is_received():
    burst = (ls.DPSK(2) >> ls.Pulse() >> ls.CarrierOffset(0.01))(np.append(BITS[:200], np.zeros(10, int)))
    samples = ls.AWGN(variance=0.01, seed=1)(np.pad(burst, 20_000)) + 0.3
    reception = ls.receive(samples, "dbpsk", 1000, sample_rate_hz=4000)
    assert BITS[60:190].tobytes() in reception.bits.tobytes() and reception.evm and len(reception.summary["notes"]) == 1


def test_a_reception_still_has_all_that_format_1_had(tmp_path):
    fixture = ROOT / "tests" / "fixtures" / "format-1"
    (tmp_path / "bursts.csv").touch()
    samples = (ls.PSK(2) >> ls.Pulse() >> ls.AWGN(esn0_db=17, seed=1))(ls.PRBS(15)(600))
    ls.receive(samples, "bpsk", 1000, sample_rate_hz=4000, out=tmp_path, overwrite=True)
    old, new = (json.loads((folder / "reception.json").read_text()) for folder in (fixture, tmp_path))
    assert {key: type(new[key]) for key in old} == {key: type(value) for key, value in old.items()}
    assert read_csv(tmp_path / "evm.csv")[0].keys() >= read_csv(fixture / "evm.csv")[0].keys()
    assert not (tmp_path / "bursts.csv").exists()
