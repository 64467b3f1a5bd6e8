import numpy as np
import pytest

import linksim as ls
from linksim.core.streaming import feed, wire_up
from linksim.synchronization.offset_timing import _place_of
from tests.support import SIGMAS, one_row, standard_error

pytestmark = pytest.mark.slow
WAVEFORMS = [ls.OQPSK(), ls.MSK(), ls.GMSK()]
CLOCK = ls.ClockOffset(300, random_delay_symbols=2, seed=1)
CARRIER = ls.CarrierOffset(0.005, "random", seed=2)


def receiver_for(waveform, *blocks):
    chain = ls.Chain(ls.MatchedFilter(), *blocks)
    wire_up(chain, waveform.describe(ls.Wire(kind="bits")))
    return chain


def errors_at_best_delay(output, bits):
    matches = np.correlate(output.real, 1 - 2.0 * bits, "valid")
    delay = np.argmax(np.abs(matches))
    return np.count_nonzero((output.real[delay : delay + len(bits)] * matches[delay] < 0) != bits)


@pytest.mark.parametrize(
    ("waveform", "channel", "training"),
    [
        (ls.OQPSK(), CLOCK >> CARRIER, 64),
        (ls.OQPSK(2), CLOCK >> CARRIER, 0),
        (ls.OQPSK(rolloff=0.1), CLOCK, 64),
        (ls.MSK(), CLOCK, 0),
        (ls.MSK(3), CLOCK >> CARRIER, 32),
    ],
    ids=["oqpsk", "one sample a bit", "small rolloff", "msk", "odd oversampling"],
)
def test_unknown_timing_and_carrier_cost_less_than_0_2_db(waveform, channel, training):
    row = one_row(ls.Link(waveform, channel >> ls.AWGN(), ls.Gardner(), training=training, bits=4000), 4e5, ebn0_db=4)
    spare = SIGMAS * standard_error(row)
    assert ls.theory_ber(ls.PSK(2), 4) - spare < row["ber"] < ls.theory_ber(ls.PSK(2), 3.8) + spare
    assert bool(row["aid"]) == (not training)


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=repr)
def test_no_pair_of_timing_and_carrier_phase_hangs_the_loop(waveform):
    bits = ls.RandomBits(seed=1)(3000)
    sent = waveform.copy().run(bits)
    late = np.array([ls.ClockOffset(delay_symbols=delay).run(sent) for delay in np.arange(8) / 4])
    received = (np.exp(2j * np.pi * np.arange(8) / 16)[:, None, None] * late).reshape(64, -1)
    for output in feed(receiver_for(waveform, ls.MuellerMuller()), received):
        assert errors_at_best_delay(output, bits[4:1000]) == 0


def test_the_timing_jitter_is_near_the_modified_cramer_rao_bound():
    loop, places, bandwidth, ebn0 = ls.Gardner(), [], 0.001, 10**0.6
    chain = ls.MSK() >> ls.AWGN(ebn0_db=6, seed=1) >> ls.MatchedFilter() >> loop
    for bits in np.split(ls.RandomBits(seed=1)(64 * 8192).reshape(64, -1), 16, axis=1):
        chain(bits)
        places.append(_place_of(loop._tracker._states) / 4)
    # MSK's mean square bandwidth is 1/16 of the bit rate squared.
    bound = 2 * bandwidth / (8 * np.pi**2 / 16 * ebn0)
    turns = np.exp(2j * np.pi * np.array(places[4:]))
    variance = np.var(np.angle(turns / turns.mean()) / (2 * np.pi))
    assert abs(variance / bound - 1) < SIGMAS * np.sqrt(2 / 500)  # About 500 of the 768 readings are independent.


@pytest.mark.parametrize("acquisition", [None, 0, 333])
def test_chunks_equal_one_call_and_flush_gives_the_rest(acquisition):
    bits = ls.RandomBits(seed=1)(5000)
    received = (ls.OQPSK() >> CLOCK.copy() >> ls.AWGN(ebn0_db=8, seed=1))(bits)[None]
    whole, parts = (receiver_for(ls.OQPSK(), ls.Derotate(), ls.Gardner(acquisition=acquisition)) for _ in range(2))
    expected = np.hstack([feed(whole, received), whole["gardner"].flush()])
    pieces = [feed(parts, piece) for piece in np.split(received, [1, 1, 8, 2047, 2049, 7001], axis=1)]
    np.testing.assert_allclose(np.hstack([*pieces, parts["gardner"].flush()]), expected, atol=1e-9)
    assert abs(expected.shape[1] - len(bits)) <= 4


