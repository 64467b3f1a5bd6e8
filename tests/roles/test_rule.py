import numpy as np
import pytest

import linksim as ls
from linksim.adaptive.tracing import Trace
from tests.support import counts, rows_by_receiver

pytestmark = pytest.mark.slow
STEP = 0.02


def lms(weights, inputs, error, step=0.01):
    return weights + step * error * inputs.conj()


def in_place(weights, inputs, error, step=0.01):
    weights *= 0.999
    weights += step * np.conj(inputs) * error / (1 + abs(error) ** 2)
    return weights


def signs(weights, inputs, error):
    return weights + 0.002 * np.sign(error) * np.sign(inputs.real) - 1e-4 * np.sign(weights.real)


def energy(inputs):
    return np.sum(np.abs(inputs) ** 2)


def nlms(weights, inputs, error, step=0.15):
    return weights + step * error * inputs.conj() / (1e-10 + energy(inputs))


def tapered(weights, inputs, error):
    return weights + STEP * 0.5 ** np.arange(len(weights)) * error * inputs.conj()


def branching(weights, inputs, error):
    return weights + 0.05 * error * inputs.conj() if abs(error) > 0.3 else weights


def uncompilable(weights, inputs, error):
    return np.einsum("i->i", weights) + 0.02 * error * inputs.conj()


class RLS(ls.Rule):
    forgetting: float = 0.99

    def start(self, length, dtype):
        self.covariance, self.count = np.eye(length, dtype=dtype), 0

    def update(self, weights, inputs, error):
        spread = self.covariance @ inputs.conj()
        gain = spread / (self.forgetting + np.sum(inputs * spread))
        self.covariance = (self.covariance - np.outer(gain, spread.conj())) / self.forgetting
        self.count += 1
        return weights + gain * error


class Delayed(ls.Rule):
    """In a record, `earlier` would be a view that the next line overwrites."""

    def start(self, length, dtype):
        self.gradient = np.zeros(length, dtype)

    def update(self, weights, inputs, error):
        earlier = self.gradient
        self.gradient = error * inputs.conj()
        return weights + 0.02 * earlier


def by_hand(rule, received, training, forward, feedback):
    update = rule
    if isinstance(rule, ls.Rule):
        rule = rule.replace()
        rule.start(forward + feedback, received.dtype)
        update = rule.update
    weights, outputs = np.zeros(forward + feedback, received.dtype), []
    samples, past = np.append(np.zeros(forward - 1), received), np.append(np.zeros(feedback), training)
    for time, symbol in enumerate(training):
        inputs = np.append(samples[time : time + forward][::-1], past[time : time + feedback][::-1])
        outputs.append(np.sum(weights * inputs))
        weights = update(weights, inputs, symbol - outputs[-1])
    return outputs


@pytest.mark.filterwarnings("ignore:the rule .* runs in Python")
@pytest.mark.parametrize(
    ("rule", "order"),
    [
        (lms, 2),
        (lms, 4),
        (in_place, 4),
        (signs, 2),
        (signs, 4),
        (nlms, 4),
        (tapered, 2),
        (branching, 2),
        (uncompilable, 4),
        (RLS(), 4),
        (Delayed(), 2),
    ],
)
def test_a_rule_does_what_its_own_loop_does_alone_and_in_a_batch(rule, order):
    rng = np.random.default_rng(1)
    training = rng.choice(ls.PSK(order).points, 150)
    received = np.convolve(training, [1, 0.5])[:150] + 0.1 * rng.normal(size=(9, 150))
    expected = [by_hand(rule, row, training, 4, 2) for row in received]
    equalizer = ls.DFE(4, 2, rule, decision_delay=0).tell(training=training, constellation=ls.PSK(order))
    np.testing.assert_allclose(equalizer.reset()(received), expected, atol=1e-9)
    first = equalizer.reset()(received[0, :70])
    np.testing.assert_allclose(np.append(first, equalizer.copy()(received[0, 70:])), expected[0], atol=1e-9)


def test_only_rules_that_treat_each_weight_alone_are_traced():
    assert Trace(lms, True).constants == [0.01]
    for rule in (nlms, tapered, branching):
        with pytest.raises(TypeError):
            Trace(rule, True)


