"""The contract that every block keeps."""

import pickle
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from linksim.adaptive.catalog import RULES
from linksim.cancellers.control import NoiseController
from linksim.experiment.catalog import built_in_blocks
from linksim.roles.coder import Decoder, Encoder
from linksim.synchronization.base import FreeRunning
from tests.core.mixing_links import MIXING_LINKS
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
    facts: dict = field(default_factory=dict)
    sender: ls.Block = None  # Makes its input, where plain symbols through a filter will not do.
    count: int = COUNT

    def signals(self, streams=1):
        symbols, _ = transmit(self.modulator, self.taps, self.count, 30, streams=streams)
        symbols[:, :TRAINING] = symbols[0, :TRAINING]
        received = np.array([np.convolve(row, self.taps)[: self.count] for row in symbols])
        return symbols, received + 0.01 * np.random.default_rng(2).normal(size=received.shape)

    def inputs(self, streams=1):
        if self.block.takes in ("bits", "count"):
            return [np.random.default_rng(3).integers(0, 2, (streams, COUNT), np.uint8)]
        if self.sender:
            symbols = self.signals(streams)[0]
            sent = symbols if self.sender.takes != "bits" else (symbols.real < 0) * 1
            return [(self.sender.copy() >> ls.AWGN(variance=1e-4)).reset(3)(sent)[:, :COUNT]]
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
        } | self.facts
        facts = {port: value for port, value in facts.items() if value is not None}
        return self.block.copy().tell(**{port: facts[port] for port in self.block.ports if port in facts}).reset(7)


def equalizers(rules):
    yield from (ls.Linear(9, rule) for rule in rules)
    yield from (ls.DFE(5, 2, rule) for rule in ("lms", "rls", "cma"))
    yield from (ls.LeastSquares(9), ls.FilterBank(16), ls.MLSE(32, channel="estimated", channel_length="bic"))
    for channel in ("known", "estimated"):
        yield from (block(channel=channel) for block in (ls.MMSE, ls.MLSE, ls.MMSEDFE, ls.ReducedState, ls.BCJR))
    yield from (ls.ZeroForcing(9), ls.MMSEDFE(feeds_back="sent"), ls.MAlgorithm(4), ls.PerSurvivor())
    yield from (ls.Volterra([7, 2, 2], 2), ls.Volterra([7, 3, 3], rule="lms", cross_terms=False))
    yield from (ls.ShorteningFilter(9, 1, channel) for channel in ("known", "estimated"))


@dataclass
class TrainedCase(Case):
    def make(self):
        if "trained" not in vars(self):
            sent, received = self.signals(2)
            self.trained = super().make()
            self.trained.fit(received[:, 1:], sent[:, :-1])
        return self.trained.copy()


def echo_graph():
    wires = [("input", "add.first"), ("add", "output"), ("add", "wait"), ("wait", "gain"), ("gain", "add.second")]
    return ls.Graph({"add": ls.Add(), "wait": ls.Delay(5), "gain": ls.Gain(0.3j)}, wires)


