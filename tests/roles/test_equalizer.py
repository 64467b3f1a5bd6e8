import numpy as np
import pytest
from scipy import linalg
from scipy import signal as dsp

import linksim as ls
from tests.support import SIGMAS, assert_ber, one_row, rows_by_receiver, standard_error

CHANNEL = ls.FIR([0.4, 0.9j, -0.3]) >> ls.AWGN()


def wiener(signal, length=15, *, taps, noise_variance):
    matrix = linalg.convolution_matrix(taps, length).T
    filters = np.linalg.solve(matrix @ matrix.conj().T + noise_variance * np.eye(length), matrix)
    return dsp.lfilter(filters[:, np.argmax(np.sum(matrix.conj() * filters, axis=0).real)].conj(), 1, signal)


class Wiener(ls.Equalizer):
    length: int = 15

    def process(self, signal, *, taps, noise_variance):
        return wiener(signal, self.length, taps=taps, noise_variance=noise_variance)


class PlainWiener(ls.Block):
    def process(self, signal, *, taps, noise_variance):
        return wiener(signal, taps=taps, noise_variance=noise_variance)


def zero_forcing(signal, *, taps):
    size = len(signal) + 256
    return np.fft.ifft(np.fft.fft(signal, size) / np.fft.fft(taps, size))[: len(signal)]


def cma(signal):
    rows, weights = np.atleast_2d(signal), np.eye(9, dtype=complex)[[4] * len(np.atleast_2d(signal))]
    padded, output = np.pad(rows, ((0, 0), (8, 0))), np.empty_like(rows)
    for time in range(rows.shape[1]):
        inputs = padded[:, time : time + 9][:, ::-1]
        output[:, time] = estimate = np.sum(weights * inputs, axis=1)
        weights += 0.004 * (estimate * (1 - abs(estimate) ** 2))[:, None] * inputs.conj()
    return output.reshape(signal.shape)


class CMA(ls.Equalizer):
    blind = True

    def process(self, signal):
        return cma(signal)


class PlainCMA(ls.Block):
    def process(self, signal):
        return cma(signal)


class Regression(ls.Equalizer):
    seen = []  # noqa: RUF012

    def windows(self, signal):
        return np.lib.stride_tricks.sliding_window_view(np.pad(signal, ((0, 0), (7, 7))), 15, axis=1)

    def fit(self, received, sent):
        self.seen.append(sent)
        self.weights = np.linalg.lstsq(self.windows(received).reshape(-1, 15), sent.ravel())[0]

    def process(self, signal):
        return self.windows(signal) @ self.weights


def assert_tie(first, second):
    assert second["bit_errors"] > 50
    assert abs(first["ber"] - second["ber"]) <= SIGMAS * np.hypot(standard_error(first), standard_error(second))


@pytest.mark.parametrize("own", [Wiener(), PlainWiener(), wiener], ids=["role", "block", "function"])
@pytest.mark.parametrize(
    ("transmitter", "ebn0_db", "training"),
    [
        ([ls.QAM(16)], 12, 0),
        ([ls.QAM(16), ls.Pulse()], 9, 0),
        ([ls.LDPC(), ls.QAM(16)], 8.5, 0),
        ([ls.LDPC(), ls.QAM(16)], 8.5, 40),
        ([ls.Convolutional(["7", "5"]), ls.RandomInterleaver(), ls.PAM(4), ls.Pulse()], 5, 0),
    ],
    ids=["uncoded", "pulse", "ldpc", "ldpc with training", "real symbols"],
)
def test_a_copy_of_mmse_makes_nearly_its_errors(own, transmitter, ebn0_db, training):
    link = ls.Link(transmitter, CHANNEL, {"own": own, "mmse": ls.MMSE(15)}, training=training)
    rows = rows_by_receiver(link, 2e5, ebn0_db=ebn0_db)
    assert_tie(rows["own"], rows["mmse"])


@pytest.mark.parametrize("taps", [[1, 0.5], [0.5, 1], [0, 0, 0.2, -0.3, 1]])
def test_zero_forcing_by_fft_meets_its_closed_form_on_any_phase(taps):
    gain = np.mean(np.abs(np.fft.fft(taps, 4096)) ** -2) * np.sum(np.square(taps))
    row = one_row(ls.Link(ls.PSK(2), ls.FIR(taps) >> ls.AWGN(), zero_forcing), 2e5, ebn0_db=7)
    assert_ber(row, ls.theory_ber(ls.PSK(2), 7 - 10 * np.log10(gain)))


