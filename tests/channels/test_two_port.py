import itertools
import json
import sys

import numpy as np
import pytest
import skrf

import linksim as ls
from channels.port_order import found_order
from channels.two_port import TwoPort, cascade, impulse_response, loss_db, package, read_two_port, transfer
from linksim.io.touchstone import read_network, write_network
from tests.support import reference_file

GRID = np.linspace(0, 40e9, 401)
THROUGH_FILES = "CA_19p75dB_thru", "Case4_FM_13SI_20_T_D13_L6", "example2_THRU", "peters_01_0605_B12_thru"


def lossy(frequencies_hz, delay_s=1e-9):
    """The skin effect, which is causal."""
    return np.exp(-np.sqrt(2j * frequencies_hz / 5e9) - 2j * np.pi * frequencies_hz * delay_s)


def two_ports(through, reflection=0.0):
    return np.stack([reflection + 0 * through, through, through, -reflection + 0 * through], axis=1).reshape(-1, 2, 2)


def saved(path, through, frequencies_hz=GRID):
    write_network(path, frequencies_hz, two_ports(through), 100, "A line")
    return path


def reference(name):
    return json.loads(reference_file(f"wireline/{name}.json").read_text())


@pytest.mark.slow
def test_loss_is_that_of_scikit_rf():
    for name, known in reference("skrf_reference")["files"].items():
        two_port = read_two_port(reference_file(f"wireline/{name}"))
        assert not two_port.doubts
        for frequency, gain_db in known["sdd21_db"].items():
            assert loss_db(two_port, 1e9 * float(frequency.split()[0])) == pytest.approx(-gain_db, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*THROUGH_FILES, "example2_FEXT1"])
def test_the_pairs_are_found_however_the_ports_are_numbered(name):
    network = read_network(reference_file(f"wireline/{name}.s4p"))
    for shuffle in itertools.permutations(range(4)):
        order = found_order(network.frequencies_hz, network.s[:, shuffle][:, :, shuffle])
        true = [shuffle[port - 1] + 1 for port in order]
        assert {frozenset(true[:2]), frozenset(true[2:])} == {frozenset((1, 3)), frozenset((2, 4))}
        assert "FEXT" in name or {true[0], true[2]} in ({1, 2}, {3, 4})


@pytest.mark.slow
def test_packages_and_terminations_give_the_peaks_of_matlab_com():
    known, through = reference("com_matlab_example2"), read_two_port(reference_file("wireline/example2_THRU.s4p"))
    for case in known["matlab"]:
        chip = package(case["package_mm"])
        taps = impulse_response(cascade(chip, through, chip.flipped()), 32 * known["settings"]["baud"], 110)
        x = np.fft.rfftfreq(len(taps), 0.75 / 32)
        filtered = np.fft.irfft(np.fft.rfft(taps) / (1 - 3.414214 * x**2 + x**4 + 2.613126j * (x - x**3)))
        assert 400 * np.convolve(filtered, np.ones(32)).max() == pytest.approx(case["unequalized_peak_mv"], abs=0.05)


def test_every_syntax_example_is_parsed_and_then_refused_as_a_channel():
    for name, known in reference("syntax/skrf_values").items():
        path = reference_file(f"wireline/syntax/{name}")
        network = read_network(path)
        assert network.s.shape == (known["points"], known["ports"], known["ports"])
        if len(set(known["z0"])) == 1:
            first = np.array(known["s_first_real"]) + 1j * np.array(known["s_first_imag"])
            np.testing.assert_allclose(network.s[0], first, atol=1e-8)
        with pytest.raises(ls.LinksimError, match=r"one port|at least 8 frequencies|give port_order"):
            read_two_port(path)


