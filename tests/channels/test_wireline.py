import numpy as np
import pytest
from scipy import signal, special

import linksim as ls
from channels.long_filter import fastest_filter
from linksim.io.touchstone import write_network
from tests.support import SIGMAS, read_csv, run_command

RATE_HZ = 10e9
GRID = np.linspace(0, 80e9, 801)


def saved(path, through):
    s = np.stack([0 * through, through, through, 0 * through], axis=1).reshape(-1, 2, 2)
    write_network(path, GRID, s, 100, "A line")
    return path


def gaussian(gain=1.0, width_s=50e-12):
    return gain * np.exp(-2 * (np.pi * GRID * width_s) ** 2 - 2j * np.pi * GRID * 1.2345e-9)


@pytest.mark.parametrize("per_symbol", [1, 2, 5, 32])
def test_the_pulse_response_is_the_closed_form_at_any_oversampling(tmp_path, per_symbol):
    block = ls.Touchstone(saved(tmp_path / "a.s2p", gaussian()), symbol_rate_hz=RATE_HZ)
    sent = np.repeat(np.eye(20)[5], per_symbol)
    pulse = block(sent, samples_per_symbol=per_symbol, pulse=np.ones(per_symbol))
    times = (np.arange(len(pulse)) - np.argmax(pulse)) / per_symbol
    # The peak is found to within half of 1/64 of a symbol, and the slope is at most 0.7 a symbol.
    np.testing.assert_allclose(pulse, special.ndtr(2 * times + 1) - special.ndtr(2 * times - 1), atol=0.7 / 128 + 0.003)


def test_behind_a_shaped_pulse_the_gain_is_the_files(tmp_path):
    block = ls.Touchstone(saved(tmp_path / "a.s2p", gaussian()))
    block.tell(samples_per_symbol=4, sample_rate_hz=4 * RATE_HZ, pulse=ls.Pulse().taps)
    _, gain = signal.freqz(block.taps, worN=GRID[:70], fs=4 * RATE_HZ)
    np.testing.assert_allclose(np.abs(gain), np.abs(gaussian()[:70]), atol=0.005)


def test_a_lossless_channel_is_sampled_in_the_middle_of_its_pulse():
    taps = ls.Backplane(0, impedance_ohm=100, via_capacitance_f=0, symbol_rate_hz=RATE_HZ).taps
    np.testing.assert_allclose(taps, [1], atol=0.005)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_the_long_filter_convolves_in_any_chunks(dtype):
    random = np.random.default_rng(1)
    taps, samples = random.normal(size=300) / 17, random.normal(size=(2, 6000)).astype(dtype)
    block = fastest_filter(taps, 2, np.dtype(dtype))
    output = np.hstack([block(chunk) for chunk in np.split(samples, [0, 1, 200, 700], axis=1)])
    assert output.dtype == dtype
    np.testing.assert_allclose(output, signal.lfilter(taps, 1, samples), atol=1e-5)


