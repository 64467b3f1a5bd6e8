import itertools
import json
import runpy
import sys

import numpy as np
import pytest
import ruptures
import soundfile
from scipy import signal

import linksim as ls
from tests.support import ROOT, run_command

STEPS = np.round(np.random.default_rng(1).normal(np.repeat([20, 23, 23], 200), np.repeat([0.5, 0.5, 2], 200)), 3)
SIZES = STEPS[200:400].mean() - STEPS[:200].mean(), STEPS[400:].std() / STEPS[200:400].std()


def indices(found):
    return [change.index for change in found.changes]


@pytest.mark.filterwarnings("ignore:New behaviour")
@pytest.mark.parametrize(("model", "cost", "shortest"), [("mean", "l2", 2), ("mean_variance", "normal", 5)])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_exact_segmentation_equals_ruptures(model, cost, shortest, seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(np.repeat(rng.normal(0, 1.5, 5), 24), np.repeat(rng.uniform(0.5, 2, 5), 24))
    peer = ruptures.Dynp(cost, min_size=shortest, jump=1).fit(samples)
    best = [peer.predict(count) for count in range(1, 13)]
    for count in (1, 4):
        assert indices(ls.segment(samples, model, count=count, shortest=shortest)) == best[count - 1][:-1]
    expected = min(best, key=lambda ends: peer.cost.sum_of_costs(ends) + 10 * len(ends))
    assert indices(ls.segment(samples, model, penalty=10, shortest=shortest)) == expected[:-1]


@pytest.mark.parametrize("model", ["mean_variance", "ar"])
def test_the_local_search_finds_what_the_exact_one_does(model):
    rng = np.random.default_rng(1)
    pieces = [
        gain * signal.lfilter([1], [1, pole], rng.normal(size=300))
        for gain, pole in ((1, 0), (3, 0.3), (1, -0.3), (4, 0))
    ]
    exact, local = (indices(ls.segment(np.concatenate(pieces), model, method)) for method in ("exact", "local"))
    assert exact == local and np.allclose(exact, [300, 600, 900], atol=8)


def test_mcmc_gives_the_exhaustive_posterior():
    samples, totals, marks = np.array([0, 0.3, -0.2, 1.1, 0.8, 1.2, 0.4, 0.1]), [], []
    variance = np.mean(np.diff(samples) ** 2) / 2
    for chosen in itertools.product((0, 1), repeat=7):
        totals.append(sum(len(piece) * piece.var() + 0.3 for piece in np.split(samples, np.flatnonzero(chosen) + 1)))
        marks.append((0, *chosen))
    exact = np.average(marks, axis=0, weights=np.exp(-np.array(totals) / 2 / variance))
    found = np.array([ls.segment(samples, "mean", "mcmc", penalty=0.3, seed=seed).probabilities for seed in range(40)])
    assert (abs(found.mean(axis=0) - exact) <= 4.5 * found.std(axis=0) / np.sqrt(40)).all()


def test_change_points():
    samples = np.random.default_rng(1).normal(np.repeat([0, 2], [70, 30]))
    assert [abs(ls.change_point(samples, method).index - 70) <= 2 for method in ("likelihood", "bayes", "rank")] == [
        True
    ] * 3
    samples[3] = 1000
    assert abs(ls.change_point(samples, "rank").index - 70) <= 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["white", "correlated", "rounded", "counts", "complex"])
@pytest.mark.slow
def test_noise_alone_rarely_has_a_change(kind):
    rng, count = np.random.default_rng(1), 0
    for length in np.geomspace(30, 30_000, 60).astype(int):
        noise = rng.normal(size=length)
        forms = {
            "correlated": signal.lfilter([1], [1, -0.7], noise),
            "rounded": np.round(noise),
            "white": 1e9 + noise,
            "counts": 1.0 * (noise > 0.6),
        }
        count += bool(ls.monitor(forms.get(kind, noise + 1j * rng.normal(size=length))).changes)
    assert count <= 3


def test_a_small_step_in_a_long_signal_and_a_short_burst():
    samples = np.random.default_rng(1).normal(size=500_000) + 0.05 * (np.arange(500_000) > 300_000)
    samples[100_000:100_040] += 2
    assert (abs(np.subtract(indices(ls.segment(samples)), [100_000, 100_040, 300_000])) < [4, 4, 3000]).all()


def lines(form):
    return "\n".join(form(index, value) for index, value in enumerate(STEPS))


def comma(value):
    return str(value).replace(".", ",")


