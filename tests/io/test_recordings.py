import json
import tarfile
import tracemalloc

import h5py
import numpy as np
import pytest
import sigmf
import soundfile
from scipy import io

import linksim as ls
from tests.support import reference_file

SAMPLES = np.random.default_rng(1).uniform(-1, 1, (300, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("name", "settings", "error", "keeps_rate"),
    [
        *((f"a.{ending}", {}, 1e-7, False) for ending in ("cf32", "cfile", "npy")),
        *((f"a.{ending}", {}, 1e-7, True) for ending in ("sigmf-meta", "sigmf-data", "WAV", "mat", "csv")),
        *(("a.ci16", {}, 5e-5, False), ("a.cu8", {}, 6e-3, False), ("a.cs8", {}, 1.2e-2, False)),
        *((name, {"format": "ci16"}, 5e-5, True) for name in ("a.wav", "a.sigmf-meta")),
        ("a.sigmf-meta", {"format": "cf64_be"}, 0, True),
    ],
)
def test_what_is_written_in_chunks_reads_back_in_chunks(tmp_path, name, settings, error, keeps_rate):
    ls.write_recording(tmp_path / name, iter(np.split(SAMPLES, [1, 1, 200])), 48_000, **settings)
    recording = ls.open_recording(tmp_path / name)
    np.testing.assert_allclose(np.concatenate(list(recording.chunks(77))), SAMPLES, rtol=0, atol=error)
    assert (len(recording), recording.is_complex, recording.sample_rate_hz) == (
        300,
        True,
        48_000 if keeps_rate else None,
    )


@pytest.mark.parametrize("ending", ["wav", "sigmf-meta", "npy", "mat", "csv", "rf32"])
def test_real_samples_stay_real(tmp_path, ending):
    ls.write_recording(tmp_path / f"a.{ending}", SAMPLES.real, 8000)
    samples = ls.open_recording(tmp_path / f"a.{ending}").read()
    assert np.isrealobj(samples) and np.allclose(samples, SAMPLES.real)


def test_raw_files_have_the_bytes_of_gnu_radio_and_rtl_sdr(tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes([255, 0, 128, 127]))
    np.testing.assert_allclose(
        ls.open_recording(tmp_path / "a.bin", format="cu8").read(), [1 - 1j, (1 - 1j) / 255], atol=1e-7
    )
    ls.write_recording(tmp_path / "a.cf32", SAMPLES)
    assert (tmp_path / "a.cf32").read_bytes() == SAMPLES.astype("<c8").tobytes()


def test_sigmf_agrees_with_its_own_library(tmp_path):
    ls.write_recording(tmp_path / "a.sigmf-meta", SAMPLES, 1e6, center_frequency_hz=433e6)
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "a"))
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), SAMPLES, atol=1e-7)
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for ending in ("data", "meta"):
            archive.add(tmp_path / f"a.sigmf-{ending}", f"b/b.sigmf-{ending}")
    recording = ls.open_recording(tmp_path / "b.sigmf")
    assert recording.center_frequency_hz == 433e6 and np.allclose(recording.read(), SAMPLES)
    path = reference_file("iq/gsm_downlink.sigmf-meta")
    np.testing.assert_array_equal(ls.open_recording(path).read(), sigmf.sigmffile.fromfile(str(path)).read_samples())


def test_arrays_as_numpy_and_matlab_save_them(tmp_path):
    pairs = np.column_stack([SAMPLES.real, SAMPLES.imag])
    for array in (pairs, pairs.T, SAMPLES[None], SAMPLES.astype(">c16")):
        np.save(tmp_path / "a.npy", array)
        io.savemat(tmp_path / "a.mat", {"Fs": 100, "x": array, "note": "text"}, do_compression=True)
        assert [ls.open_recording(tmp_path / name).read(5).tolist() for name in ("a.npy", "a.mat")] == [
            SAMPLES[5:].tolist()
        ] * 2
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:  # What -v7.3 writes.
        file["x"], file["fs"] = pairs.view([("real", float), ("imag", float)]).T, [[100.0]]
        file["x"].attrs["MATLAB_class"] = file["fs"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in ("a.mat", "b.mat"):
        recording = ls.open_recording(tmp_path / name)
        assert recording.sample_rate_hz == 100 and recording.read().tolist() == SAMPLES.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1+2i\n-0.5-0i\n0+3i\n",
        "1 + 2i,-0.5 + 0i,0 + 3i",
        "1.0,2.0\n-0.5,0\n\n0,3\n",
        "# saved by numpy\n (1.0e+00+2.0e+00j)\n (-5.0e-01+0.0e+00j)\n (0.0e+00+3.0e+00j)\n",
        'Capture\n"Q";"I"\n2;1\n0;-0,5\n3;0\n;\n',
        "Time (ms)\tI\tQ\n0\t1\t2\n1\t-0.5\t0\n2\t0\t3\n",
        "n,re,im\n0,1,2\n1,-0.5,0\n2,0,3\n",
    ],
)
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    recording = ls.open_recording(tmp_path / "a.csv")
    assert recording.read().tolist() == [1 + 2j, -0.5, 3j]
    assert recording.sample_rate_hz == (1000 if "Time" in text else None)