@pytest.mark.parametrize("shift", [-3, 40, 400])
def test_an_early_or_a_late_output_is_put_right_even_in_short_frames(shift):
    class Shifted(ls.Equalizer):
        def process(self, signal):
            return np.pad(signal, ((0, 0), (max(shift, 0), 3)))[:, max(-shift, 0) :][:, : signal.shape[1]]

    row = one_row(ls.Link(ls.PSK(2), receivers=Shifted(), bits=30, training=8), 3e4, ebn0_db=3)
    assert_ber(row, ls.theory_ber(ls.PSK(2), 3))


def test_a_declared_delay_is_kept_and_a_wrong_one_is_named():
    class Declared(Wiener):
        delay = 2

    results = ls.sweep(ls.Link(ls.PSK(4), CHANNEL, Declared()), ebn0_db=10, stop={"max_bits": 1e4})
    assert (
        results.rows[0]["ber"] > 0.4 and "declares a delay of 2, but its output is +4 symbols off" in results.notes[0]
    )


@pytest.mark.parametrize("own", [CMA(), PlainCMA()], ids=["role", "block"])
def test_a_textbook_cma_ties_ours_and_is_marked_as_aided(own):
    ours = ls.Linear(9, ls.CMA(0.004, handover=False), normalize=False)
    channel = ls.FIR([0.3, 0.8 + 0.4j, -0.3j]) >> ls.AWGN()
    rows = rows_by_receiver(
        ls.Link(ls.PSK(4), channel, {"own": own, "cma": ours}, bits=1000, training=1200), 8e4, ebn0_db=6
    )
    assert_tie(rows["own"], rows["cma"])
    assert rows["own"]["aid"] == rows["cma"]["aid"]


def test_a_rotated_output_gets_a_note_and_no_aid_unless_it_is_blind():
    class Sighted(CMA):
        blind = False

    link = ls.Link(ls.PSK(4), ls.FIR([0.2, 0.6 + 0.7j]) >> ls.AWGN(), Sighted(), bits=400, training=400)
    results = ls.sweep(link, ebn0_db=12, stop={"max_bits": 1})
    assert "blind = True" in results.notes[0] and not results.rows[0]["aid"]


def test_a_block_that_equalizes_nothing_gets_no_aid_on_a_rotating_channel():
    link = ls.Link(ls.PSK(4), ls.Fading(doppler=0) >> ls.AWGN(), lambda signal: signal / abs(signal), bits=200)
    assert_ber(one_row(link, 2e5, ebn0_db=20), 0.5)


def test_a_rotation_of_the_users_own_is_not_undone():
    link = ls.Link(ls.PSK(4), receivers=lambda signal: signal * np.exp(0.3j))
    distances = np.sqrt(2) * np.cos(np.pi / 4 + np.array([0.3, -0.3]))
    assert_ber(one_row(link, 2e5, ebn0_db=6), ls.theory_ber(ls.PSK(2), 6 + 20 * np.log10(distances)).mean())


@pytest.mark.parametrize("as_class", [False, True])
def test_changing_a_fact_in_place_harms_no_other_receiver(as_class):
    def vandal(signal, *, taps, constellation):
        taps[0] = 0
        constellation.points.sort()
        return signal

    class Vandal(ls.Equalizer):
        def process(self, signal, *, taps, constellation):
            self.told.taps[1] = 0
            return vandal(signal, taps=taps, constellation=constellation)

    both = ls.Link(ls.QAM(16), CHANNEL, {"own": Vandal() if as_class else vandal, "mmse": ls.MMSE(15)})
    alone = one_row(ls.Link(ls.QAM(16), CHANNEL, ls.MMSE(15)), 1e5, ebn0_db=12)
    assert_ber(rows_by_receiver(both, 1e5, ebn0_db=12)["mmse"], alone["ber"])


def least_squares(signal, *, training, samples_per_symbol=1):
    stride = int(samples_per_symbol)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(signal, 5 * stride), 10 * stride + 1)[::stride]
    return windows @ np.linalg.lstsq(windows[: len(training)], training, rcond=1e-2)[0]


@pytest.mark.parametrize("is_fractional", [False, True])
def test_a_function_that_learns_from_the_training_need_not_know_of_the_pulses_delay(is_fractional):
    own = (
        ls.Function(least_squares, rate=0.25)
        if is_fractional
        else lambda x, *, training: least_squares(x, training=training)
    )
    link = ls.Link(ls.QAM(16) >> ls.Pulse(), CHANNEL, {"own": own, "ours": ls.LeastSquares(11)}, training=600)
    rows = rows_by_receiver(link, 1e5, ebn0_db=9)
    assert rows["own"]["ber"] < 1.1 * rows["ours"]["ber"]


