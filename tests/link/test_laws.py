"""Laws that hold for every link, tried on generated ones at a moderate SNR."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import linksim as ls
from tests.support import SIGMAS, standard_error

pytestmark = pytest.mark.slow
# To hunt, set LINKSIM_HUNT to a number of examples. They are then new in each run.
HUNT = int(os.environ.get("LINKSIM_HUNT", "0"))
law = settings(
    max_examples=HUNT or 12, derandomize=not HUNT, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
CODE = [ls.Convolutional(["7", "5"]), ls.RandomInterleaver()]
modulators = st.sampled_from([ls.PSK(2), ls.PSK(4), ls.PSK(8), ls.QAM(16), ls.PAM(4)])
codes = st.sampled_from([[], CODE, [ls.Hamming()]])
waveforms = st.sampled_from([[], [], [ls.Pulse()], [ls.OFDM()], [ls.CyclicPrefix()]])
later_taps = st.sampled_from([0, 0.2, -0.5, 0.7, 0.4j, 0.3 - 0.3j])
taps = st.tuples(later_taps, later_taps, st.integers(0, 2)).map(lambda own: np.roll([1, *own[:2]], own[2]).tolist())
fixed_channels = taps.map(lambda own: [ls.FIR(own)])
channels = fixed_channels | st.sampled_from([[], [ls.Fading(doppler=0.005)], [ls.Fading(delays=[0, 1], doppler=0)]])
noises = st.sampled_from([ls.AWGN(), ls.AWGN(), ls.ColoredNoise(0.6)])
TOLD = [ls.MMSE(11), ls.ZeroForcing(21), ls.MMSEDFE(9, 2), ls.MLSE(), ls.BCJR(), ls.ReducedState()]
told = st.sampled_from(TOLD)
equalizers = st.sampled_from([*TOLD, ls.Linear(9), ls.DFE(7, 2), ls.MMSE(11, channel="estimated"), ls.LeastSquares(9)])
neutral = st.sampled_from(
    [ls.Gain(1.0), ls.Gain(0.25), ls.Gain(-3.0), ls.Delay(1), ls.Delay(7), ls.FIR([0, 0, 1]), lambda signal: signal]
)


def counted(transmitter, channel, receivers, ebn0_db=6):
    """The rows by receiver. A link whose blocks do not fit together is no example."""
    try:
        link = ls.Link(transmitter, channel, receivers, bits=480, training=150)
        link.probe(ebn0_db=ebn0_db)
    except ls.LinksimError:
        assume(False)
    results = ls.sweep(link, ebn0_db=ebn0_db, stop={"max_bits": 1.5e5, "bit_errors": 1e9}, workers=1)
    return {row["receiver"]: row for row in results.rows}


def assert_no_worse(row, other):
    # With few errors their scatter is itself uncertain, so one burst more is allowed for.
    assert row["ber"] <= other["ber"] + SIGMAS * np.hypot(standard_error(row), standard_error(other)) + 10 / row["bits"]


def assert_equal(row, other):
    assert_no_worse(row, other)
    assert_no_worse(other, row)


def graph_of(blocks):
    names = [f"block_{number}" for number in range(len(blocks))]
    return ls.Graph(
        dict(zip(names, blocks, strict=True)), list(zip(["input", *names], [*names, "output"], strict=True))
    )


@law
@given(codes, modulators, waveforms, channels, noises, equalizers, neutral, st.sampled_from(range(4)))
def test_an_identity_a_gain_or_a_delay_changes_nothing(
    code, modulator, waveform, channel, noise, equalizer, block, place
):
    assume(place < 3 or equalizer.gives != "llrs")
    sender, extra = [*code, modulator, *waveform], [[block] * (place == own) for own in range(4)]
    plain = counted(sender, [*channel, noise], {"it": equalizer})
    changed = counted(sender, [*extra[0], *channel, *extra[1], noise], {"it": [*extra[2], equalizer, *extra[3]]})
    assert_equal(plain["it"], changed["it"])


@law
@given(codes, modulators, taps, equalizers, st.sampled_from([2, 4, 8]), st.sampled_from([0.25, 0.35, 0.8]))
def test_a_nyquist_pulse_changes_nothing(code, modulator, taps, equalizer, samples, rolloff):
    # An adaptive filter takes every sample of a symbol, and so is another receiver after a pulse.
    receiver = {"it": [ls.Downsample(), equalizer]}
    pulse = ls.Pulse("rrc", samples, rolloff=rolloff, span=24)
    shaped = counted([*code, modulator, pulse], [ls.FIR(taps, spacing="symbol"), ls.AWGN()], receiver)
    assert_equal(counted([*code, modulator], [ls.FIR(taps), ls.AWGN()], {"it": equalizer})["it"], shaped["it"])


@law
@given(codes, modulators, waveforms, channels, noises, equalizers, st.sampled_from(range(3)))
def test_a_chain_equals_its_graph(code, modulator, waveform, channel, noise, equalizer, place):
    parts = [[*code, modulator, *waveform], [*channel, noise], [equalizer]]
    chain = counted(*parts[:2], {"it": parts[2]})
    parts[place] = graph_of(parts[place])
    assert_equal(chain["it"], counted(*parts[:2], {"it": parts[2]})["it"])


@law
@given(codes, modulators, waveforms, channels, noises, told, st.sampled_from([2, 8, 20]), st.sampled_from([3, 30]))
def test_less_noise_is_never_worse(code, modulator, waveform, channel, noise, equalizer, level, rise):
    parts = [*code, modulator, *waveform], [*channel, noise], {"it": equalizer}
    assert_no_worse(counted(*parts, level + rise)["it"], counted(*parts, level)["it"])


@law
@given(modulators, waveforms, channels, noises, equalizers)
def test_no_unaided_equalizer_beats_bcjr(modulator, waveform, channel, noise, equalizer):
    # After the sampler, it sees less than a filter before it.
    assume(not (waveform and isinstance(waveform[0], ls.Pulse)))
    rows = counted([modulator, *waveform], [*channel, noise], {"bcjr": ls.BCJR(), "other": equalizer})
    assert_no_worse(rows["bcjr"], rows["other"])


@law
@given(
    modulators, channels, noises, st.sampled_from([ls.BCJR(), ls.MMSE(21), None]), st.sampled_from([None, ls.Gain(2.0)])
)
def test_bits_of_an_llr_are_wrong_as_often_as_it_says(modulator, channel, noise, equalizer, gain):
    assume(gain is None or not isinstance(equalizer, ls.BCJR))
    waveform = [] if equalizer else [ls.OFDM()]
    receiver = {"it": [block for block in (equalizer, gain) if block]}
    link = ls.Link([*CODE, modulator, *waveform], [*channel, noise], receiver, bits=958)
    surprises, expected = [], 0
    for frame in range(40):
        wires = link.probe(ebn0_db=4, frame=frame)
        llrs = wires["it.deinterleaver"][:1920].astype(float)
        chances = 1 / (1 + np.exp(np.minimum(np.abs(llrs), 50)))
        wrong, bins = (llrs < 0) != wires["convolutional"][:1920], np.digitize(np.abs(llrs), [1, 3])
        surprises.append(np.bincount(bins, wrong - chances, 3))
        expected += np.bincount(bins, chances, 3)
    # What a linear equalizer leaves of the interference is only nearly Gaussian.
    slack = 0.1 * expected * isinstance(equalizer, ls.MMSE)
    doubt = np.maximum(np.std(surprises, axis=0) * np.sqrt(40), np.sqrt(expected + 1))
    assert (np.abs(np.sum(surprises, axis=0)) <= SIGMAS * doubt + slack).all()


@law
@given(codes, modulators, waveforms, channels, noises, equalizers, equalizers)
def test_a_receiver_counts_the_same_beside_any_other(code, modulator, waveform, channel, noise, equalizer, other):
    parts = [*code, modulator, *waveform], [*channel, noise]
    assert_equal(counted(*parts, {"it": equalizer})["it"], counted(*parts, {"other": other, "it": equalizer})["it"])


@law
@given(
    codes, st.sampled_from([ls.PSK(4), ls.QAM(16)]), waveforms, taps, equalizers, st.sampled_from([1j, -1, 0.6 + 0.8j])
)
def test_the_channels_phase_changes_nothing(code, modulator, waveform, taps, equalizer, turn):
    rows = [
        counted([*code, modulator, *waveform], [ls.FIR(np.multiply(taps, own)), ls.AWGN()], {"it": equalizer})["it"]
        for own in (1, turn)
    ]
    assert_equal(*rows)