def waveform_cases():
    fading = [{}, {"block_length": 7}, {"doppler": 0.02, "k_factor": 2}, {"doppler": 0.2, "spectrum": "gaussian"}]
    fading += [{"doppler": 0.01, "spectrum": "ar"}]
    yield from (Case(ls.Fading([0, 1.7], [-20, 0], **settings)) for settings in fading)
    yield from map(Case, [ls.Switching([[1, 0.5], [1, 0.5j]], 300), ls.CarrierOffset(0.01, phase_deg="random")])
    yield from map(Case, [ls.ClockOffset(-300, 0, 0.3), ls.PhaseNoise(1e-3), ls.PhaseNoise(1e-3, rms_deg=3), ls.AGC()])
    yield from map(Case, [ls.Amplifier(), ls.Amplifier(30, "saleh"), ls.IQImbalance(1, 3), ls.Quantizer(12)])
    yield from map(Case, [ls.ColoredNoise(0.5, snr_db=20), ls.ImpulsiveNoise(0.05, 0, 3), ls.Interferer(10, "tone")])
    yield Case(ls.Interferer(doppler=0.01), facts={"transmitter": ls.QAM(16) >> ls.Pulse(), "samples_per_symbol": 4})
    yield from map(Case, [ls.Backplane(10, symbol_rate_hz=1e10), ls.Backplane(40, symbol_rate_hz=5e10, package_mm=9)])
    through = Path(__file__).parents[1] / "fixtures" / "line.s2p"
    yield Case(ls.MatrixChannel([[1, 0.5j], [0.3, 1]], axes="frame tap"))
    yield Case(ls.MatrixChannel([[1, 0.5j], [0.9, 0.4j]], axes="time tap", snapshot_interval=300))
    yield Case(ls.Touchstone(through, symbol_rate_hz=1e10))
    yield from map(Case, [ls.Pulse(), ls.Pulse("rectangular", 3), ls.Lowpass(0.2), ls.Resample(1.0), ls.Resample(0.7)])
    yield from map(Case, [ls.OQPSK(), ls.MSK(precoded=False), ls.GMSK(), ls.FSK(4), ls.Upconvert(), ls.Derotate()])
    yield from map(Case, [ls.DifferentialEncoder(), ls.DifferentialDecoder(), ls.Discriminator()])
    yield from map(Case, [ls.CyclicPrefix(8, 2), ls.OFDM(16, 4, 12, 4)])
    yield Case(ls.Downconvert(), ls.PSK(2), TAPS)
    yield Case(ls.MatchedFilter(), facts={"pulse": [0.3, 1, 0.2]})
    yield Case(ls.WhiteningFilter(), facts={"pulse": [0.5, 1, 1, 1, 0.5], "transmitter": ls.Pulse("gaussian", 2)})
    yield Case(ls.FSKDetector(), sender=ls.FSK(4), facts={"transmitter": ls.FSK(4), "signal_delay": 0})
    blocks, ofdm = ls.CyclicPrefix(16, 4), ls.OFDM(16, 4, 12, 3)
    yield Case(ls.RemovePrefix(), facts={"transmitter": blocks})
    for block in (ls.OFDMReceiver(), ls.OFDMReceiver("estimated"), ls.OFDMReceiver(estimator="mmse")):
        yield Case(block, sender=ofdm >> ls.FIR(COMPLEX_TAPS), facts={"transmitter": ofdm})
    yield Case(ls.FrequencyDomain(), facts={"transmitter": blocks})


def wireline_cases():
    yield from map(Case, [ls.Precoder(), ls.InversePrecoder(2), ls.FFE([-0.1, 1, -0.2]), ls.FFE(length=9, memory=1)])
    yield from map(Case, [ls.MMSEDFE(5, 2, tap_limit=0.1), ls.DFE(5, 2, "lms", tap_limit=0.1)])
    for block in (ls.CTLE(), ls.Butterworth(), ls.Jitter(0.02, 0.05, 0.1, cycles_per_symbol=0.01)):
        yield Case(block, facts={"samples_per_symbol": 4})


def moving_cases():
    turning = {"moving_taps": COMPLEX_TAPS[:, None] * np.exp(1e-4j * np.arange(COUNT)), "taps": None}
    for block in (ls.OneTap(), ls.MLSE(), ls.BCJR(), ls.MAlgorithm(4), ls.MMSE(9), ls.MMSEDFE(5, 2, "sent")):
        yield Case(block, ls.PSK(4), facts=turning)
    yield Case(ls.FrequencyDomain(), facts=turning | {"transmitter": ls.CyclicPrefix(16, 4)})
    yield Case(ls.OFDMReceiver(), facts=turning | {"transmitter": ls.OFDM(16, 4)})
    yield from (Case(block, ls.PSK(4)) for block in (ls.MLSE(tracker="lms"), ls.MMSEDFE(5, 2, tracker="kalman")))


def synchronization_cases():
    for block in (ls.Costas(acquisition=64), ls.DecisionDirectedLoop(acquisition=0), ls.CoarseFrequency(128)):
        yield Case(block, ls.PSK(4), np.array([0, 1, 0]), sender=ls.Delay(1) >> ls.CarrierOffset(1e-4))
    yield Case(
        ls.BlindPhaseSearch(15, acquisition=64),
        ls.PSK(4),
        np.array([0, 1, 0]),
        sender=ls.Delay(1) >> ls.PhaseNoise(1e-5),
    )
    yield from (Case(fibre(2, sample_rate_hz=64e9)) for fibre in (ls.ChromaticDispersion, ls.DispersionCompensator))
    yield Case(ls.PreambleDetector(), facts={"delay_uncertainty": 4})
    ofdm = ls.OFDM(16, 4, 12, 4, training_blocks=2)
    for block in (ls.OFDMSynchronizer(), ls.OFDMSynchronizer(channel="estimated")):
        yield Case(block, sender=ofdm >> ls.FIR(COMPLEX_TAPS), facts={"transmitter": ofdm, "delay_uncertainty": 4})
    shaped = {"samples_per_symbol": 2, "signal_delay": 0}
    for block in (ls.Gardner(acquisition=64), ls.MuellerMuller(acquisition=0)):
        yield Case(block, ls.PSK(4), facts=shaped, sender=ls.Pulse("rc", 2, span=6))