def test_a_cascade_between_terminations_is_that_of_scikit_rf():
    first = TwoPort(GRID, two_ports(0.8 * lossy(GRID, 0.2e-9), 0.15), 100)
    second = TwoPort(GRID, two_ports(0.7 * lossy(GRID, 0.3e-9), -0.2), 85)
    peers = [skrf.Network(f=GRID, f_unit="hz", s=own.s, z0=own.reference_ohm) for own in (first, second)]
    whole = peers[0] ** peers[1]
    whole.renormalize(120)
    np.testing.assert_allclose(transfer(cascade(first, second), GRID, 120), whole.s[:, 1, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("grid", "delay_s"),
    [
        (np.arange(1, 801) * 50e6, 17e-9),
        (np.linspace(10e6, 40e9, 1601), 30e-9),
        (np.linspace(30e6, 40e9, 401), 24e-9),  # The phase turns by more than two circles a step.
        (np.geomspace(1e6, 40e9, 600), 12e-9),
        (np.concatenate([np.arange(1, 100) * 1e7, np.arange(4, 161) * 2.5e8]), 15e-9),
    ],
)
def test_coarse_and_uneven_grids_keep_a_long_delay(grid, delay_s):
    wanted = np.linspace(0, 40e9, 3001)
    two_port = TwoPort(grid, two_ports(lossy(grid, delay_s)))
    np.testing.assert_allclose(transfer(two_port, wanted), lossy(wanted, delay_s), atol=0.025)


def test_mixed_mode_and_unequal_references_give_the_same_channel(tmp_path):
    modes = np.zeros((len(GRID), 4, 4), complex)
    modes[:, :2, :2], modes[:, 2:, 2:] = two_ports(0.9 * lossy(GRID), 0.05), two_ports(0.5 * lossy(GRID, 2e-9))
    write_network(tmp_path / "plain.s4p", GRID, modes, 50, "Modes")
    plain = (tmp_path / "plain.s4p").read_text()
    version_2 = "[Version] 2.0\n[Number of Ports] 4\n[Mixed-Mode Order] D1,3 {} C1,3 C2,4\n[Network Data]\n"
    ends = [(mode, end) for mode in "dc" for end in "12"]
    columns = " ".join(f"S{to}{source}{at}{start}" for to, at in ends for source, start in ends)
    for number, head in enumerate((version_2.format("D2,4"), version_2.format("D4,2"), f"! {columns}\n")):
        (path := tmp_path / f"{number}.s4p").write_text(head + plain)
        np.testing.assert_allclose(read_two_port(path).s[:, 1, 0], modes[:, 1, 0], atol=1e-7)
    peer = skrf.Network(f=GRID, f_unit="hz", s=modes[:, :2, :2], z0=100)
    peer.renormalize([100, 70])
    write_network(path := tmp_path / "unequal.s2p", GRID, peer.s, 50, "Unequal")
    path.write_text("[Version] 2.0\n[Number of Ports] 2\n[Reference] 100\n70\n" + path.read_text())
    np.testing.assert_allclose(read_two_port(path).s, modes[:, :2, :2], atol=1e-7)


def test_admittances_of_version_1_are_relative_to_the_reference(tmp_path):
    rows = "".join(f"{number} 2 0 -2 0 -2 0 2 0\n" for number in range(8))  # Half the reference, in series.
    (tmp_path / "series.s2p").write_text(f"# GHz Y RI R 100\n{rows}")
    np.testing.assert_allclose(read_two_port(tmp_path / "series.s2p").s[:, 1, 0], 0.8)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("a.s2p", lambda text: text.replace(".", ",").replace("\n", "\r\n")),
        ("a.S2P", lambda text: text.replace("# Hz S RI R 100", "#ri r 100.0 HZ ! Port[9] = x\n! gamma rays")),
        ("a.txt", lambda text: text.replace("e-", "D-")),
        ("a.s4p", lambda text: text),
        ("a.s2p", lambda text: text + "! Noise\n1e9 1 0.5 20 0.3\n"),
        ("a.s2p", lambda text: "\n".join(text.split("\n")[:2] + text.split("\n")[:1:-1] + text.split("\n")[5:6])),
        ("a.ts", lambda text: "[Version] 2.1\n[Begin Information]\nfree text\n[End Information]\n" + text + "[End]"),
    ],
)
def test_files_are_read_as_people_save_them(tmp_path, name, change):
    (tmp_path / name).write_text(change(saved(tmp_path / "plain.s2p", lossy(GRID)).read_text()), encoding="utf-16")
    np.testing.assert_allclose(read_two_port(tmp_path / name).s[:, 1, 0], lossy(GRID), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: text.rindex(" ")], "cut short"),
        (lambda text: "", "no frequencies"),
        (lambda text: text.replace("# Hz S RI R 100", ""), "no option line"),
        (lambda text: text.replace("R 100", "R 0"), "reference impedance"),
        (lambda text: text.replace("\n100000000 0", "\n100000000 nan"), "line 4 holds NaN"),
        (lambda text: text.replace("\n100000000 0", "\n100000000"), "line 4 should have 8"),
        (lambda text: "[Version] 2.0\n[Number of Ports] 99999\n" + text, "limit is 64"),
        (lambda text: "[Version] 2.0\n[Number of Frequencies] 500\n" + text, "announces 500"),
        (lambda text: "cos\nsystem\n(S'echo unpickled'\ntR.", "line 1 should hold only numbers"),
    ],
)
def test_damage_is_named(tmp_path, change, message):
    path = saved(tmp_path / "a.s2p", lossy(GRID))
    path.write_text(change(path.read_text()))
    with pytest.raises(ls.LinksimError, match=message):
        read_two_port(path)