def test_lms_and_nlms_tie_ours_and_only_the_uncompilable_gets_a_note():
    rules = {"lms": "lms", "own lms": lms, "nlms": "nlms", "own nlms": nlms, "slow": uncompilable}
    receivers = {name: ls.DFE(7, 2, rule, normalize=False) for name, rule in rules.items()}
    link = ls.Link(ls.PSK(4), ls.FIR([0.4, 0.9j, -0.3]) >> ls.AWGN(), receivers, bits=1000, training=300)
    results = ls.sweep(link, ebn0_db=7, stop={"max_bits": 2e4, "bit_errors": 1e6}, workers=1)
    errors = {row["receiver"]: row["bit_errors"] for row in results.rows}
    assert errors["lms"] > 100 and errors["own lms"] == errors["lms"] and errors["own nlms"] == errors["nlms"]
    (note,) = results.notes
    assert "'slow': the rule uncompilable runs in Python" in note and "einsum" in note


def test_a_changed_global_is_compiled_again(monkeypatch):
    def first_weight():
        block = ls.AdaptiveFilter(2, tapered)
        block([1.0], [1.0])
        return block.weights[0]

    assert first_weight() == 0.02
    monkeypatch.setitem(tapered.__globals__, "STEP", 0.5)
    assert first_weight() == 0.5


def test_a_rule_cancels_an_echo_as_ours_does():
    scene = ls.echo_scene(1)
    outputs = [ls.TimeDomainCanceller(64, rule, "none")(scene.far, scene.microphone)[0] for rule in (nlms, "nlms")]
    np.testing.assert_allclose(*outputs, atol=1e-6)


def test_a_blind_rule_opens_the_eye():
    class Godard(ls.Rule):
        blind = True

        def update(self, weights, inputs, error):
            output = np.sum(weights * inputs)
            return weights + 0.004 * output * (1 - abs(output) ** 2) * inputs.conj()

    link = ls.Link(
        ls.PSK(4), ls.FIR([0.3, 0.7 + 0.6j, -0.3j]) >> ls.AWGN(), {"own": ls.Linear(9, Godard)}, training=2000
    )
    assert rows_by_receiver(link, 4e4, ebn0_db=16)["own"]["bit_errors"] == 0


def test_a_file_finds_a_rule_beside_it_and_sweeps_its_step(tmp_path):
    (tmp_path / "beside_rule.py").write_text("def lms(w, x, e, step=0.01):\n    return w + step * e * x.conj()\n")
    (tmp_path / "link.toml").write_text(
        'transmitter = ["psk"]\n[receivers]\nown = [{ block = "linear", length = 5, rule = "beside_rule:lms" }]\n'
        "[frame]\ntraining = 300\n[sweep]\nebn0_db = [4]\nstep = [0.01, 0.05]\n[report]\nviews = []\n"
    )
    results = ls.load_experiment(tmp_path / "link.toml").run(tmp_path / "out", workers=1)
    assert results.experiment["receivers"]["own"][0]["rule"] == "beside_rule:lms"
    assert counts(results) == counts(ls.load_experiment(tmp_path / "link.toml", {"own.rule": "lms"}).run(workers=1))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda weights, inputs, error: None, "must return the new weights"),
        (lambda weights, inputs, error: weights + 1j, "complex weights for a real signal"),
        (lambda weights, inputs, error: weights[9], "raised IndexError at .*test_rule.py"),
        (lambda weights, error: weights, r"takes \(weights, inputs, error\)"),
        (lambda weights, inputs, error, step: weights, "needs a value for 'step'"),
        (lambda weights, inputs, error, length=1: weights, "rename that parameter"),
        (lambda weights, inputs, error: weights - error * inputs, "diverged: lower its step"),
        (ls.Rule(), "has no update method"),
    ],
)
def test_mistakes_in_a_rule_are_named(rule, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.AdaptiveFilter(3, rule)(np.ones(200), np.ones(200))


@pytest.mark.filterwarnings("ignore:the rule .* runs in Python")
def test_a_late_exception_in_a_python_rule_comes_out():
    class Failing(ls.Rule):
        def start(self, length, dtype):
            self.left = list(range(50))

        def update(self, weights, inputs, error):
            return weights + self.left.pop() * 0

    with pytest.raises(ls.LinksimError, match="Failing raised IndexError"):
        ls.AdaptiveFilter(3, Failing)(np.ones(51), np.ones(51))


def test_a_rule_that_rebinds_its_arrays_is_compiled(recwarn):
    class Recursive(ls.Rule):
        def start(self, length, dtype):
            self.inverse = 100 * np.eye(length)

        def update(self, weights, inputs, error):
            direction = (self.inverse * inputs).sum(axis=1)
            gain = direction / (1 + (inputs * direction).sum())
            self.inverse = self.inverse - np.outer(gain, direction)
            return weights + gain * error

    signal, block = np.random.default_rng(1).normal(size=200), ls.AdaptiveFilter(2, Recursive())
    block(signal, ls.FIR([1, -0.5])(signal))
    assert np.allclose(block.weights, [1, -0.5], atol=1e-3) and not recwarn.list
