"""A failing receiver gets a note that names the cause, and the remedy that it names works."""

import os
import re

import numpy as np
import pytest

import linksim as ls
from tests.link.generated import generated_link

MILD = ls.FIR([1, 0.5])
DEMO = ls.FIR([0.5, 0.75, 0.35 + 0.25j])
PATHS = ls.Fading(delays=[0, 2, 5, 9], doppler=0)


class Late(ls.Block):
    takes = "bits"

    def process(self, signal):
        return np.roll(signal, 3, axis=-1)


def swept(modulator, channel, receiver, ebn0_db=30, **frame):
    link = ls.Link(modulator, [channel, ls.AWGN()], {"it": receiver}, **frame)
    return ls.sweep(link, ebn0_db=ebn0_db, seed=1, stop={"max_bits": 2e5}, workers=1)


def findings(results, name="it"):
    return [note for note in results.notes if note.startswith(f"Receiver '{name}'") and "(BER " in note]


@pytest.mark.parametrize(
    ("modulator", "channel", "receiver", "options", "words"),
    [
        (ls.QAM(16), MILD >> ls.CarrierOffset(1e-4), ls.DFE(), {}, "carrier's phase too slowly.*forgetting"),
        (ls.PSK(4), ls.Fading(delays=[0, 1], doppler=2e-4), ls.DFE(), {}, "channel too slowly.*forgetting"),
        (ls.QAM(16), ls.FIR("proakis-a"), ls.Linear(rule="lms"), {}, "too little training.*training = "),
        (ls.PSK(4), DEMO, ls.Linear(15, ls.LMS(0.01)), {"ebn0_db": 12}, "too little training"),
        (ls.QAM(16), MILD >> ls.CarrierOffset(1e-3), ls.Linear() >> ls.DecisionDirectedLoop(), {}, "wrong order"),
        (
            ls.QAM(16) >> ls.OFDM(64, 16, pilot_spacing=4),
            PATHS,
            ls.OFDMReceiver(estimator="least_squares"),
            {"training": 0},
            "pilots are too few.*mmse",
        ),
        (ls.PSK(4), ls.CarrierOffset(0, phase_deg=90), None, {}, "rotated.*decision_directed_loop"),
        (ls.PSK(4), ls.Gain(1), Late(), {}, "half of its bits.*lag those that were sent by 3"),
        (ls.PSK(4), ls.FIR("proakis-c"), None, {}, "nothing equalizes"),
        (ls.PSK(2), ls.FIR("proakis-b"), ls.MMSE(5), {}, "floor.*(deep dip|too short)"),
        (ls.PSK(4), MILD, ls.DFE(), {"training": [1, -1] * 32}, "part of the band.*64 pseudo-random"),
        (ls.QAM(16), DEMO, ls.MMSE().tell(taps=[0.35, 0.75, 0.5]), {}, "given as taps is wrong"),
        (ls.QAM(16), ls.FIR([1, *[0] * 15, 0.6]), ls.DFE(), {}, "last echo.*feedback = 16"),
        (ls.PSK(4) >> ls.OFDM(), ls.FIR([1, 1]), None, {"training": 0}, "subcarriers lie in a deep dip"),
        (ls.PSK(4), ls.FIR("proakis-c"), ls.ZeroForcing(), {"ebn0_db": 18}, "a quarter.*deep dip"),
    ],
)
@pytest.mark.slow
def test_the_cause_is_named(modulator, channel, receiver, options, words, monkeypatch):
    # The diagnosis tries fewer frames when time is short, so a busy machine would change its answer.
    monkeypatch.setattr("linksim.analysis.diagnosis.diagnose._SECONDS", 6.0)
    (note,) = findings(swept(modulator, channel, receiver, **{"training": 200} | options))
    assert re.search(words, note), note


def test_the_remedy_holds_in_a_whole_sweep():
    failing = swept(ls.QAM(16), ls.FIR("proakis-a"), ls.Linear(rule="lms"), training=200)
    training = int(re.search(r"training = (\d+)", findings(failing)[0])[1])
    mended = swept(ls.QAM(16), ls.FIR("proakis-a"), ls.Linear(rule="lms"), training=training)
    assert mended.rows[0]["ber"] < failing.rows[0]["ber"] / 10


def test_the_note_stands_in_table_report_and_stored_results(tmp_path):
    link = ls.Link(ls.PSK(4), ls.FIR("proakis-c") >> ls.AWGN(), {"<plain>": None, "mlse": ls.MLSE()})
    results = ls.sweep(link, ebn0_db=[10, 20], out=tmp_path, report={"views": []}, stop={"max_bits": 1e5})
    (note,) = findings(results, "<plain>")
    assert not findings(results, "mlse") and note in ls.load_results(tmp_path).notes
    assert note in " ".join(str(results).split())
    report = (tmp_path / "report.html").read_text()
    assert "nothing equalizes" in report and "<plain>" not in report


def test_the_demo_is_fair_to_lms():
    results = ls.load_experiment(ls.__path__[0] + "/examples/demo.toml", {"ebn0_db": 12}).run(workers=1)
    assert results["LMS linear"]["ber"] < 2 * results["MMSE linear"]["ber"]
    assert not [note for note in results.notes if "(BER " in note]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_generated_links_are_noted_when_bad_and_seldom_when_healthy():
    """Bad is a BER above 1e-2 at 30 dB. Healthy is no error there, and a BER near the link's best at 10 dB."""
    bad, healthy, count = [], [], int(os.environ.get("LINKSIM_HUNT", "60"))
    for number in range(count):
        if (link := generated_link(number)[0]) is None:
            continue
        results = ls.sweep(link, ebn0_db=[10, 30], seed=number, stop={"max_bits": 30_000}, workers=1)
        curves = {name: results[name]["ber"] for name in results.receivers}
        best = np.nanmin([1, *(curve[0] for curve in curves.values())])
        for name, (noisy, quiet) in curves.items():
            if quiet > 1e-2:
                bad.append((number, name, bool(findings(results, name))))
            elif quiet == 0 and noisy <= 3 * best + 1e-3:
                healthy.append((number, name, bool(findings(results, name))))
    missed, needless = [own for own in bad if not own[2]], [own for own in healthy if own[2]]
    print(len(bad), "bad; missed", missed, len(healthy), "healthy; needless", needless)
    assert len(bad) > count / 3 and len(healthy) > count
    assert not missed and len(needless) < 0.02 * len(healthy)
