import ast

import numpy as np
import pytest

import linksim as ls
from linksim.labs import answers, checking, kit
from linksim.labs.catalog import LABS, notebook_path
from linksim.labs.cells import cells_of, exercise_code
from linksim.labs.checking import check_source
from linksim.labs.exercises import EXERCISES


def functions(solved):
    codes = [
        exercise_code(cell, lab, solved) for lab in LABS for cell in cells_of(notebook_path(lab).read_text("utf-8"))
    ]
    return {ast.parse(code).body[0].name: code for code in codes if code}


STARTERS, SOLUTIONS = functions(False), functions(True)
# An edit that turns the solution into a typical mistake, and a word of the hint that it must get.
MISTAKES = [
    ("noise_variance", "/ 10", "/ 20", "not 20"),
    ("noise_variance", "bits_per_symbol * ", "", "Es/N0"),
    ("noise_variance", "10 ** (ebn0_db / 10)", "ebn0_db", "decibels"),
    ("noise_variance", "10 ** ", "10 ^ ", "x**2"),
    ("decide", "np.abs(sample - points)", "sample - points", "abs()"),
    ("decide", "int(np.argmin(np.abs(sample - points)))", "points[np.argmin(abs(sample - points))]", "index"),
    ("decide", "sample - points", "(sample - points).real", "imaginary"),
    ("bpsk_ber", "np.sqrt(10", "np.sqrt(2 * 10", "erfc is not Q"),
    ("bpsk_ber", ") / 2", ")", "twice"),
    ("bpsk_ber", "10 ** (ebn0_db / 10)", "ebn0_db", "decibels"),
    ("bpsk_ber", "np.sqrt", "sqrt", "np.sqrt"),
    ("raised_cosine", "np.sinc(time)", "np.sinc(np.pi * time)", "built in"),
    ("raised_cosine", "np.sinc(time)", "np.sin(time) / time", "lacks its pi"),
    ("raised_cosine", "np.sinc(time)", "np.sin(np.pi * time) / (np.pi * time)", "0 / 0"),
    ("matched_filter", "np.conj", "", "conjugated too"),
    ("matched_filter", "[::-1]", "", "must be mirrored"),
    ("eye_opening", "np.abs(samples).sum()", "samples.sum()", "whatever its sign"),
    ("eye_opening", " - main) / main", ") / main", "leave it out"),
    ("eye_opening", " / main", "", "divide by that"),
    ("lms_update", "np.conj", "", "conjugate of the input"),
    ("lms_update", "weights + step", "weights - step", "wrong way"),
    ("lms_update", "np.sum", "", "one number"),
    ("lms_update", "np.sum(weights * inputs)", "np.vdot(weights, inputs)", "has no conjugate"),
    ("wiener_weights", "np.linalg.solve", "np.dot", "inverse"),
    ("wiener_weights", "solve(correlation, cross_correlation)", "inv(correlation) * cross_correlation", "use @"),
    ("rls_gain", "(forgetting +", "(1 +", "not with 1"),
    ("dfe_decision", "sample - taps", "sample + taps", "subtract it"),
    ("dfe_decision", "@ past", "@ past[::-1]", "newest"),
    ("dfe_decision", "taps[1:] @ past", "taps[1] * past[0]", "Every past"),
    ("dfe_decision", "taps[1:]", "taps[:-1]", "begin with taps[1]"),
    ("dfe_decision", "1 if cleaned >= 0 else -1", "-past[0]", "begin with taps[1]"),
    ("branch_metric", "taps @ symbols", "np.vdot(symbols, taps)", "conjugates nothing"),
    ("add_compare_select", "], survivor", "], 1", "its index"),
    ("track_gain", "* np.conj(symbol)", "/ symbol", "never divides"),
    ("cusum_step", "max(", "np.max(", "axis"),
    ("erle_db", "np.mean(", "np.max(", "peaks"),
    ("is_double_talk", " * np.abs(far).max()", "", "scale by its peak"),
    ("is_double_talk", ".max()", "", "one value"),
    ("wiener_weights", "np.linalg.solve", "np.solve", "np.linalg"),
    ("branch_metric", " ** 2", "", "Square"),
    ("branch_metric", "np.abs", "", "abs()"),
    ("branch_metric", "@ symbols", "@ symbols[::-1]", "newest"),
    ("add_compare_select", "np.argmin(totals)", "np.argmin(path_metrics)", "Add first"),
    ("add_compare_select", "], survivor", "]", "index too"),
    ("dispersion_constant", "** 2)", "** 2) ** 2", "kurtosis"),
    ("dispersion_constant", "np.abs", "", "abs()"),
    ("cma_error", "np.abs", "", "abs()"),
    ("cma_error", "return output *", "return -output *", "sign"),
    ("doppler_hz", " / 3.6", "", "metres a second"),
    ("track_gain", "np.conj", "", "conjugate of the input"),
    ("cusum_step", "max(total + residual - drift, 0)", "total + residual - drift", "Stop at zero"),
    ("cusum_step", "residual - drift", "residual", "Subtract the drift"),
    ("prediction_error", "@ past", "@ past[::-1]", "newest"),
    ("encode_bit", " % 2", "", "modulo 2: use"),
    ("encode_bit", "past[2] + past[3]", "past[1] + past[2]", "counts from 0"),
    ("erle_db", "10 * np", "20 * np", "amplitudes"),
    ("erle_db", "log10", "log", "natural"),
    ("nlms_update", " + 1e-10", "", "Silence"),
    ("nlms_update", "inputs @ inputs", "np.linalg.norm(inputs)", "not by its root"),
    ("is_double_talk", "np.abs(far)", "far", "Negative peaks"),
    ("is_double_talk", "abs(microphone)", "microphone", "may be negative"),
    ("worst_eye_height", "2 * ", "", "twice as high"),
    ("worst_eye_height", " / (levels - 1)", "", "share the swing"),
    ("worst_eye_height", "(levels - 1)", "levels", "only L - 1"),
    ("worst_eye_height", "np.abs", "", "abs()"),
    ("worst_eye_height", "cursors[:main]", "[]", "precursor"),
    ("worst_eye_height", "1 + dfe_taps", "dfe_taps", "still there"),
    ("precode", "symbol - previous", "symbol + previous", "must subtract"),
    ("precode", "sent.append(previous)", "sent.append(previous); previous = symbol", "previous input"),
    ("precode", " % 4", "", "only four levels"),
    ("precode", "= [], 0", "= [0], 0", "Leave out"),
    ("codeword_error_ratio", "1 - (1 - ber) ** symbol_bits", "ber", "not bits"),
    ("codeword_error_ratio", "1 - (1 - ber) ** symbol_bits", "symbol_bits * ber", "twice"),
    ("codeword_error_ratio", "t + 1", "t", "still corrected"),
    ("codeword_error_ratio", "n + 1", "t + 2", "Any larger"),
    ("codeword_error_ratio", "n + 1", "n", "All n symbols"),
    ("codeword_error_ratio", "t + 1, n + 1", "t + 1", "come through"),
    ("combine", "np.conj(gains) *", "gains *", "phases must cancel"),
    ("combine", " / np.sum(np.abs(gains) ** 2)", "", "keeps its size"),
    ("combine", "np.abs(gains) ** 2", "np.abs(gains)", "square each"),
    (
        "combine",
        "np.sum(np.conj(gains) * received) / np.sum(np.abs(gains) ** 2)",
        "np.mean(received / gains)",
        "count less",
    ),
    ("alamouti_estimate", "np.conj(received[1])", "received[1]", "second sample"),
    ("alamouti_estimate", "+ gains[1]", "- gains[1]", "does not cancel"),
    ("alamouti_estimate", "+ gains[1]", "+ np.conj(gains[1])", "h1 itself"),
    ("alamouti_estimate", " / np.sum(np.abs(gains) ** 2)", "", "keeps its size"),
    ("matrix_capacity", " / transmit", "", "share the power"),
    ("matrix_capacity", "np.log2", "np.log", "nats"),
    ("matrix_capacity", "np.conj(matrix)", "matrix", "Hermitian"),
    ("matrix_capacity", "matrix @", "matrix *", "use @"),
    ("matrix_capacity", "/ transmit", "/ receive", "the columns"),
]