@pytest.mark.parametrize("separator", [",", " "])
def test_one_very_long_row_is_read_in_pieces(tmp_path, separator):
    samples = np.tile(SAMPLES, 12)
    (tmp_path / "a.txt").write_text(separator.join(f"{value.real!s}{value.imag:+}i" for value in samples) + "\n")
    assert ls.open_recording(tmp_path / "a.txt").read().tolist() == samples.tolist()


def test_a_stereo_file_with_one_signal_is_real(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.column_stack([SAMPLES.real] * 2), 8000, "PCM_24")
    assert not ls.open_recording(tmp_path / "a.wav").is_complex


@pytest.mark.parametrize(("name", "cut"), [("a.cf32", 3), ("a.wav", 80), ("a.sigmf-data", 80), ("a.npy", 160)])
def test_a_truncated_file_is_refused_or_used_as_far_as_it_goes(tmp_path, name, cut):
    ls.write_recording(path := tmp_path / name, SAMPLES, 8000)
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(ls.LinksimError, match=r"cut short.*allow_truncated"):
        ls.open_recording(path)
    recording = ls.open_recording(path, allow_truncated=True)
    assert (
        290 <= len(recording) < 300 and np.allclose(recording.read(), SAMPLES[: len(recording)]) and recording.notes[-1]
    )


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.bin", b"12345678", "give format"),
        ("a.cf32", b"", "empty"),
        ("a.cf32", np.array([1, np.nan], "<c8").tobytes(), "sample 1 is"),
        ("a.wav", b"RIFF1234", "cut short"),
        ("a.mat", b"MATLAB 5.0", "cut short"),
        ("a.sigmf-data", b"12345678", "a.sigmf-meta beside"),
        ("a.sigmf-meta", b'{"global": {', "not valid JSON"),
        ("a.sigmf-meta", json.dumps({"global": {}}).encode(), "a.sigmf-data beside"),
        ("a.csv", b"1+2i\n1+\n", "line 2"),
        ("a.csv", b"1\nnan\n", "line 2"),
        ("a.csv", b"I,Q\n0,5,1,5\n-1,25,2,5\n", "decimal marks"),
        ("a.csv", b"I,Q\n1,2\n3\n", "line 3.*missing"),
    ],
)
def test_bad_files_get_one_message_with_a_remedy(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ls.LinksimError, match=f"{name}: .*{message}"):
        ls.open_recording(tmp_path / name).read()


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    ls.write_recording(tmp_path / "a.ci16", SAMPLES)
    with pytest.raises(ls.LinksimError, match="scale them"):
        ls.write_recording(tmp_path / "a.ci16", iter([SAMPLES[:9], 2 * SAMPLES]))
    assert [len(ls.open_recording(path)) for path in tmp_path.iterdir()] == [300]


@pytest.mark.parametrize("ending", ["cf32", "wav", "npy", "sigmf-meta"])
def test_memory_does_not_grow_with_the_file(tmp_path, ending):
    ls.write_recording(tmp_path / f"a.{ending}", SAMPLES, 8000)
    tracemalloc.start()
    ls.write_recording(tmp_path / f"a.{ending}", (np.zeros(1 << 16, np.complex64) for _ in range(64)), 8000)
    count = sum(map(len, ls.open_recording(tmp_path / f"a.{ending}").chunks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1 << 22 and peak < count * 8 / 5


def test_a_mat_file_with_i_and_q_is_one_complex_signal(tmp_path):
    io.savemat(tmp_path / "a.mat", {"Q": SAMPLES.imag, "I": SAMPLES.real})
    assert ls.open_recording(tmp_path / "a.mat").read().tolist() == SAMPLES.tolist()
