"""The contract that every block keeps."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest

import linksim as ls
from linksim.adaptive.catalog import RULES
from linksim.experiment.catalog import built_in_blocks
from tests.support import transmit

COUNT = 720
TAPS = np.array([0.3, 1.0, -0.2])
COMPLEX_TAPS = np.array([0.2j, 1.0, -0.2 + 0.1j])
TRAINING = 200


@dataclass
class Case:
    block: ls.Block
    modulator: ls.Block = field(default_factory=lambda: ls.QAM(16))
    taps: np.ndarray = field(default_factory=lambda: COMPLEX_TAPS)

    def signals(self, streams=1):
        symbols, _ = transmit(self.modulator, self.taps, COUNT, 30, streams=streams)
        symbols[:, :TRAINING] = symbols[0, :TRAINING]
        received = np.array([np.convolve(row, self.taps)[:COUNT] for row in symbols])
        return symbols, received + 0.01 * np.random.default_rng(2).normal(size=received.shape)

    def inputs(self, streams=1):
        if self.block.takes in ("bits", "count"):
            return [np.random.default_rng(3).integers(0, 2, (streams, COUNT), np.uint8)]
        received = self.signals(streams)[1]
        if "sent" in self.block.inputs:
            return [received, self.signals(streams)[0] + 0 * received]
        return [(received.real if self.block.takes == "llrs" else received).copy() for _ in self.block.inputs]

    def make(self):
        facts = {
            "constellation": self.modulator,
            "training": self.signals()[0][0, :TRAINING],
            "taps": self.taps,
            "channel_span": (0, len(self.taps)),
            "noise_variance": 1e-4,
            "signal_delay": 1,
            "preamble": 5,
        }
        return self.block.copy().tell(**{port: facts[port] for port in self.block.ports if port in facts}).reset(7)


def equalizers(rules):
    yield from (ls.Linear(9, rule) for rule in rules)
    yield from (ls.DFE(5, 2, rule) for rule in ("lms", "rls", "cma"))
    yield from (ls.LeastSquares(9), ls.FilterBank(16), ls.MLSE(32, channel="estimated", channel_length="bic"))
    for channel in ("known", "estimated"):
        yield from (block(channel=channel) for block in (ls.MMSE, ls.MLSE, ls.MMSEDFE, ls.ReducedState, ls.BCJR))
    yield from (ls.ZeroForcing(9), ls.MMSEDFE(decisions="correct"), ls.MAlgorithm(4), ls.PerSurvivor())


def echo_graph():
    wires = [("input", "add.first"), ("add", "output"), ("add", "wait"), ("wait", "gain"), ("gain", "add.second")]
    return ls.Graph({"add": ls.Add(), "wait": ls.Delay(5), "gain": ls.Gain(0.3j)}, wires)


CASES = [
    *map(Case, [ls.RandomBits(), ls.PRBS(9), ls.PSK(2), ls.PSK(4), ls.PSK(8), ls.QAM(32), ls.PAM(8), ls.DPSK(4)]),
    *map(Case, [ls.Constellation([1, 2j, -3, 4]), ls.DifferentialDetector(), ls.HardDecision(), ls.OneTap()]),
    *map(Case, [ls.Demapper(), ls.Demapper("maxlog"), ls.Demapper("exact"), ls.Training(9), ls.Deframe()]),
    *map(Case, [ls.FIR(COMPLEX_TAPS), ls.FIR("proakis-a"), ls.AWGN(snr_db=20), ls.Delay(3), ls.Gain(2), ls.Add()]),
    *map(Case, [ls.Function(np.negative), echo_graph(), ls.FIR(TAPS) >> ls.AWGN(snr_db=20) >> ls.Delay(2)]),
    Case(ls.Demapper(), ls.PSK(8)),
    *(Case(block, ls.PSK(2), TAPS) for block in (ls.Demapper(), ls.FIR(TAPS), ls.AWGN(snr_db=20))),
    *(Case(block, ls.PSK(4)) for block in equalizers(RULES)),
    *(Case(block, ls.PSK(2), TAPS) for block in equalizers(["lms", "rls"])),
    *map(
        Case,
        [ls.AdaptiveFilter(3), ls.Predictor(3, ahead=2), ls.Upsample(3), ls.Downsample().tell(samples_per_symbol=3)],
    ),
]
every_block = pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{case.block!r:.60}-{len(case.modulator.points)}"
)


def assert_same(actual, expected):
    actual, expected = np.asarray(actual), np.asarray(expected)  # Several outputs stack on a first axis.
    assert actual.shape == expected.shape and actual.dtype == expected.dtype and actual.size
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def test_every_registered_block_has_a_case():
    assert set(built_in_blocks().values()) <= {type(case.block) for case in CASES}


@every_block
def test_any_chunking_gives_the_same_output_and_empty_chunks_change_nothing(case):
    inputs, block = case.inputs(2), case.make()
    cuts = [0, 1, 1, 2, 5, 70, 199, 200, 201, 203, 460, COUNT]
    chunks = [block(*parts) for parts in zip(*(np.split(signal, cuts, axis=1) for signal in inputs), strict=True)]
    assert {np.shape(chunks[index])[-2:] for index in (0, 2, -1)} == {(2, 0)}
    assert_same(np.concatenate(chunks, axis=-1), case.make()(*inputs))


@every_block
def test_a_batch_equals_its_single_streams(case):
    inputs = case.inputs(19)
    batch = np.asarray(case.make()(*inputs))
    for stream in (0, 7, 18):
        assert_same(
            case.make().reset(first_stream=stream)(*(signal[stream] for signal in inputs)), batch[..., stream, :]
        )


@every_block
def test_reset_starts_over(case):
    block, inputs = case.make(), case.inputs()
    first = block(*inputs)
    assert_same(block.reset()(*inputs), first)


@every_block
@pytest.mark.parametrize("cut", [101, 333])
def test_copies_and_pickles_go_on_in_mid_stream(case, cut):
    block, inputs = case.make(), case.inputs(2)
    block(*(signal[:, :cut] for signal in inputs))
    twins = [block.copy(), pickle.loads(pickle.dumps(block))]
    expected = block(*(signal[:, cut:] for signal in inputs))
    for twin in twins:
        assert_same(twin(*(signal[:, cut:] for signal in inputs)), expected)


@every_block
def test_input_is_left_alone_and_may_be_read_only(case):
    inputs = case.inputs()
    expected = case.make()(*inputs)
    for signal, original in zip(inputs, case.inputs(), strict=True):
        np.testing.assert_array_equal(signal, original)
        signal.flags.writeable = False
    assert_same(case.make()(*inputs), expected)


@every_block
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_is_refused(case, bad):
    inputs = [signal + 0.0 for signal in case.inputs()]
    inputs[0][0, 300] = bad
    with pytest.raises(ls.LinksimError, match=r"NaN|must be bits|must be a count"):
        case.make()(*([bad] if case.block.takes == "count" else inputs))


@every_block
def test_precision_is_kept(case):
    inputs = case.inputs()
    double = np.asarray(case.make()(*inputs))
    assert double.dtype in (np.uint8, np.float64, np.complex128)
    if inputs[0].dtype.kind in "fc":
        single = case.make()(
            *(signal.astype(signal.dtype.char.replace("d", "f").replace("D", "F")) for signal in inputs)
        )
        single = np.asarray(single)
        assert single.dtype in (np.uint8, np.float32, np.complex64)
        # A sign that rounding flips sends a sign rule on another, equally good path.
        np.testing.assert_allclose(single, double, rtol=1e-3, atol=0.1 if "sign_" in repr(case.block) else 2e-2)


@every_block
def test_declared_rate_and_delay_are_the_measured_ones(case):
    block, (signal, *others) = case.make(), case.inputs()
    output = np.reshape(block(signal, *others), (len(block.outputs), -1))[-1]
    assert len(output) - COUNT * block.rate in (0, block.delay)
    if block.takes == "count" or len(block.outputs) > 1:  # Sources and supervised filters have nothing to lag behind.
        assert block.delay == 0
    elif block.takes == "samples" and {"constellation", "signal_delay"} <= set(block.ports):
        sent = case.signals()[0][0]  # An equalizer: find what was sent in its output.
        sent = sent.view(float)[: len(output)] if block.gives == "llrs" else sent
        middle = slice(TRAINING * int(block.rate), (COUNT - 200) * int(block.rate))
        matches = [abs(np.vdot(sent[middle], np.roll(output, -lag)[middle])) for lag in range(200 * int(block.rate))]
        assert np.argmax(matches) == block.told.signal_delay * block.rate + block.delay
    else:  # Change one sample, and see where the output changes most.
        changed = signal.copy()
        at = 361 if block.label == "downsample" else 360
        changed[0, at] = 1 - signal[0, at] if block.takes == "bits" else -10 * signal[0, at]
        change = np.abs(case.make()(changed, *others)[0] - output.astype(complex))
        lag = np.argmax(
            change > (0.99 if block.rate == 1 and block.label != "differential_detector" else 0.01) * change.max()
        )
        assert 0 <= lag - 360 * block.rate - block.delay < max(block.rate, 1)
