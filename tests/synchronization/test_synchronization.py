import numpy as np
import pytest
from scipy import optimize

import linksim as ls
from tests.support import SIGMAS, one_row, rows_by_receiver, standard_error

AIR = ls.ClockOffset(100, random_delay_symbols=1) >> ls.CarrierOffset(0.01, "random") >> ls.AWGN()


@pytest.mark.parametrize(
    ("modulator", "oversampling", "training"),
    [(ls.PSK(2), 4, 64), (ls.PSK(4), 4, 0), (ls.PSK(8), 2, 64), (ls.QAM(16), 3, 64), (ls.QAM(64), 4, 0)],
    ids=repr,
)
def test_unknown_timing_clock_and_carrier_cost_less_than_half_a_db(modulator, oversampling, training):
    level = optimize.brentq(lambda ebn0_db: np.log(ls.theory_ber(modulator, ebn0_db) / 1e-3), 0, 20)
    receivers = {
        "plain": ls.Gardner() >> ls.Costas(),
        "deciding": ls.CoarseFrequency() >> ls.MuellerMuller() >> ls.DecisionDirectedLoop(),
    }
    link = ls.Link(
        modulator >> ls.Pulse(samples_per_symbol=oversampling), AIR, receivers, training=training, bits=24_000
    )
    for row in rows_by_receiver(link, 6e5, ebn0_db=level + 0.5).values():
        assert row["ber"] < 1e-3
        assert row["ber"] > row["ber_without_impairments"] - SIGMAS * standard_error(row)
        assert bool(row["aid"]) == (not training) and not row["told_true_channel"]


def test_plain_feedback_loops_pull_in_during_the_training():
    air = AIR.replace(**{"carrier_offset.cycles_per_symbol": 0.003})
    link = ls.Link(ls.PSK(4) >> ls.Pulse(), air, ls.Gardner(acquisition=0) >> ls.Costas(acquisition=0), training=1500)
    assert one_row(link, 1e5, ebn0_db=15)["bit_errors"] == 0


def test_a_receiver_without_loops_shows_the_impairments_and_is_told_so():
    results = ls.sweep(ls.Link(ls.PSK(4) >> ls.Pulse(), AIR), ebn0_db=20, stop={"max_bits": 2e4})
    assert results.rows[0]["ber"] > 0.4
    assert [word for word in ("decision_directed_loop", "gardner") if word not in " ".join(results.notes)] == []


@pytest.mark.parametrize("timing", [ls.Gardner, ls.MuellerMuller])
@pytest.mark.parametrize("level", [1e-4, 1e4])
def test_bursts_after_long_noise_are_received_with_no_reset(timing, level):
    bits, parts = ls.RandomBits(seed=1)((2, 6000)), []
    for burst, shift, ppm in zip(bits, (0.06, -0.03), (900, -2000), strict=True):
        sender = ls.DPSK(4) >> ls.Pulse() >> ls.ClockOffset(ppm, 0.4) >> ls.CarrierOffset(shift)
        parts += [np.zeros(200_003), sender(np.append(burst, np.zeros(100, int)))]
    received = level * ls.AWGN(variance=0.02, seed=1)(np.concatenate([*parts, np.zeros(8000)]))
    chain = ls.AGC() >> ls.CoarseFrequency() >> ls.MatchedFilter() >> timing() >> ls.Costas()
    chain = (chain >> ls.DifferentialDetector() >> ls.Demapper()).tell(
        constellation=ls.DPSK(4), pulse=ls.Pulse().taps, samples_per_symbol=4
    )
    decided = np.concatenate([chain(chunk) for chunk in np.array_split(received, 50)]).tobytes()
    assert [burst[1500:].tobytes() in decided for burst in bits] == [True, True]