def coding_cases():
    stream, word = ls.Convolutional(terminated=False), ls.Convolutional(["7", "5"], puncture="1110", length=30)
    interleavers = [ls.BlockInterleaver(3, 4), ls.RandomInterleaver(16), ls.ConvolutionalInterleaver(3, 2)]
    pairs = [
        (ls.CRC("crc16", 24), ls.CRCChecker()),
        (ls.Repetition(3), ls.RepetitionDecoder()),
        (ls.Hamming(), ls.HammingDecoder("soft")),
        (ls.ReedSolomon(7, 3, interleave=2), ls.ReedSolomonDecoder()),
        (stream, ls.ViterbiDecoder()),
        (word, ls.ViterbiDecoder()),
        (ls.Convolutional(["7", "5"], "7", length=20), ls.BCJRDecoder()),
        (ls.LDPC(np.hstack([np.eye(6), np.roll(np.eye(6), 1, 0) + np.eye(6)])), ls.LDPCDecoder()),
        *((interleaver, ls.Deinterleaver()) for interleaver in interleavers),
        *((coder, ls.SpeechDecoder()) for coder in (ls.G711(), ls.ADPCM(), ls.LPCVocoder(), ls.GSMFullRate())),
    ]
    for encoder, decoder in pairs:
        yield from (Case(encoder, ls.PSK(2), TAPS), Case(decoder, ls.PSK(2), TAPS, {"code": encoder}))
    yield from map(Case, [ls.GSMTraffic(), ls.GSMBursts(), ls.Speech(), ls.NoiseEstimator()])
    yield Case(ls.GSMTrafficDecoder(), ls.PSK(2), TAPS, {"code": ls.GSMTraffic()}, count=1440)
    yield Case(ls.GSMEqualizer(), ls.PSK(2), facts={"code": ls.GSMBursts()})
    code = ls.Convolutional(["7", "5"], length=200) >> ls.RandomInterleaver(404)
    yield from (Case(ls.Turbo(1, name), ls.PSK(2), TAPS, {"code": code}) for name in ("bcjr", "mmse"))


def sound_cases():
    low = {"sample_rate_hz": 4000}
    blocks = [
        ls.EchoCanceller(**low),
        ls.StereoEchoCanceller(**low),
        ls.NoiseCanceller(**low),
        ls.TimeDomainCanceller(8, **low),
        ls.LineEnhancer(8, ahead=20, keep="rest"),
    ]
    blocks += [ls.TimeDomainCanceller(8, detector=name, **low) for name in ("geigel", "correlation")]
    blocks += [ls.ToneCanceller(), ls.FeedbackCanceller(-30, 16, **low), ls.Room(0.01, 0.1), ls.LineEcho()]
    blocks += [ls.FilteredX(8, secondary=[0, 1.0]), ls.FilteredX(8, speakers=2, secondary_length=2)]
    blocks += [ls.HumController(secondary=[0, 1.0])]
    yield from (Case(block, ls.PSK(2), TAPS) for block in [*blocks, ls.FilteredXTones(secondary=[0, 1.0])])


def first_order(parameters):
    return ls.StateSpace(parameters[0], 1, 1, 0.5)


def detection_cases():
    model, other = ls.StateSpace([[0.9, 0.2], [0, 0.5]], [1, 0], 1, 0.1), ls.StateSpace(np.eye(2) / 2, [1, 0], 3, 0.1)
    blocks = [ls.CUSUM(threshold=4), ls.SPRT(threshold=4), ls.MovingAverage(threshold=2), ls.ControlCharts(lag=2)]
    blocks += [ls.MovingAverage(window=8, threshold=2), ls.TwoWindow(window=20, threshold=15), ls.ParitySpace(model)]
    blocks += [ls.KalmanFilter(model, form) for form in ("covariance", "square_root", "chandrasekhar")]
    blocks += [
        ls.KalmanFilter(model, lag=2),
        ls.MultipleModel([model, other]),
        ls.FaultMonitor(first_order([0.5]), wait=50),
    ]
    blocks += [ls.ExtendedKalmanFilter(np.tanh, np.positive, 1, 1, [0], 1, _slope, np.ones_like)]
    blocks += [ls.AdaptiveChandrasekhar(first_order, [0.3], interval=200), ls.WienerFilter([1], [1, -0.1], 100, lag=3)]
    blocks += [ls.MonitoredFilter(3, rule, ls.CUSUM(threshold=1)) for rule in ("lms", "rls")]
    yield from (Case(block, ls.PSK(2), TAPS) for block in blocks)
    yield from (Case(ls.MonitoredDFE(5, feedback), ls.PSK(4)) for feedback in (0, 2))


