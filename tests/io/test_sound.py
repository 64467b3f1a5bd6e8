"""Sound files that were cut short, or whose recorder was killed."""

import struct

import numpy as np
import pytest
import soundfile

import linksim as ls
from linksim.io.sound.reading import SoundFile

TIMES = np.arange(150_000)
SOUND = 0.3 * np.sin(0.05 * TIMES) + np.random.default_rng(1).normal(0, 0.1, len(TIMES)) * (TIMES < 8000)
ENDINGS = ["wav", "rf64", "w64", "aiff", "au", "caf", "flac", "ogg", "mp3"]


def written(tmp_path, ending, **options):
    soundfile.write(path := tmp_path / f"a.{ending}", SOUND, 44_100, **options)
    return path


def heard(path):
    return np.concatenate(list(SoundFile(path).chunks("float32")), axis=1)[0]


@pytest.mark.parametrize("ending", ENDINGS)
def test_chunks_equal_the_librarys_whole_read(tmp_path, ending):
    path = written(tmp_path, ending)
    with soundfile.SoundFile(path) as sound:
        whole = sound.read(dtype="float32")
    recording = ls.open_recording(path)
    assert np.array_equal(np.concatenate(list(recording.chunks(7001))), whole) and not recording.notes
    assert np.array_equal(recording.read(70_000, 10), whole[70_000:70_010])
    assert np.array_equal(recording.read(5, 10), whole[5:15])
    assert np.array_equal(heard(path), whole) and not SoundFile(path).damage


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_cut_file_is_reported_and_read_as_far_as_it_goes(tmp_path, ending):
    path = written(tmp_path, ending)
    whole = heard(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    with pytest.raises(ls.LinksimError, match=r"cut short.*allow_truncated"):
        ls.open_recording(path)
    samples = ls.open_recording(path, allow_truncated=True).read()
    assert 0.5 * len(whole) < len(samples) < len(whole) and np.array_equal(samples, whole[: len(samples)])
    assert "cut short" in SoundFile(path).damage and np.array_equal(heard(path), samples)


@pytest.mark.parametrize("counted", [0, 4000])
@pytest.mark.parametrize("ending", ["wav", "rf64", "aiff", "au", "caf"])
def test_all_that_a_killed_recorder_left_is_read(tmp_path, ending, counted):
    path = written(tmp_path, ending)
    whole, data = heard(path), path.read_bytes()
    soundfile.write(path, SOUND[:counted], 44_100)
    start = len(data) - 2 * len(SOUND)
    path.write_bytes(path.read_bytes()[:start] + data[start:])
    recording = ls.open_recording(path)
    assert np.array_equal(recording.read(), whole) and "killed" in recording.notes[0]
    with pytest.warns(UserWarning, match="killed"):
        assert len(ls.read_speech(path)) == pytest.approx(len(SOUND) * 8000 / 44_100, abs=2)


def test_a_flac_file_with_no_length_is_read_whole(tmp_path):
    data = bytearray((path := written(tmp_path, "flac")).read_bytes())
    data[22:42] = bytes(20)
    path.write_bytes(data)
    assert np.allclose(ls.open_recording(path).read(), SOUND, atol=1e-4)


@pytest.mark.parametrize("tag", [b"LIST" + struct.pack("<I", 400) + b"INFO" * 100, b"TAG" + b"a" * 125, bytes(512)])
def test_a_tag_after_the_samples_is_no_sound(tmp_path, tag):
    path = written(tmp_path, "wav")
    path.write_bytes(path.read_bytes() + tag)
    assert len(recording := ls.open_recording(path)) == len(SOUND) and not recording.notes


def test_an_mp3_file_with_no_count_or_a_stale_one_is_read_to_its_end(tmp_path):
    data = (path := written(tmp_path, "mp3")).read_bytes()
    second = data.index(data[:2], 100)
    for content, length in ((data[second:], len(SOUND)), (data + data[second:], 2 * len(SOUND))):
        path.write_bytes(content)
        assert length <= len(ls.open_recording(path)) == len(heard(path)) < length * 1.02


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.m4a", b"\0\0\0 ftypM4A " + bytes(50), "M4A.*ffmpeg -i a.m4a"),
        ("a.wav", b"\x1a\x45\xdf\xa3" + bytes(50), "WebM"),
        ("a.s2p", b"# GHz S MA R 50\n1 0.5 0 0.5 0 0.5 0 0.5 0\n", "Touchstone"),
        ("a.csv", b"\x1f\x8b\x08" + bytes(50), "archive.*unpack"),
        ("a.mat", b"# Created by Octave 8\n# name: x\n1\n2\n", "Octave.*save -v7"),
        ("a.xls", b"<html><table><tr><td>1", "web page"),
    ],
)
@pytest.mark.parametrize("read", [ls.open_recording, ls.monitor, ls.read_speech, ls.FIR])
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(tmp_path, name, data, words, read):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ls.LinksimError, match=words):
        read(tmp_path / name)