def test_a_fit_is_as_good_on_short_frames():
    link = ls.Link(ls.QAM(16), CHANNEL, {"fit": Regression(), "mmse": ls.MMSE(15)}, bits=24)
    rows = rows_by_receiver(link, 3e5, ebn0_db=16)
    assert_ber(rows["fit"], rows["mmse"]["ber"])


def test_a_fractionally_spaced_equalizer_gets_the_oversampled_signal():
    class Picker(ls.Equalizer):
        def process(self, signal, *, samples_per_symbol):
            return 3 * signal[:, :: int(samples_per_symbol)]

    row = one_row(ls.Link(ls.QAM(16) >> ls.Pulse(), receivers=Picker()), 1e5, ebn0_db=6)
    assert_ber(row, ls.theory_ber(ls.QAM(16), 6))


def test_llrs_of_an_equalizer_are_aligned_too():
    class Soft(ls.Equalizer):
        gives = "llrs"

        def process(self, signal, *, noise_variance):
            late = np.pad(signal, ((0, 0), (5, 0)))[:, :-5]
            return np.ascontiguousarray(late).view(late.real.dtype) / noise_variance

    assert_ber(one_row(ls.Link(ls.PSK(4), receivers=Soft()), 1e5, ebn0_db=4), ls.theory_ber(ls.PSK(4), 4))


@pytest.mark.parametrize("channel", [ls.Fading(delays=[0, 2], doppler=0.01), ls.FIR([1, 0.5j])])
def test_moving_taps_are_the_channels_own(channel):
    seen = []

    def keep(signal, *, moving_taps):
        seen.append((signal, np.array(moving_taps)))
        return signal

    sent = ls.Link(ls.PSK(4), channel, keep, bits=200).probe(frame=3)["psk"]
    signal, taps = seen[-1]
    expected = sum(tap * np.pad(sent, (lag, 0))[: len(sent)] for lag, tap in enumerate(taps))
    np.testing.assert_allclose(signal, expected, atol=1e-5)


@pytest.mark.parametrize("variances", [-1.0, np.nan, np.ones(3), 1j])
def test_bad_variances_are_refused(variances):
    with pytest.raises(ls.LinksimError, match="must be error variances"):
        ls.Link(ls.PSK(2), receivers=lambda signal: (signal, variances)).probe(ebn0_db=5)


def test_it_gets_the_views_of_ours():
    analysis = ls.analyze(ls.Link(ls.QAM(16), CHANNEL, {"own": Wiener(), "mmse": ls.MMSE(15)}), ebn0_db=16, frames=4)
    own, ours = analysis["own"], analysis["mmse"]
    assert own.keys() == ours.keys() and own["decision_delay"] == ours["decision_delay"]
    np.testing.assert_allclose(own["weights"] / own["combined"].real.max(), ours["weights"], atol=1e-4)
    assert own["wiener_mse"] == pytest.approx(ours["wiener_mse"]) and own["evm"] == pytest.approx(ours["evm"], 1e-3)


def test_one_that_learns_gets_a_learning_curve_and_a_history():
    link = ls.Link(ls.PSK(4), ls.FIR([0.3, 0.9, -0.3j]) >> ls.AWGN(), CMA(), bits=1000, training=1000)
    found = ls.analyze(link, ebn0_db=25, frames=2)["CMA"]
    assert found["learning_curve"][:50].mean() > 5 * found["learning_curve"][-300:].mean()
    assert found["open_eye_history"][-1] > found["open_eye_history"][0] + 0.2


def test_semi_analytic_takes_it_if_it_is_linear():
    link = ls.Link(ls.QAM(16), CHANNEL, {"own": Wiener(), "function": wiener, "mmse": ls.MMSE(15)})
    rates = [row["ber"] for row in ls.sweep(link, ebn0_db=22, method="semi_analytic").rows]
    assert rates[2] < 1e-6 and rates[:2] == pytest.approx([rates[2]] * 2, rel=1e-3)
    with pytest.raises(ls.LinksimError, match="clipped is no fixed linear filter"):

        def clipped(signal):
            return np.clip(signal, -4, 4)

        ls.sweep(ls.Link(ls.PSK(2), receivers=clipped), ebn0_db=10, method="semi_analytic")


