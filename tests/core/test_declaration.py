import inspect
import subprocess
import sys

import numpy as np
import pytest

import linksim as ls


class Scale(ls.Block):
    factor: float
    delay: int = 0

    def process(self, signal, *, noise_variance=None):
        return self.factor * signal + (noise_variance or 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ls.QAM(ordr=16), "Did you mean 'order'"),
        (lambda: ls.QAM(12), "8 or 16"),
        (lambda: ls.QAM("16"), "without quotes"),
        (lambda: ls.QAM(True), "whole number"),
        (lambda: ls.QAM(16.5), "whole number"),
        (lambda: ls.AWGN(snr_db=float("nan")), "finite"),
        (lambda: ls.AWGN(snr_db=1, ebn0_db=1), "give one"),
        (lambda: ls.FIR([]), "empty"),
        (lambda: ls.FIR([0, 0]), "magnitude is 0"),
        (lambda: ls.FIR([1, np.inf]), "entry 2"),
        (lambda: ls.FIR("proakis-d"), "proakis-c"),
        (lambda: ls.FIR(), "needs 'taps'"),
        (lambda: ls.Linear(rule="rls", step=0.1), "belongs to rule = 'lms'"),
        (lambda: ls.Linear(rule="lms", stpe=0.1), "Did you mean 'step'"),
        (lambda: ls.MLSE(channel="know"), "Did you mean 'known'"),
        (lambda: ls.PSK(2)([0, 2]), "must be bits"),
        (lambda: ls.FIR([1])([1.0], training=[1]), "unknown port"),
        (lambda: setattr(ls.QAM(), "order", 4), "replace"),
        (lambda: ls.QAM(16) >> ls.AWGN, "write AWGN()"),
    ],
)
def test_mistakes_name_their_remedy(make, message):
    with pytest.raises(ls.LinksimError, match=message):
        make()


def test_values_are_read_as_people_write_them():
    assert ls.QAM(np.int32(16)).order == ls.QAM(16.0).order == 16
    assert ls.FIR([1, "2 + 3i", [4, 5], "-1J"]).taps.tolist() == [1, 2 + 3j, 4 + 5j, -1j]
    assert ls.FIR("Proakis B").taps.tolist() == [0.407, 0.815, 0.407]
    assert ls.Linear(5, rule="LMS", step=0.1).parameters == ls.Linear(5, ls.LMS(0.1)).parameters
    assert ls.Linear(5, "lms").replace(rule="rls", forgetting=0.9).rule.forgetting == 0.9


def test_a_users_block_gets_constructor_signature_and_ports():
    assert str(inspect.signature(Scale)) == "(factor, delay=0)"
    assert Scale(2, delay=3).delay == 3
    assert Scale(2)([1.0], noise_variance=0.5).tolist() == [2.5]


def test_a_users_mistakes_in_a_block_are_named():
    with pytest.raises(ls.LinksimError, match="annotated attributes"):
        type("Own", (ls.Block,), {"__init__": lambda self: None})
    with pytest.raises(ls.LinksimError, match="Did you mean 'training'"):
        type("Own", (ls.Block,), {"process": lambda self, signal, *, trainng: signal})
    with pytest.raises(ls.LinksimError, match=r"\(streams, time\)"):
        type("Own", (ls.Block,), {"process": lambda self, signal: signal[0]})()([1.0])


def test_facts_cannot_change_unnoticed_in_mid_stream():
    block = ls.OneTap()
    block([1.0], taps=[2.0])
    block([1.0], taps=[2.0])
    with pytest.raises(ls.LinksimError, match="mid-stream"):
        block([1.0], taps=[4.0])
    assert block.reset()([1.0], taps=[4.0]).tolist() == [0.25]


def test_importing_and_help_load_nothing_heavy():
    code = "import sys, linksim.cli.main; print({'numpy', 'numba', 'matplotlib', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_plain_experiment_leaves_the_slow_parts_of_scipy_unloaded(tmp_path):
    (path := tmp_path / "plain.toml").write_text('transmitter = ["psk"]\nchannel = ["awgn"]\n[sweep]\nebn0_db = 0')
    code = (
        f"import sys, linksim as ls; ls.load_experiment({str(path)!r}).run(workers=1); "
        "print({'scipy.optimize', 'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_every_public_name_loads_and_has_an_example():
    for name in set(ls.__all__) - {"LinksimError", "DivergenceError"}:
        assert ">>>" in getattr(ls, name).__doc__, name


@pytest.mark.parametrize("package", ["channels", "equalizers"])
def test_a_module_that_shadows_a_package_is_named_and_not_run(tmp_path, package):
    (tmp_path / f"{package}.py").write_text("raise SystemExit('it ran')")
    done = subprocess.run(
        [sys.executable, "-c", "import linksim; linksim.Link"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{package}.py hides linksim's own" in done.stderr


def test_replace_implies_what_the_constructor_does_and_idle_parameters_are_refused():
    assert ls.MLSE().replace(tracker="lms").channel == "tracked"
    assert ls.OFDMReceiver().replace(estimator="mmse").channel == "estimated"
    assert ls.MLSE().tell(channel_span=(0, 2)).tell(channel_span=(0, 2)).told.channel_span == (0, 2)
    for block, settings, message in [
        (ls.BCJR, {"tracker": "lms"}, "use mlse"),
        (ls.FrequencyDomain, {"channel": "tracked"}, "use mlse"),
        (ls.PerSurvivor, {"step": 0.5, "channel": "tracked"}, "tracker_step"),
        (ls.MonitoredDFE, {"track": False}, "unknown parameter"),
    ]:
        with pytest.raises(ls.LinksimError, match=message):
            block(**settings)
