import numpy as np
import pytest

import linksim as ls
from tests.support import transmit

BEFORE, AFTER, AT = [1, 0.4, -0.2], [0.9, 0.1 + 0.3j, 0.1], 8000


def received_with(kind, streams=30, snr_db=20):
    symbols, before = transmit(ls.PSK(4), BEFORE, 14_000, snr_db, streams=streams)
    symbols[:, :3000] = symbols[0, :3000]
    noise, is_after = (
        np.random.default_rng(2).normal(size=(*before.shape, 2)) @ [1, 1j] / 2**0.5,
        np.arange(14_000) >= AT,
    )
    clean = ls.Switching([BEFORE, AFTER if kind == "channel" else BEFORE], AT)(symbols)
    noise *= 10 ** (-snr_db / 20) * np.where(is_after & (kind == "noise"), 3, 1)
    return symbols, clean + noise + is_after * (kind == "offset") * (0.25 - 0.1j)


def errors_of(equalizer, symbols, received):
    estimates = equalizer.run(received, constellation=ls.PSK(4), training=symbols[0, :3000])
    return abs(estimates - symbols)[:, :13_900] ** 2


@pytest.mark.parametrize("kind", [None, "channel", "noise", "offset"])
def test_it_tells_the_kinds_of_change_apart(kind):
    equalizer = ls.MonitoredDFE(7, 3)
    errors = errors_of(equalizer, *received_with(kind))
    found = [[change for change in changes if change.index < 13_800] for changes in equalizer.changes]
    assert [[change.kind for change in changes[:1]] for changes in found] == [[kind] if kind else []] * 30
    if kind == "channel":  # Wrong decisions make its size read low, so here the training goes on.
        symbols, received = received_with(kind, 8)
        for row, changes in enumerate(found[:8]):
            equalizer.run(received[row, :9000], constellation=ls.PSK(4), training=symbols[row])
            changes[0] = equalizer.changes[0]
        found = found[:8]
    if kind:
        size = {
            "channel": np.linalg.norm(np.subtract(AFTER, BEFORE)) / np.linalg.norm(BEFORE),
            "noise": 9,
            "offset": 0.25 - 0.1j,
        }
        assert np.median([abs(changes[0].index - AT) for changes in found]) < 10
        assert np.mean([changes[0].size for changes in found]) == pytest.approx(size[kind], rel=0.15)
    if kind == "offset":
        assert errors[:, 9000:].mean() < 1.1 * errors[:, 6000:AT].mean()


@pytest.mark.parametrize("rule", [ls.LMS(0.002), ls.RLS(0.999)], ids=repr)
@pytest.mark.parametrize("feedback", [0, 3])
def test_it_recovers_three_times_sooner_at_the_same_steady_error(rule, feedback):
    signals, plain = received_with("channel", 16), ls.DFE(7, feedback, rule) if feedback else ls.Linear(7, rule)
    slow, quick = (errors_of(block, *signals) for block in (plain, ls.MonitoredDFE(7, feedback, rule)))
    np.testing.assert_allclose(quick[:, 6000:AT].mean(), slow[:, 6000:AT].mean(), rtol=1e-3)
    assert quick[:, -1000:].mean() < 1.02 * slow[:, -1000:].mean()
    curves = np.reshape([slow[:, AT:], quick[:, AT:]], (2, 16, -1, 20)).mean(axis=(1, 3))
    times = [20 * (np.flatnonzero(curve > 2 * slow[:, -1000:].mean()).max() + 1) for curve in curves]
    print(times)
    assert 3 * times[1] <= times[0]


@pytest.mark.slow
def test_alarms_reach_the_learning_curve_and_the_report(tmp_path):
    link = ls.Link(ls.PSK(4), ls.Switching([BEFORE, AFTER], 1500) >> ls.AWGN(), ls.MonitoredDFE(7, 3), training=200)
    ls.sweep(link, snr_db=20, stop={"max_bits": 1e4}, out=tmp_path)
    assert [kind for _, kind in ls.analyze(link, snr_db=20, frames=4)["monitored_dfe"]["alarms"]] == ["channel"] * 4
    assert '"channel"]' in "".join((tmp_path / "results.json").read_text().split())