def solution(name):
    exec(SOLUTIONS[name], names := {"np": np})
    return names[name]


def test_every_exercise_has_a_place_in_a_lab_a_solution_and_a_mistake():
    assert EXERCISES.keys() == STARTERS.keys() == SOLUTIONS.keys() == {name for name, *_ in MISTAKES}


@pytest.mark.parametrize("name", EXERCISES)
def test_the_solution_passes_and_the_starter_does_not(name):
    assert check_source(name, SOLUTIONS[name]).passed and "Right." in kit.check(solution(name)).html
    assert "returns nothing yet" in check_source(name, STARTERS[name]).finding
    heads = [ast.parse(code[name]).body[0].args.args for code in (STARTERS, SOLUTIONS)]
    assert [item.arg for item in heads[0]] == [item.arg for item in heads[1]]


@pytest.mark.parametrize(("name", "right", "wrong", "hint"), MISTAKES)
def test_a_typical_mistake_fails_with_its_own_hint(name, right, wrong, hint):
    assert right in SOLUTIONS[name]
    verdict = check_source(name, SOLUTIONS[name].replace(right, wrong))
    assert not verdict.passed and hint in verdict.hint


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("track_gain", "np.conj(symbol)", "symbol.conj()"),
        ("erle_db", "np.mean(microphone**2) / np.mean(output**2)", "np.var(microphone) / np.var(output)"),
        ("dfe_decision", "1 if cleaned >= 0 else -1", "np.sign(cleaned)"),
        ("doppler_hz", "3e8", "299_792_458"),
    ],
)
def test_another_right_answer_passes(name, ours, theirs):
    assert ours in SOLUTIONS[name] and check_source(name, SOLUTIONS[name].replace(ours, theirs)).passed