SHEETS = {
    "plain": lines(lambda _, value: str(value)),
    "decimal commas": "Temperatur\n" + lines(lambda _, value: comma(value)),
    "bare decimal commas": lines(lambda _, value: comma(value)),
    "german": "\ufeffMessung 3;\r\n;\r\nZeit (s);Wert\r\n"
    + lines(lambda index, value: f"{comma(index / 10)};{comma(value)}\r"),
    "dates": "Report, 2024\n\ndate,level,note\n"
    + lines(lambda index, value: f'2024-01-01 {index // 60}:{index % 60:02},{value},"a, b"'),
    "gaps": "t,x\n" + lines(lambda index, value: f"{index},{['', '#N/A', value][min(index % 97, 2)]}") + "\nTotal,99\n",
    "empty lines": "x\n" + lines(lambda index, value: "" if index % 97 == 5 else str(value)),
    "thousands": "n\tx\n" + lines(lambda index, value: f"{index + 1}\t{value + 1000:,.3f}"),
    "quoted commas": "time,x\n" + lines(lambda index, value: f'"{comma(index / 4)}","{comma(value)}"'),
    "spaces": "# a comment\n" + lines(lambda index, value: f"{index / 8:.6e} {value}"),
    "time last": "x,time\n" + lines(lambda index, value: f"{value},{index / 2}"),
    "two headings and units": "Values,\nt,x\n-,-\n" + lines(lambda index, value: f"{index},{value}"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SHEETS)
def test_a_spreadsheets_file_reads_like_a_clean_one(name, tmp_path):
    (tmp_path / "data.csv").write_text(SHEETS[name], encoding="utf-8", newline="")
    found = ls.monitor(tmp_path / "data.csv").changes
    assert [(change["index"], change["kind"]) for change in found] == [(200, "mean"), (400, "variance")]
    assert [change["size"] for change in found] == pytest.approx(SIZES, rel=0.03)  # Gaps take a few away.
    assert found[0]["time"] == {
        "german": 20,
        "dates": "2024-01-01 3:20",
        "gaps": 200,
        "thousands": 201,
        "quoted commas": 50,
        "spaces": 25,
        "time last": 100,
        "two headings and units": 200,
    }.get(name)


@pytest.mark.slow
def test_the_command_on_csv_sound_and_iq(tmp_path):
    (tmp_path / "data.csv").write_text("a $x$,<b>\n" + lines(lambda index, value: f"{value},{index % 2}"))
    done = run_command("monitor", "data.csv", cwd=tmp_path)
    assert "2 changes" in done.stdout and (tmp_path / "data-changes.png").exists()
    soundfile.write(tmp_path / "data.wav", (STEPS - 20) / 20, 8000)
    assert [
        change["time"] for change in json.loads(run_command("monitor", "data.wav", "--json", cwd=tmp_path).stdout)
    ] == [0.025, 0.05]
    ls.write_recording(tmp_path / "data.cf32", 1j * STEPS + np.random.default_rng(2).normal(0, 0.5, 600))
    assert ls.monitor(tmp_path / "data.cf32").changes[0]["size"] == pytest.approx([0, 3], abs=0.2)
    (tmp_path / "data.csv").write_text(SHEETS["plain"].replace(f"\n{STEPS[300]}\n", "\n12..5\n", 1))
    with pytest.raises(ls.LinksimError, match=r"line \d+: '12..5' is not a usable number"):
        ls.monitor(tmp_path / "data.csv")


def test_the_speech_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    names = runpy.run_path(str(ROOT / "linksim/examples/speech-segmentation.py"))
    assert 10 < len(names["found"].changes) < 60  # Two seconds hold some twenty to thirty sounds.


def test_a_recording_saved_as_csv_is_monitored_as_it_is_opened(tmp_path):
    signal = ls.AWGN(variance=0.1, seed=1)(np.repeat([0, 1j], 100))
    for name, samples in {"complex.csv": signal, "real.csv": signal.imag}.items():
        ls.write_recording(tmp_path / name, samples, 8000)
        assert [change["time"] for change in ls.monitor(tmp_path / name).changes] == [100 / 8000]
    with pytest.raises(ls.LinksimError, match="column does not apply"):
        ls.monitor(signal, column=1)


def test_a_table_with_times_and_no_signal_is_refused(tmp_path):
    (tmp_path / "empty.csv").write_text("time,level\n" + "".join(f"{time},\n" for time in range(50)))
    with pytest.raises(ls.LinksimError, match="only its times"):
        ls.monitor(tmp_path / "empty.csv")
