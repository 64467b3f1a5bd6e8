import numpy as np
import pytest
from scipy import linalg, optimize, signal

import linksim as ls
from linksim.adaptive.catalog import RULES
from tests.support import SIGMAS

LENGTH = 5
SYSTEM = np.array([0.9, -0.5, 0.3, 0.1, -0.2])


def sign(values):
    return np.sign(values.real) + (1j * np.sign(values.imag) if np.iscomplexobj(values) else 0)


def clip(values, limit):
    return values.view(float).clip(-limit, limit).view(values.dtype)


def slow_weights(rule, rows, desired):
    """Each rule as its docstring states it; least-squares rules by solving their normal equations."""
    name, identity = rule.label, np.eye(LENGTH)
    if name in ("rls", "square_root_rls", "sliding_window_ls"):
        ages = np.arange(len(rows))[::-1]
        shares = ages < rule.window if name == "sliding_window_ls" else rule.forgetting**ages
        ridge = rule.regularization * getattr(rule, "forgetting", 1) ** len(rows)
        return np.linalg.solve((rows.conj().T * shares) @ rows + ridge * identity, (rows.conj().T * shares) @ desired)
    w = mean = sensitivity = np.zeros(LENGTH, rows.dtype)
    covariance, step, power = getattr(rule, "initial_variance", 1) * identity, getattr(rule, "step", 0), 0
    for t, (x, d) in enumerate(zip(rows, desired, strict=True)):
        e = d - w @ x
        if name == "kalman":
            gain = covariance @ x.conj() / (rule.noise_variance + x @ covariance @ x.conj())
            w, covariance = w + gain * e, covariance - np.outer(gain, x @ covariance) + rule.drift * identity
        elif name == "affine_projection":
            last = slice(max(t + 1 - rule.order, 0), t + 1)
            gram = rows[last] @ rows[last].conj().T
            gram = gram + rule.regularization * np.trace(gram) / rule.order * np.eye(len(gram))
            w = w + step * rows[last].conj().T @ np.linalg.solve(gram, desired[last] - rows[last] @ w)
        elif name == "pnlms":
            sizes = abs(w.real) + abs(w.imag)
            gains = 1 - rule.proportion + rule.proportion * sizes / (sizes.mean() or 1)
            w = w + step * e * gains * x.conj() / (rule.regularization + gains @ abs(x) ** 2)
        elif name == "self_tuning_lms":
            gradient = (np.conj(e) * (x @ sensitivity)).real
            w, sensitivity = w + step * e * x.conj(), sensitivity + (e - step * x @ sensitivity) * x.conj()
            change = np.clip(rule.tuning_rate * gradient / np.sqrt(power), -0.5, 0.5) if power else 0
            step, power = np.clip(step * (1 + change), rule.step / 1000, rule.step), 0.99 * power + 0.01 * gradient**2
        else:
            size = step / (1 + t / getattr(rule, "horizon", 1)) ** getattr(rule, "exponent", 0)
            size = size / (rule.regularization + np.vdot(x, x).real) if name == "nlms" else size
            e = sign(e) if name in ("sign_error_lms", "sign_sign_lms") else e
            x = sign(x) if name in ("sign_data_lms", "sign_sign_lms") else x
            w = clip((1 - getattr(rule, "leak", 0)) * w + size * e * x.conj(), getattr(rule, "limit", np.inf))
            mean = mean + (w - mean) / (t + 1)
    return mean if name == "averaged_lms" else w


SETTINGS = [
    *(
        ls.LMS(0.02),
        ls.NLMS(0.5),
        ls.ProportionateNLMS(0.5),
        ls.LeakyLMS(0.02, 0.01),
        ls.SignErrorLMS(0.01),
        ls.SignDataLMS(0.02),
        ls.SignSignLMS(0.01),
    ),
    *(ls.DecayingLMS(0.05, 0.8, 10), ls.AveragedLMS(0.05, 0.6, 10), ls.ProjectedLMS(0.02, 0.4), ls.SelfTuningLMS(0.03)),
    *(
        ls.AffineProjection(0.5, 3),
        ls.RLS(0.98),
        ls.SquareRootRLS(0.98),
        ls.SlidingWindowLS(37),
        ls.Kalman(1e-3, 0.1, 5),
    ),
]


def scene(count, noise, streams=(), pole=0.5, is_complex=False, seed=1):
    """Coloured input of unit power, and SYSTEM's noisy output."""
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(2, *streams, count))
    white = (white + 1j * rng.normal(size=white.shape)) / np.sqrt(2) if is_complex else white
    x = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white[0])
    return x, signal.lfilter(SYSTEM, 1, x) + noise * white[1]


def test_every_trained_rule_has_a_slow_twin():
    assert {type(rule) for rule in SETTINGS} == {rule for rule in RULES.values() if not rule.blind}


@pytest.mark.parametrize("rule", SETTINGS, ids=lambda rule: rule.label)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.slow
def test_each_rule_equals_its_equation(rule, is_complex):
    x, desired = scene(300, 0.1, is_complex=is_complex)
    block = ls.AdaptiveFilter(LENGTH, rule)
    output, error = block(x, desired)
    np.testing.assert_allclose(
        block.weights, slow_weights(rule, linalg.toeplitz(x, np.zeros(LENGTH)), desired), atol=1e-9
    )
    np.testing.assert_allclose(output + error, desired)