def test_the_solutions_do_what_the_blocks_do():
    rng = np.random.default_rng(1)
    signal, desired = rng.normal(size=(2, 30)) + 1j * rng.normal(size=(2, 30))
    for name, rule, part in (("lms_update", ls.LMS(0.1), np.array), ("nlms_update", ls.NLMS(0.1), np.real)):
        block, weights, padded = ls.AdaptiveFilter(3, rule), np.zeros(3), np.pad(part(signal), (2, 0))
        block(part(signal), part(desired))
        for time in range(30):
            weights = solution(name)(weights, padded[time : time + 3][::-1], part(desired)[time], 0.1)
        np.testing.assert_allclose(weights, block.weights, rtol=1e-6)
    assert solution("bpsk_ber")(7) == pytest.approx(ls.theory_ber(ls.PSK(2), 7), rel=1e-6)
    pulse, bits = ls.Pulse("rc", 4, 0.35, span=8).taps, np.pad(ls.PRBS(7)(40), (4, 0))
    np.testing.assert_allclose(solution("raised_cosine")(np.arange(-16, 17) / 4, 0.35), pulse / pulse[16], atol=1e-6)
    coded = [solution("encode_bit")(bits[time], bits[time - 4 : time][::-1]) for time in range(4, 44)]
    np.testing.assert_array_equal(np.ravel(coded), ls.Convolutional(["23", "33"]).run(bits[4:])[:80])


@pytest.mark.parametrize(
    ("body", "finding"),
    [
        ("while True: pass", "stopped after"),
        ("while True:\n        try: abs(1)\n        except Exception: pass", "stopped after"),
        ("return (1", "cannot read line 2"),
        ("raise SystemExit", "Line 2 raised SystemExit"),
        ("return cusum_step(total, residual, drift)", "RecursionError"),
        ("return 'high'", "gives 'high'"),
        ("return [1, [2]]", "gives [1, [2]]"),
        ("return np.nan", "gives nan"),
        ("return 1" + " " * 30_000, "longer than"),
    ],
    ids=range(9),
)
def test_whatever_an_answer_does_becomes_a_verdict(body, finding, monkeypatch):
    monkeypatch.setattr(checking, "_MOST_SECONDS", 0.2)
    verdict = check_source("cusum_step", f"def cusum_step(total, residual, drift):\n    {body}")
    assert not verdict.passed and finding in verdict.finding and verdict.hint


def test_a_renamed_function_and_other_arguments_are_named():
    assert "no function cusum_step" in check_source("cusum_step", "def step(): pass").finding
    assert "arguments" in check_source("cusum_step", "def cusum_step(total): pass").hint


def test_a_checked_answer_comes_back_and_its_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setenv(answers.FOLDER_VARIABLE, str(tmp_path / "answers"))
    starter = STARTERS["cusum_step"]
    typed = starter.replace("return ...", "print('<b>Größe</b>')\n    return '<i>'")
    editor = kit.editor(starter)
    assert answers.recall(starter) == starter and not (tmp_path / "answers").exists()
    editor._update(typed)
    shown = kit.check(editor).html
    assert "&lt;b&gt;Größe" in shown and "<i>" not in shown and answers.recall(starter) == typed
    (tmp_path / "answers" / "cusum_step.py").write_bytes(typed.replace("\n", "\r\n").encode("utf-16"))
    assert answers.recall(starter) == typed
    monkeypatch.setenv(answers.FOLDER_VARIABLE, str(tmp_path / "answers" / "cusum_step.py"))
    assert "was not saved" in kit.check(editor).html
