"""Defaults converge without tuning, at any input level."""

import numpy as np
import pytest

import linksim as ls
from equalizers.design import design_wiener
from linksim.adaptive.catalog import RULES
from tests.support import SIGMAS, transmit

pytestmark = pytest.mark.slow
TRAINED = [name for name, rule in RULES.items() if not rule.blind and name != "lms"]
COUNT, SNR_DB = 30_000, 20


@pytest.fixture(scope="module")
def scenes():
    """Proakis A at 13 levels, and 100 random channels with levels spread from -60 to +60 dB."""
    rng = np.random.default_rng(1)
    random = rng.normal(size=(100, 5)) + 1j * rng.normal(size=(100, 5))
    found = []
    for channels in (np.tile(ls.FIR("proakis-a").taps, (13, 1)), random):
        for taps, level_db in zip(channels, np.linspace(-60, 60, len(channels)), strict=True):
            taps = taps / np.linalg.norm(taps) * 10 ** (level_db / 20)
            found.append((taps, *transmit(ls.PSK(4), taps, COUNT, SNR_DB, seed=len(found))))
    return found


@pytest.mark.parametrize("rule", TRAINED)
@pytest.mark.parametrize("structure", [ls.Linear, ls.DFE])
def test_adaptive_defaults_end_within_3_db_of_the_wiener_floor(scenes, structure, rule):
    quick = RULES[rule]._in_double and rule != "affine_projection"
    count, excess = 3000 if quick else COUNT, []
    for taps, symbols, received in scenes:
        block, main = structure(rule=rule), ls.FIR(taps).delay
        output = block.run(received[:count], constellation=ls.PSK(4), training=symbols, signal_delay=main)
        noise = np.array([np.linalg.norm(taps) ** 2 * 10 ** (-SNR_DB / 10)])
        floor = design_wiener(taps[None], noise, *block.tap_counts, main + block._lag).errors[0]
        excess.append(
            np.mean(np.abs(output[main:][count - 2050 : count - 50] - symbols[count - 2050 : count - 50]) ** 2) / floor
        )
    print(
        f"excess {structure.__name__} {rule}: median {10 * np.log10(np.median(excess)):.2f}, worst "
        f"{10 * np.log10(max(excess)):.2f} dB"
    )
    assert max(excess) < 2


@pytest.mark.parametrize(
    "block",
    [
        *(
            block(channel="estimated")
            for block in (ls.MMSE, ls.ZeroForcing, ls.MMSEDFE, ls.ReducedState, ls.MAlgorithm, ls.PerSurvivor)
        ),
        *(
            ls.LeastSquares(),
            ls.MLSE(channel="estimated", channel_length="bic"),
            ls.Linear(rule="cma"),
            ls.DFE(rule="multimodulus"),
        ),
        ls.FilterBank(8),
    ],
    ids=lambda block: block.label,
)
def test_the_other_families_give_the_same_decisions_at_any_level(block):
    decided = []
    for gain in (1e-3, 1, 1e3):
        link = ls.Link(ls.PSK(4), ls.FIR(gain * np.array([0.3j, 0.9, -0.3])) >> ls.AWGN(), {"r": block}, training=3000)
        wires = link.probe(ebn0_db=12)
        decided.append(wires["r.demapper"][:4000])
        np.testing.assert_array_equal(decided[-1], wires["random_bits"][:4000])


@pytest.mark.parametrize("rule", [ls.LMS(5e-4), ls.RLS(1)], ids=repr)
@pytest.mark.parametrize("feedback", [0, 2])
def test_trained_lms_and_rls_reach_the_wiener_solution(rule, feedback):
    taps, count = np.array([0.3j, 0.9, -0.3]), 1_000_000
    symbols, received = transmit(ls.PSK(4), taps, count, 15)
    block = ls.DFE(7, feedback, rule, decision_delay=4)
    block(received, constellation=ls.PSK(4), training=symbols)
    wiener = design_wiener(taps[None], np.array([0.99 * 10**-1.5]), 7, feedback, 4)
    scatter = np.sqrt(5e-4 * wiener.errors[0] / 2)  # Of each LMS weight; RLS does better.
    np.testing.assert_allclose(block.weights, wiener.weights[0], atol=SIGMAS * scatter)
    np.testing.assert_allclose(block.feedback_weights, wiener.feedback_weights[0], atol=SIGMAS * scatter)


@pytest.mark.parametrize(("gain", "remark"), [(1e3, "would be stable"), (1e-3, "too small")])
def test_lms_says_what_step_would_do_at_another_level(gain, remark):
    link = ls.Link(ls.PSK(4), ls.FIR([gain]) >> ls.AWGN(), ls.Linear(rule="lms"), training=500)
    assert remark in " ".join(ls.sweep(link, ebn0_db=10, stop={"max_bits": 1}).notes)