def _slope(state):
    return 1 - np.tanh(state) ** 2


CASES = [
    *(TrainedCase(ls.Neural(5, 8, *own, epochs=10), ls.PSK(4)) for own in ((0, "llrs"), (2, "symbols"))),
    Case(ls.DirectDetection(bias=100), ls.PSK(2), TAPS, {"sample_rate_hz": 5e10}),
    *detection_cases(),
    *sound_cases(),
    *coding_cases(),
    *waveform_cases(),
    *wireline_cases(),
    *moving_cases(),
    *synchronization_cases(),
    *map(Case, [ls.RandomBits(), ls.PRBS(9), ls.PSK(2), ls.PSK(4), ls.PSK(8), ls.QAM(32), ls.PAM(8), ls.DPSK(4)]),
    *map(Case, [ls.OOK(), ls.OOK("coherent"), ls.Pi4DQPSK()]),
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
REARRANGING = ("ofdm", "ofdm_receiver", "cyclic_prefix", "remove_prefix", "fsk", "fsk_detector", "msk", "gmsk")
REARRANGING += ("ofdm_synchronizer",)
every_block = pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{re.sub(' at 0x.*', '', repr(case.block)):.60}-{len(case.modulator.points)}"
)


def assert_same(actual, expected):
    actual, expected = np.asarray(actual), np.asarray(expected)  # Several outputs stack on a first axis.
    assert actual.shape == expected.shape and actual.dtype == expected.dtype and actual.size
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def test_every_registered_block_has_a_case():
    # A sound card plays each call as a burst of its own, so it cannot keep this contract.
    cases = {type(case.block) for case in CASES} | MIXING_LINKS.keys()
    assert set(built_in_blocks().values()) - cases == {ls.AudioChannel}


@every_block
def test_any_chunking_gives_the_same_output_and_empty_chunks_change_nothing(case):
    inputs, block = case.inputs(2), case.make()
    cuts = [0, 1, 1, 2, 5, 70, 199, 200, 201, 203, 460, case.count]
    chunks = [block(*parts) for parts in zip(*(np.split(signal, cuts, axis=1) for signal in inputs), strict=True)]
    assert {np.shape(chunks[index])[-2:] for index in (0, 2, -1)} == {(2, 0)}
    assert_same(np.concatenate(chunks, axis=-1), case.make()(*inputs))


@every_block
def test_a_batch_equals_its_single_streams(case):
    inputs = case.inputs(19)
    batch = np.asarray(case.make()(*inputs))
    for stream in (0, 7, 18):
        single = np.asarray(case.make().reset(first_stream=stream)(*(signal[stream] for signal in inputs)))
        spare = 2 * isinstance(case.block, FreeRunning)  # A batch waits for its slowest stream.
        assert 0 <= single.shape[-1] - batch.shape[-1] <= spare
        assert_same(single[..., : batch.shape[-1]], batch[..., stream, :])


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
@pytest.mark.slow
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
    missing = case.count * block.rate - len(output)
    assert -missing in (0, block.delay) or -1 <= missing <= block.backlog(COUNT) * block.rate
    if block.label in REARRANGING or isinstance(block, Encoder | Decoder):
        return  # It has no one delay; whole links check that it lines up.
    if "decision" in block.outputs:  # With a silent reference, the microphone passes.
        assert_same(case.make()(*[0 * signal] * len(others), signal)[0][0, block.delay :], signal[0, : -block.delay])
    elif block.takes == "count" or len(block.outputs) > 1 or isinstance(block, NoiseController | ls.ParitySpace):
        assert block.delay == getattr(block, "lag", 0) * isinstance(block, ls.KalmanFilter)  # Its own test shows that.
    elif block.takes == "samples" and {"constellation", "signal_delay"} <= set(block.ports) and block.rate >= 1:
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
            change > (0.01 if block.label in ("differential_detector", "demapper") else 0.99) * change.max()
        )
        assert 0 <= lag - 360 * block.rate - block.delay < max(block.rate, 1)