class ExtrinsicBCJR(ls.Equalizer):
    gives = "llrs"

    def process(self, signal, *, taps, noise_variance, constellation, prior):
        return ls.BCJR(extrinsic=True)(
            signal, taps=taps, noise_variance=noise_variance, constellation=constellation, prior=prior
        )


@pytest.mark.parametrize(("own", "ours"), [(Wiener(), "mmse"), (wiener, "mmse"), (ExtrinsicBCJR(), "bcjr")])
@pytest.mark.parametrize("channel", ["known", "estimated"])
def test_it_iterates_in_turbo_as_ours_does(own, ours, channel):
    sender = ls.Convolutional(["7", "5"]) >> ls.RandomInterleaver() >> ls.PSK(2)
    receivers = {
        "own": ls.Turbo(2, own, channel),
        "ours": ls.Turbo(2, ours, channel),
        "once": ls.Turbo(0, own, channel),
    }
    link = ls.Link(sender, ls.FIR("proakis-b") >> ls.AWGN(), receivers, bits=1000, training=200)
    rows = rows_by_receiver(link, 3e4, ebn0_db=3)
    assert_tie(rows["own"], rows["ours"])
    assert rows["own"]["ber"] < 0.7 * rows["once"]["ber"]


def test_turbo_says_what_a_nonlinear_equalizer_lacks():
    link = ls.Link(ls.Convolutional() >> ls.RandomInterleaver() >> ls.PSK(2), receivers=ls.Turbo(equalizer=np.tanh))
    with pytest.raises(ls.LinksimError, match=r"not linear.*port prior"):
        link.probe(ebn0_db=4)


def test_fit_runs_once_a_point_on_frames_that_are_not_counted():
    Regression.seen.clear()
    link = ls.Link(ls.PSK(4) >> ls.Pulse(), CHANNEL, {"own": Regression(), "mmse": ls.MMSE(15)}, bits=400, training=20)
    results = ls.sweep(link, ebn0_db=[3, 5], stop={"max_bits": 1e5}, workers=1)
    assert [sent.shape for sent in Regression.seen] == [(32, 1024)] * 2  # Short frames run on to 1024 symbols.
    counted = {link.probe(ebn0_db=3, frame=frame)["psk"][:200].tobytes() for frame in range(3)}
    assert counted.isdisjoint(row[:200].tobytes() for sent in Regression.seen for row in sent)
    for own, ours in zip(results.rows[:2], results.rows[2:], strict=True):
        assert_tie(own, ours)


def test_a_model_fitted_by_hand_outlasts_a_reset():
    sent = np.sign(np.random.default_rng(0).normal(size=(2, 300)))
    equalizer = Regression()
    equalizer.fit(0.5 * sent, sent)
    np.testing.assert_allclose(equalizer.run(0.5 * sent), sent)


def test_a_fit_repeats_although_it_draws_global_random_numbers_and_leaves_those_alone():
    class Drawn(ls.Equalizer):
        def fit(self, received, sent):
            self.offset = np.random.rand()  # noqa: NPY002

        def process(self, signal):
            return signal + self.offset

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (ls.Link(ls.PSK(2), receivers=Drawn()).probe(ebn0_db=9)["Drawn.drawn"] for _ in range(2))
    assert (first == second).all() and (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_a_model_that_all_points_share_is_refused():
    class Shared(ls.Equalizer):
        model = {}  # noqa: RUF012

        def fit(self, received, sent):
            self.model["gain"] = 1 / received.std()

        def process(self, signal):
            return self.model["gain"] * signal

    with pytest.raises(ls.LinksimError, match="create the model inside fit"):
        ls.sweep(ls.Link(ls.PSK(2), receivers=Shared()), ebn0_db=[0, 8])


@pytest.mark.slow
def test_compare_ranks_it_beside_ours():
    ranking = ls.compare([0.8, 0.6], "bpsk", target_ber=0.03, equalizers={"mine": Wiener()})
    rows = {row["equalizer"]: row for row in ranking.rows}
    assert (
        abs(rows["mine"]["ebn0_db"] - rows["MMSE"]["ebn0_db"])
        < rows["mine"]["ebn0_error_db"] + rows["MMSE"]["ebn0_error_db"]
    )
    assert any("are given to 'mine'" in note for note in ranking.notes)
    with pytest.raises(ls.LinksimError, match="two equalizers are called"):
        ls.compare([1, 0.5], equalizers={"MMSE": Wiener()})
