"""What a command replaces, and what it says when it cannot write."""

import os
import subprocess

import numpy as np
import pytest
import soundfile
from matplotlib import font_manager

import linksim as ls
from linksim.cli.main import app
from linksim.speech.files import write_speech
from linksim.view import fonts
from tests.support import COMMAND, missing, run_command


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    scene = ls.echo_scene(1, 8000)
    soundfile.write("far.wav", scene.far, 8000)
    soundfile.write("mic.wav", scene.microphone, 8000)
    np.savetxt("data.csv", np.random.default_rng(1).normal(np.repeat([0, 3], 50)))
    return run


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("line", "name", "naming"),
    [
        ("echo far.wav mic.wav take.wav", "take.html", "--report take.html"),
        ("monitor data.csv", "data-changes.png", "--out data-changes.png"),
        ("speech call far.wav", "far-call-tu6-50kmh-12db-bcjr.wav", "far-call-tu6-50kmh-12db-bcjr.wav"),
    ],
)
def test_only_a_named_file_or_linksims_own_is_replaced(tmp_path, command, line, name, naming):
    (theirs := tmp_path / name).write_text("mine")
    own = f"{theirs.stem}-2{theirs.suffix}"
    assert f"{own} ({name} is another file, and was kept)" in command(line)
    assert own in command(line) and theirs.read_text() == "mine" and not list(tmp_path.glob("*-3.*"))
    assert f"{name} (replaced)" in command(f"{line} {naming}") and theirs.read_bytes() != b"mine"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")  # noqa: PTH110
def test_a_full_disk_under_the_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run([*COMMAND, "examples"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "room" in done.stderr


@pytest.mark.parametrize("name", ["a.wav", "a.cf32", "a.npy", "a.mat", "a.csv", "a.sigmf-meta"])
def test_a_disk_that_fills_up_leaves_the_old_file(tmp_path, name, capfd):
    resource = pytest.importorskip("resource")
    ls.write_recording(tmp_path / name, np.ones(10), 8000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(ls.LinksimError, match="room"):
            ls.write_recording(tmp_path / name, np.ones(100_000), 8000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(ls.open_recording(tmp_path / name)) == 10 and not capfd.readouterr().err


def test_the_commands_say_how_they_read_a_table_and_name_the_flag(tmp_path):
    (tmp_path / "a.csv").write_text("510,298\n507,302\n" * 30)
    doubted = run_command("monitor", "a.csv", "--json", cwd=tmp_path).stderr
    assert "give --decimal comma" in doubted and "Read 60 rows: comma-separated, no header." in doubted
    told = run_command("monitor", "a.csv", "--json", "--decimal", ",", cwd=tmp_path).stderr
    assert "decimal comma" in told and "--decimal" not in told


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["run"], ["audio", "echo", "--help"], ["nonsense"]])
def test_help_and_usage_give_no_traceback(tmp_path, words):
    done = run_command(*words, cwd=tmp_path)
    assert "Usage" in done.stdout + done.stderr and "Traceback" not in done.stderr
    assert ("can name Python code" in done.stdout) == (words == ["run", "--help"])


def test_a_character_that_the_usual_font_lacks_gets_another_font_or_a_warning(tmp_path, monkeypatch):
    def plot(name):
        fonts._families_for.cache_clear()
        return ls.sweep(ls.Link(ls.PSK(2)), ebn0_db=0, name=name).plot(tmp_path / "a.png")

    own = [entry for entry in font_manager.fontManager.ttflist if "mpl-data" in entry.fname]
    if not own:
        missing("this Matplotlib has no fonts of its own")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    assert len(plot("\N{SCRIPT SMALL G}").axes[0].title.get_fontfamily()) == 2
    with pytest.warns(UserWarning, match="no installed font has .*Noto Sans CJK"):
        plot("\u4fe1\u9053")
    fonts._families_for.cache_clear()


def test_a_frame_of_too_many_samples_is_refused_at_once():
    with pytest.raises(ls.LinksimError, match=r"pulse.*limit is 2\^27"):
        ls.sweep(ls.Link(ls.PSK(4) >> ls.Pulse(samples_per_symbol=256), bits=4_000_000), ebn0_db=0)


def test_a_flac_file_whose_last_block_finds_no_room_is_not_taken_for_whole(tmp_path):
    resource, speech = pytest.importorskip("resource"), ls.read_speech()
    write_speech(path := tmp_path / "a.flac", speech)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) - 5, limits[1]))
    try:
        with pytest.raises(ls.LinksimError, match="room"):
            write_speech(path, speech)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == whole


def test_resuming_keeps_someone_elses_report(tmp_path):
    for _ in range(2):
        ls.sweep(ls.Link(ls.PSK(2)), ebn0_db=0, out=tmp_path, report={"views": []})
        kept = (tmp_path / "report.html").read_text()
        (tmp_path / "report.html").write_text("mine")
    assert kept == "mine" and (tmp_path / "report-2.html").exists()
