import re
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy import signal

import linksim as ls
from linksim.cleaning.history import History
from tests.support import ratio_db, run_command

pytestmark = pytest.mark.slow
SCENE = ls.echo_scene(8, double_talk_s=(6, 7))
ALONE = slice(4 * 16000, 6 * 16000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "far.wav", SCENE.far, 16000)
    soundfile.write(tmp_path / "mic.wav", SCENE.microphone, 16000)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_command_writes_aligned_sound_and_a_report_that_keeps_text(folder):
    (folder / "mic.wav").rename(name := "<b>$x$.wav")
    done = run_command("echo", "far.wav", name, "out.wav", cwd=folder)
    assert done.returncode == 0 and "ERLE" in done.stdout and not done.stderr
    output, page = soundfile.read("out.wav")[0], (folder / "out.html").read_text()
    assert (
        len(output) == len(SCENE.near)
        and ratio_db(SCENE.near[ALONE.start :], (output - SCENE.near)[ALONE.start :]) > 15
    )
    assert page.count("<audio") == 3 and "<b>" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("echo mic.wav far.wav out.wav", "look swapped.*--keep-order"),
        ("echo far.wav mic.wav far.wav", "is the input too"),
        ("denoise far.wav mic.wav --hum-hz 50", "mic.wav would be the output"),
        ("denoise mic.wav out.wav", "either --hum-hz or --tones"),
        ("denoise mic.wav out.wav --hum-hz 9000", "lower --hum-hz"),
    ],
)
def test_mistakes_get_one_message_and_write_nothing(folder, arguments, message):
    before, done = {path: path.read_bytes() for path in folder.iterdir()}, run_command(*arguments.split(), cwd=folder)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert re.search(message, done.stderr)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_files_that_differ_in_rate_length_and_channels(folder):
    far = signal.resample_poly(SCENE.far[: 7 * 16000], 441, 160)
    soundfile.write("far.flac", np.transpose([far, -far]), 44100)
    soundfile.write("mic.wav", np.transpose([0 * SCENE.near, SCENE.microphone]), 16000, "PCM_24")
    with pytest.warns(UserWarning):
        result = ls.cancel(ls.EchoCanceller(), "far.flac", "mic.wav", out="out.flac")
    output, info = soundfile.read("out.flac")[0].T, soundfile.info("out.flac")
    assert (info.frames, info.channels, info.subtype) == (128_000, 2, "PCM_24") and not output[0].any()
    assert ratio_db(SCENE.microphone[ALONE], output[1, ALONE]) > 35
    assert result.erle_db > 30  # The median window is under 35 dB above the noise, which comfort noise keeps.
    assert "1.4 ms to the strongest tap" in repr(result)
    assert "resampled from 44100 to 16000 Hz." in result.notes[0] and "1.0 s early" in result.notes[1]


@pytest.mark.parametrize("shift", [-20_000, 3000])
def test_a_far_end_that_starts_at_another_time_is_moved(shift):
    with pytest.warns(UserWarning, match="moved to fit"):
        output = ls.cancel(ls.EchoCanceller(), np.roll(SCENE.far, shift), SCENE.microphone).output
    assert ratio_db(SCENE.microphone[ALONE], output[ALONE]) > 35


@pytest.mark.parametrize("length", [1, 100, 5000])
def test_very_short_sound_comes_back_whole(length, tmp_path):
    result = ls.cancel(
        ls.EchoCanceller(linear=True),
        np.random.default_rng(1).normal(size=length),
        sound := np.linspace(0.1, 0.2, length),
    )
    np.testing.assert_array_equal(result.output, sound)
    result = ls.cancel(ls.EchoCanceller(), np.ones((2, length)), sound)
    assert result.output.shape == (length,) and np.isfinite(result.output).all()
    result.report(tmp_path / "report.html")


def test_a_file_that_turns_bad_leaves_the_old_output(folder):
    soundfile.write("mic.wav", np.append(np.tile(SCENE.microphone, 2), np.nan), 16000, "FLOAT")
    (folder / "out.wav").write_text("old")
    with pytest.raises(ls.LinksimError, match=r"mic.wav: it holds NaN or infinity at sample 256000"):
        ls.cancel(ls.EchoCanceller(), "far.wav", "mic.wav", out="out.wav")
    assert (folder / "out.wav").read_text() == "old" and len(list(folder.iterdir())) == 3


def test_memory_does_not_grow_with_length(folder):
    peaks = []
    for repeats in (1, 10, 40):
        soundfile.write("long.wav", np.tile(SCENE.microphone, repeats), 16000)
        tracemalloc.start()
        ls.cancel(ls.ToneCanceller(orders=1), "long.wav", out="out.wav")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_long_history_keeps_its_time_axis():
    history, levels = History(4000), np.repeat(np.arange(1.0, 301), 4000)
    for piece in np.array_split(levels, 777):
        history.add(piece, piece, piece, 0 * piece)
    times, powers, _ = history.windows()
    assert history.spectrograms.shape[2] < 2048 and np.abs(np.sqrt(powers[1]) - 0.5 - times).max() < 0.55