@pytest.mark.parametrize("drift", [0, 1e-8])
@pytest.mark.parametrize("rule", [ls.LMS(0.002), ls.RLS(0.998)], ids=repr)
def test_misadjustment_is_that_of_gustafssons_5_57_and_5_58(rule, drift):
    streams, count, variance, rng = 32, 30_000, 0.01, np.random.default_rng(2)
    x, _ = scene(count, 0, (streams,))
    true = SYSTEM + np.cumsum(np.sqrt(drift) * rng.normal(size=(streams, count, LENGTH)), axis=1)
    clean = sum(true[:, :, lag] * np.pad(x, ((0, 0), (lag, 0)))[:, :count] for lag in range(LENGTH))
    output, _ = ls.AdaptiveFilter(LENGTH, rule)(x, clean + np.sqrt(variance) * rng.normal(size=x.shape))
    measured = np.mean((output - clean)[:, 10_000:] ** 2) / variance
    gain = rule.step if isinstance(rule, ls.LMS) else 1 - rule.forgetting
    assert rule.misadjustment(LENGTH, LENGTH) == pytest.approx(gain * LENGTH / 2)
    print(
        f"misadjustment {rule} {drift}: {measured / (gain * LENGTH / 2 + LENGTH * drift / (2 * gain * variance)):.3f}"
    )
    assert measured == pytest.approx(gain * LENGTH / 2 + LENGTH * drift / (2 * gain * variance), rel=0.15)


def test_projected_lms_ends_at_the_constrained_optimum():
    root = linalg.cholesky(linalg.toeplitz(0.8 ** np.arange(LENGTH)))
    optimum = optimize.lsq_linear(root, root @ SYSTEM, (-0.4, 0.4), method="bvls").x
    block = ls.AdaptiveFilter(LENGTH, ls.ProjectedLMS(step=1e-4, limit=0.4))
    block(*scene(400_000, 0.1, (8,), pole=0.8))
    # Each weight wanders by about sqrt(step x error variance / 2), here 0.002.
    np.testing.assert_allclose(block.weights.mean(axis=0), optimum, atol=SIGMAS * 0.002 / np.sqrt(8))
    assert np.abs(optimum - SYSTEM.clip(-0.4, 0.4)).max() > 0.1


def test_averaging_is_as_accurate_as_least_squares():
    x, desired = scene(20_000, 1.0, (200,), pole=0)
    errors = {}
    for name, rule in {"averaged": ls.AveragedLMS(0.1, 0.55, 1), "plain": ls.DecayingLMS(0.1, 0.55, 1)}.items():
        block = ls.AdaptiveFilter(LENGTH, rule, initial_weights=SYSTEM)
        block(x, desired)
        errors[name] = np.mean((block.weights - SYSTEM) ** 2) * 20_000  # Least squares gives 1.
    assert errors["averaged"] < 1 + SIGMAS * np.sqrt(2 / 1000) and errors["plain"] > 3


def test_the_self_tuning_step_finds_a_good_trade():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(8, 60_000))
    for drift in (1e-8, 1e-5):
        clean = np.cumsum(np.sqrt(drift) * rng.normal(size=x.shape), axis=1) * x
        desired = clean + 0.1 * rng.normal(size=x.shape)
        tuned, best = (
            np.mean((ls.AdaptiveFilter(1, rule)(x, desired)[0] - clean)[:, 30_000:] ** 2)
            for rule in (ls.SelfTuningLMS(), ls.LMS(np.sqrt(drift / 0.01)))
        )
        assert tuned < 1.5 * best


@pytest.mark.parametrize(
    "rule", [ls.RLS(0.99), ls.SquareRootRLS(0.99), ls.SlidingWindowLS(200)], ids=lambda rule: rule.label
)
@pytest.mark.slow
def test_least_squares_stays_accurate_through_long_silence_and_a_pure_tone(rule):
    rng, million = np.random.default_rng(4), 10**6
    block, system = ls.AdaptiveFilter(LENGTH, rule), ls.FIR(SYSTEM)
    for part in ["noise", "silence", "silence", "silence", "noise", "tone", "tone", "tone", "silence", "noise"]:
        x = {
            "noise": rng.normal(size=million),
            "silence": np.zeros(million),
            "tone": np.sin(0.1 * np.pi * np.arange(million)),
        }[part]
        _, error = block(x, system(x) + 1e-3 * rng.normal(size=million))
        assert np.abs(error).max() < 10 and np.mean(error[1000:] ** 2) == pytest.approx(1e-6, rel=0.05)
        if part == "noise":
            np.testing.assert_allclose(block.weights, SYSTEM, atol=SIGMAS * 1e-3 / np.sqrt(200))


def test_rls_still_tracks_while_a_tone_leaves_directions_unexcited():
    x = np.exp(0.3j * np.arange(200_000))
    _, error = ls.AdaptiveFilter(8, ls.RLS(0.99))(x, x * np.repeat([1, 2j], 100_000))
    assert np.abs(error[102_000:]).max() < 1e-6


def test_a_predictor_finds_an_autoregression():  # Gustafsson, example 5.13
    y = signal.lfilter([1], [1, 0.8, 0.16], np.random.default_rng(5).normal(size=100_000))
    block = ls.Predictor(2, ls.RLS(forgetting=1))
    _, error = block(y)
    np.testing.assert_allclose(block.weights, [-0.8, -0.16], atol=SIGMAS / np.sqrt(100_000))
    assert error[100:].var() == pytest.approx(1, abs=SIGMAS * np.sqrt(2 / 100_000))


def test_freezing_holds_the_weights_and_divergence_is_named():
    x, desired = scene(400, 0.1)
    block = ls.AdaptiveFilter(LENGTH, "lms")
    block(x[:100], desired[:100])
    before = block.weights
    block.freeze()(x[100:200], desired[100:200])
    assert (block.weights == before).all()
    block.freeze(False)(x[200:], desired[200:])
    assert (block.weights != before).all()
    with pytest.raises(ls.DivergenceError, match="would be stable"):
        block(1000 * x, desired)