def test_the_backplane_has_its_loss_and_its_notch_and_is_causal_and_passive(tmp_path):
    model = ls.Backplane(25, symbol_rate_hz=RATE_HZ)
    assert abs(model.frequency_response(5e9)) == pytest.approx(10 ** (-25 / 20))
    stubbed = model.replace(stub_mm=5).frequency_response(GRID[:120]) / model.frequency_response(GRID[:120])
    assert GRID[np.argmin(np.abs(stubbed))] == pytest.approx(1 / (4 * 5 * 6.7e-12), abs=GRID[1])
    model.save(tmp_path / "a.s4p")
    read = ls.Touchstone(tmp_path / "a.s4p", symbol_rate_hz=RATE_HZ)
    assert read.notes == ["a.s4p: The pair runs from ports 1, 3 to ports 2, 4, as found from the data."]
    np.testing.assert_allclose(read.taps, model.taps, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("per_symbol", [1, 4])
def test_crosstalk_is_independent_data_in_step_with_the_signal(tmp_path, per_symbol):
    through, coupling = saved(tmp_path / "a.s2p", gaussian()), saved(tmp_path / "x.s2p", gaussian(0.1, 20e-12))
    block = ls.Touchstone(through, coupling, coupling, next_gain=2, symbol_rate_hz=RATE_HZ, seed=1)
    sender, symbols = ls.PAM(2) >> ls.Pulse("rectangular", per_symbol), 20_000
    facts = {"samples_per_symbol": per_symbol, "pulse": np.ones(per_symbol), "transmitter": sender, "power": 9}
    added = block(np.zeros(symbols * per_symbol), **facts).reshape(symbols, per_symbol)
    pulses = [3 * np.convolve(taps, np.ones(per_symbol)) for taps in block.aggressor_taps]
    expected = [sum(np.sum(pulse[phase::per_symbol] ** 2) for pulse in pulses) for phase in range(per_symbol)]
    assert max(expected) == pytest.approx(9 * 5 * 0.1**2, rel=0.2)
    np.testing.assert_allclose(np.mean(added**2, axis=0), expected, rtol=SIGMAS * np.sqrt(2 / symbols))


def test_mistakes_name_their_remedy(tmp_path):
    path = saved(tmp_path / "a.s2p", gaussian())
    for make, message in (
        (lambda: ls.FIR(path), 'block = "touchstone"'),
        (lambda: ls.open_recording(path.rename(path.with_suffix(".txt"))), 'block = "touchstone"'),
        (lambda: ls.Touchstone(path), "no such file"),
        (lambda: ls.Touchstone(path.with_suffix(".txt")).taps, "symbol_rate_hz"),
        (lambda: ls.Touchstone(path.with_suffix(".txt"), port_order=[1, 1]), "all different"),
        (lambda: ls.Backplane(0, symbol_rate_hz=RATE_HZ).taps, "raise loss_db"),
        (lambda: ls.Backplane(20, 5e9).save(tmp_path / "a.csv"), "end it in .s4p"),
    ):
        with pytest.raises(ls.LinksimError, match=message):
            make()


@pytest.mark.slow
def test_a_file_that_ends_below_nyquist_is_warned_of(tmp_path):
    link = ls.Link(ls.PAM(2), ls.Touchstone(saved(tmp_path / "a.s2p", gaussian(1, 2e-12)), symbol_rate_hz=2e11))
    with pytest.warns(UserWarning, match="a.s2p ends at 80 GHz, below the Nyquist frequency of 100 GHz"):
        assert "below the Nyquist" in " ".join(ls.sweep(link, stop={"max_bits": 1}, workers=1).notes)


EXPERIMENT = """
transmitter = [{ block = "pam", order = 2 }]
channel = [{ block = "touchstone", path = "a.s2p", fext = ["x.s2p"], symbol_rate_hz = 1e10 }, { block = "awgn" }]
sweep = { ebn0_db = [8], path = ["a.s2p", ["a.s2p", "b.s2p"]] }
stop = { max_bits = 20000 }
"""


@pytest.mark.slow
def test_files_are_an_axis_and_a_resumed_sweep_notices_a_change(tmp_path):
    for name, through in (("a", gaussian()), ("b", gaussian()), ("x", gaussian(0.1))):
        saved(tmp_path / f"{name}.s2p", through)
    (tmp_path / "link.toml").write_text(EXPERIMENT)

    def error_rates():
        return [row["ber"] for row in ls.load_experiment(tmp_path / "link.toml").run(tmp_path / "out", workers=1).rows]

    single, cascaded = error_rates()
    assert single < cascaded and error_rates() == [single, cascaded]
    for name in "bx":
        saved(tmp_path / f"{name}.s2p", gaussian(0.2))
        with pytest.raises(ls.LinksimError, match="overwrite"):
            error_rates()
        saved(tmp_path / "b.s2p", gaussian())


@pytest.mark.slow
def test_compare_ranks_equalizers_on_a_touchstone_file(tmp_path):
    ls.Backplane(20, 12.5e9).save(tmp_path / "thru.s2p")
    options = "--symbol-rate-hz", "25G", "--target-ber", "0.01", "--workers", "1", "--out", "out"
    done = run_command("compare", "thru.s2p", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    needed = {row["equalizer"]: float(row["ebn0_db"] or "inf") for row in read_csv(tmp_path / "out" / "ranking.csv")}
    assert needed["shortened MLSE"] < needed["MMSE-DFE"] < needed["MMSE"] < needed["none"]
    assert ls.load_experiment(tmp_path / "out" / "experiment.toml", {"ebn0_db": 8, "max_bits": 1}).run().finished