@pytest.mark.parametrize("acquisition", [None, 0])
@pytest.mark.parametrize(("timing", "phase"), [(ls.Gardner, ls.Costas), (ls.MuellerMuller, ls.DecisionDirectedLoop)])
def test_streams_with_clocks_of_their_own_give_in_a_batch_what_they_give_alone(timing, phase, acquisition):
    rows = []
    for stream, bits in enumerate(ls.RandomBits(seed=1)((11, 18_000))):
        air = ls.ClockOffset(800 * (stream - 5), stream / 11) >> ls.CarrierOffset(stream / 5000, 30 * stream)
        chain = ls.QAM(16) >> ls.Pulse() >> air >> ls.AWGN(variance=0.01, seed=stream) >> ls.MatchedFilter()
        rows.append(10.0**stream * chain(bits)[:17_000])
    signal = np.array(rows)
    for loop, stride in ((timing(acquisition=acquisition), 4), (phase(acquisition=acquisition), 1)):
        loop.tell(constellation=ls.QAM(16), samples_per_symbol=stride)
        batch = np.concatenate([loop(part) for part in np.split(signal, [3, 4, 77, 2049], axis=1)], axis=1)
        assert batch.shape[1] >= 2000
        for row, expected in zip(signal, batch, strict=True):
            # A line's last digit may select the next row of the interpolator's table.
            assert np.abs(loop.reset()(row)[: len(expected)] - expected).max() < 1e-3 * np.abs(expected).max()
        signal = batch


def test_a_phase_loop_turns_by_the_exact_angle_all_round_the_circle():
    symbols = ls.PSK(4)(ls.PRBS(15)(40_000))
    output = ls.Costas()(symbols * np.exp(0.02j * np.arange(len(symbols))), constellation=ls.PSK(4))
    np.testing.assert_allclose(output[-1000:], symbols[: len(output)][-1000:], rtol=0, atol=1e-12)


def test_each_stream_of_a_batch_has_its_preamble_found_at_its_own_place():
    symbols, starts = ls.PSK(4)(ls.RandomBits(seed=1)(600)), [40, 41, 700, 43]
    received = np.array([(1 + start * 1j) * np.pad(symbols, (start, 800 - start)) for start in starts])
    detector = ls.PreambleDetector().tell(training=symbols[:64])
    output = np.concatenate([detector(part) for part in np.split(received, [30, 500], axis=1)], axis=1)
    assert detector.found_at.tolist() == starts
    np.testing.assert_allclose(output[:, :300], np.tile(symbols, (4, 1)), atol=1e-9)


def test_the_agc_holds_unit_power_and_bears_silence():
    samples = np.random.default_rng(1).normal(size=(3, 4000)) * np.array([[1e-6], [0], [1e6]])
    output = ls.AGC()(samples.ravel()).reshape(3, -1)
    np.testing.assert_allclose(np.mean(output[:, 200:] ** 2, axis=1), [1, 0, 1], atol=0.08)


def test_the_preamble_is_found_to_the_sample_with_its_frequency_and_never_in_noise():
    symbols = ls.QAM(16)(ls.RandomBits(seed=1)(1200))
    burst = ls.Pulse("rc", 4).run(symbols) * 3j * np.exp(0.005j * np.pi * np.arange(1200))
    noise = ls.AWGN(variance=1e-3, seed=1)(np.zeros(400_000, complex))
    detector = ls.PreambleDetector(correct_frequency=True).tell(training=symbols[:100], samples_per_symbol=4)
    assert not detector(noise).size and detector.found_at == -1
    output = detector(burst + noise[:1200])
    assert detector.found_at == 400_000
    assert np.abs(output[::4] - symbols).max() < 0.15


@pytest.mark.parametrize("waveform", [ls.OQPSK(), ls.MSK(), ls.GMSK()], ids=repr)
def test_offset_waveforms_get_timing_from_the_preamble_and_phase_from_decisions(waveform):
    late = ls.ClockOffset(random_delay_symbols=3)
    assert (
        one_row(ls.Link(waveform, late >> ls.AWGN(), ls.PreambleDetector(), training=64), 1e5, ebn0_db=20)["ber"] == 0
    )
    link = ls.Link(
        waveform, late >> ls.CarrierOffset(0.003, "random") >> ls.AWGN(), ls.DecisionDirectedLoop(), training=64
    )
    assert one_row(link, 2e6, ebn0_db=20)["ber"] == 0


def test_loops_hold_on_an_echo_in_front_of_an_equalizer():
    receiver = ls.Gardner() >> ls.Costas() >> ls.MMSEDFE(channel="estimated")
    link = ls.Link(ls.PSK(4) >> ls.Pulse(), ls.FIR([1, 0, 0, 0, 0.5j]) >> AIR, receiver, training=128)
    assert one_row(link, 2e5, ebn0_db=16)["bit_errors"] == 0