def test_an_oversized_file_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    with (tmp_path / "big.s4p").open("wb") as file:
        file.truncate(1 << 27)
    with pytest.raises(ls.LinksimError, match="limit of 64 MB"):
        read_two_port(tmp_path / "big.s4p")
    (tmp_path / "many.s4p").write_text("0 " * 4_100_000)
    with pytest.raises(ls.LinksimError, match="limit of 4,000,000 numbers"):
        read_two_port(tmp_path / "many.s4p")
    monkeypatch.setitem(sys.modules, "skrf", None)
    with pytest.raises(ls.LinksimError, match=r"pip install '.\[wireline\]'"):
        read_two_port(saved(tmp_path / "a.s2p", lossy(GRID)))


@pytest.mark.parametrize(
    ("through", "message"),
    [
        (1.02 * lossy(GRID), "not passive"),
        (lossy(GRID).conj(), "not causal"),
        (lossy(GRID, -0.3e-9), "not causal"),
        (np.abs(lossy(GRID)) * np.exp(-2j * np.pi * GRID * 2e-9), "not causal"),
    ],
)
def test_an_unphysical_file_is_warned_of(tmp_path, through, message):
    with pytest.warns(UserWarning, match=message):
        read_two_port(saved(tmp_path / "a.s2p", through))


def coupled_lines(path, shuffle=(0, 1, 2, 3)):
    """From ports 1, 3 to ports 2, 4, with far-end coupling alone."""
    s = np.zeros((len(GRID), 4, 4), complex)
    for one, other, gain in ((0, 1, 1), (2, 3, 1), (0, 3, 0.1j * GRID / GRID[-1]), (2, 1, 0.1j * GRID / GRID[-1])):
        s[:, one, other] = s[:, other, one] = 0.9 * gain * lossy(GRID)
    skrf.Network(f=GRID, f_unit="Hz", s=s[:, shuffle][:, :, shuffle]).write_touchstone(str(path))
    return path


def test_a_port_order_that_the_data_contradict_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match=r"through path with the port order \[1, 3, 2, 4\]"):
        read_two_port(coupled_lines(tmp_path / "lines.s4p"), [1, 2, 3, 4])


def test_an_inverted_pair_that_fits_two_orders_is_not_guessed(tmp_path):
    with pytest.raises(ls.LinksimError, match="fit both"):
        read_two_port(coupled_lines(tmp_path / "lines.s4p", (0, 3, 2, 1)))


def test_frequencies_in_the_wrong_unit_are_refused(tmp_path):
    with pytest.raises(ls.LinksimError, match="check the unit"):
        ls.wireline(saved(tmp_path / "line.s2p", lossy(GRID), GRID / 1e9), 25e9)