def test_derotate_may_stand_before_the_loop_or_after_it_or_be_left_out():
    received = (ls.MSK() >> CLOCK.copy())(ls.RandomBits(seed=1)(20_000))[None]
    orders = [ls.Gardner()], [ls.Derotate(), ls.Gardner()], [ls.Gardner(), ls.Derotate()]
    chains = [receiver_for(ls.MSK(), *blocks) for blocks in orders]
    first, *others = (feed(chain, received) for chain in chains)
    np.testing.assert_allclose(others, [first, first], atol=2e-3)
    assert abs(chains[0]["gardner"].ppm - 300) < 20


@pytest.mark.parametrize("waveform", WAVEFORMS[:2], ids=repr)
def test_a_burst_is_found_wherever_it_begins_in_the_noise(waveform):
    bits = ls.RandomBits(seed=1)(1200)
    burst = (waveform.copy() >> CLOCK.copy() >> CARRIER.copy())(bits)
    silence = 5000 * waveform.rate
    starts = range(silence // 2, silence, 157 * waveform.rate + 1)
    received = np.array([np.pad(burst, (start, 2 * silence - start)) for start in starts])
    received = ls.AWGN(variance=waveform.rate / 20, seed=1)(received)
    for output in feed(receiver_for(waveform, ls.Gardner()), received):
        assert errors_at_best_delay(output, bits[4:-50]) == 0


def test_the_plain_feedback_loop_pulls_in_during_the_training():
    air = CLOCK >> ls.CarrierOffset(0.0005, "random") >> ls.AWGN()
    link = ls.Link(ls.OQPSK(), air, ls.Gardner(acquisition=0), training=1500, bits=2000)
    assert one_row(link, 1e5, ebn0_db=14)["bit_errors"] == 0


def test_an_equalizer_learns_an_echo_behind_the_loop():
    air = ls.FIR([1, 0, 0, 0, 0.4j]) >> CLOCK >> CARRIER >> ls.AWGN()
    link = ls.Link(ls.OQPSK(), air, ls.Gardner() >> ls.MMSEDFE(channel="estimated"), training=128, bits=2000)
    assert one_row(link, 1e5, ebn0_db=20)["ber"] < 1e-4


def test_a_soft_decoder_loses_less_than_half_a_db():
    sender = ls.Convolutional(["133", "171"]) >> ls.OQPSK()
    real = one_row(ls.Link(sender, CLOCK >> CARRIER >> ls.AWGN(), ls.Gardner(), training=64, bits=4000), 2e5, ebn0_db=2)
    assert real["ber"] < one_row(ls.Link(sender, ls.AWGN(), bits=4000), 2e5, ebn0_db=1.5)["ber"]


@pytest.mark.parametrize("sample", [np.nan, 1e200])
def test_samples_that_cannot_be_squared_are_refused(sample):
    with pytest.raises(ls.LinksimError, match="too large to square"):
        feed(receiver_for(ls.MSK(), ls.Gardner()), np.full((1, 5000), sample, complex))


@pytest.mark.parametrize("training", [0, 64])
@pytest.mark.parametrize("phase_loop", [ls.Costas(), ls.DecisionDirectedLoop()], ids=repr)
def test_a_phase_loop_behind_the_timing_loop_does_no_harm(phase_loop, training):
    link = ls.Link(ls.OQPSK(), CLOCK >> CARRIER >> ls.AWGN(), ls.Gardner() >> phase_loop, training=training, bits=4000)
    row = one_row(link, 2e5, ebn0_db=4)
    assert row["ber"] < ls.theory_ber(ls.PSK(2), 3.8) + SIGMAS * standard_error(row)


def test_the_diagnosis_suggests_the_timing_loop():
    link = ls.Link(ls.OQPSK(), CLOCK >> CARRIER >> ls.AWGN(), training=64)
    notes = " ".join(ls.sweep(link, ebn0_db=12, seed=1, workers=1, stop={"max_bits": 2e4}).notes)
    assert "With gardner" in notes
