"""Captures as MATLAB, NumPy, SigMF and radio programs store them."""

import json
import struct
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import soundfile
from scipy import io

import linksim as ls

SAMPLES = (np.random.default_rng(1).uniform(-1, 1, (300, 2)) @ [1, 1j]).astype(np.complex64)
TIMES = np.arange(300) / 8000


def facts(path, **options):
    recording = ls.open_recording(path, **options)
    assert np.allclose(recording.read(), SAMPLES, atol=1e-4)
    return recording.sample_rate_hz, recording.center_frequency_hz


@pytest.mark.parametrize(
    "variables",
    [
        {"rx": {"meta": {"Fs": 8000, "fc": 1e6, "name": "a"}, "iq": SAMPLES}},
        {"rx": {"I": SAMPLES.real, "Q": SAMPLES.imag}, "dt": 1 / 8000, "fc": 1e6},
        {"t": TIMES, "x": SAMPLES, "fc": 1e6},
        {"data": np.column_stack([TIMES, SAMPLES.real, SAMPLES.imag]), "fc": 1e6},
        {"data": np.vstack([TIMES, SAMPLES]), "fc": 1e6},
    ],
)
def test_structs_and_times_in_mat_and_npz_files(tmp_path, variables):
    io.savemat(tmp_path / "a.mat", variables)
    assert facts(tmp_path / "a.mat") == (8000, 1e6)
    if "rx" not in variables:
        np.savez_compressed(tmp_path / "a.npz", **variables, note="text")
        assert facts(tmp_path / "a.npz") == (8000, 1e6)


def test_one_of_several_structs_is_chosen_with_its_own_rate(tmp_path):
    io.savemat(tmp_path / "a.mat", {"tx": {"iq": 2 * SAMPLES, "fs": 1}, "rx": {"iq": SAMPLES, "fs": 2}})
    with pytest.raises(ls.LinksimError, match=r"tx\.iq, rx\.iq"):
        ls.open_recording(tmp_path / "a.mat")
    assert facts(tmp_path / "a.mat", variable="rx") == facts(tmp_path / "a.mat", variable="rx.iq") == (2, None)
    assert np.allclose(ls.FIR(f"{tmp_path / 'a.mat'}:rx.iq").taps, SAMPLES)


def test_a_struct_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["rx/iq"], file["rx/fs"] = SAMPLES.view([("real", "f4"), ("imag", "f4")])[None], [[100.0]]
        file["rx/iq"].attrs["MATLAB_class"] = file["rx/fs"].attrs["MATLAB_class"] = np.bytes_("single")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert facts(tmp_path / "a.mat") == (100, None)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gqrx_20240101_120000_433920000_1800000_fc.raw", (1.8e6, 433.92e6)),
        ("g002_433.92M_250k.cf32", (250e3, 433.92e6)),
        ("pass_137100kHz_1.024Msps.cf32", (1.024e6, 137.1e6)),
        ("first_8k.cf32", (None, None)),
        ("tone_100Hz.cf32", (None, None)),
    ],
)
def test_rate_and_frequency_in_a_name(tmp_path, name, expected):
    SAMPLES.tofile(tmp_path / name)
    assert facts(tmp_path / name) == expected


@pytest.mark.parametrize(
    ("name", "auxi"),
    [
        ("SDRSharp_20170527_003520Z_145900000Hz_IQ.wav", b""),
        ("HDSDR_20170527_003520Z_145900kHz_RF.wav", b""),
        ("a.wav", bytes(32) + struct.pack("<I", 145_900_000) + bytes(128)),
        ("a.wav", '<?xml version="1.0"?><Definition RadioCenterFreq="145900000"/>'.encode("utf-16-le")),
    ],
)
def test_the_frequency_of_a_wav_file(tmp_path, name, auxi):
    soundfile.write(path := tmp_path / name, SAMPLES.view("f4").reshape(-1, 2), 48_000)
    data = path.read_bytes()
    body = data[8:36] + (b"auxi" + struct.pack("<I", len(auxi)) + auxi if auxi else b"") + data[36:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert facts(path) == (48_000, 145.9e6)


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdrangels_header(tmp_path, bits, dtype):
    header = struct.pack("<IQQII", 48_000, 5_800_000_000, 0, bits, 0)
    samples = (SAMPLES.view("f4") * 2 ** (bits - 1)).astype(dtype).tobytes()
    (tmp_path / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + samples)
    assert facts(tmp_path / "a.sdriq") == (48_000, 5.8e9)


@pytest.mark.parametrize("packing", ["gz", "xz", "zip"])
def test_compressed_sigmf_archives(tmp_path, packing):
    ls.write_recording(tmp_path / "a.sigmf-meta", SAMPLES, 1e6)
    path = tmp_path / f"b.sigmf.{packing}"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)
        if packing == "zip"
        else tarfile.open(path, f"w:{packing}") as own
    ):
        for ending in ("data", "meta"):
            (own.write if packing == "zip" else own.add)(tmp_path / f"a.sigmf-{ending}", f"b/b.sigmf-{ending}")
    assert facts(path) == (1e6, None)
    path.write_bytes(path.read_bytes()[:1200])
    with pytest.raises(ls.LinksimError, match="cut short"):
        ls.open_recording(path)


@pytest.mark.parametrize("later", [{"core:global_index": 1100}, {"core:datetime": "2024-01-01T00:00:01.100Z"}])
def test_sigmf_headers_between_captures_are_skipped_and_a_gap_is_noted(tmp_path, later):
    (tmp_path / "a.dat").write_bytes(b"head" + SAMPLES[:100].tobytes() + b"second" + SAMPLES[100:].tobytes())
    header = {"core:datatype": "cf32_le", "core:sample_rate": 1000, "core:dataset": "a.dat"}
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4, "core:datetime": "2024-01-01T00:00:00Z"},
        {"core:sample_start": 100, "core:header_bytes": 6, **later},
    ]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    recording = ls.open_recording(tmp_path / "a.sigmf-meta")
    assert np.array_equal(np.concatenate(list(recording.chunks(70))), SAMPLES)
    assert "1 gap(s) of 1000 samples in all, the first before sample 100" in recording.notes[0]
