"""Links drawn from a seed, and users' blocks to put in them. They use only names of the first release."""

import random

import numpy as np

import linksim as ls


def clip(signal, level=1.2):
    return signal / np.maximum(np.abs(signal) / level, 1)


def reverse(bits):
    return bits[::-1]


def twice(bits):
    return np.repeat(bits, 2)


def once(llrs):
    return llrs[: len(llrs) // 2 * 2].reshape(-1, 2).sum(axis=1)


def echo(signal):
    return np.convolve(signal, [1, 0.4])[: len(signal)]


def unchanged(signal):
    return signal


def inverse_filter(signal, *, taps):
    size = len(signal) + 256
    return np.fft.ifft(np.fft.fft(signal, size) / (np.fft.fft(taps, size) + 1e-3))[: len(signal)]


class Canceller(ls.Block):
    strength: float = 1.0

    def start(self, streams, dtype):
        self.last = np.zeros(streams, dtype)

    def process(self, signal, *, taps):
        output, second = np.empty_like(signal), taps[1:2].sum()
        for time in range(signal.shape[1]):
            output[:, time] = self.last = (signal[:, time] - self.strength * second * self.last) / taps[0]
        return output


class Slicer(ls.Block):
    takes, gives = "samples", "bits"

    def process(self, signal):
        return signal.real < 0


class WideMMSE(ls.MMSE):
    length: int = 21


CODES = [
    lambda: [ls.Convolutional(["7", "5"])],
    lambda: [ls.Convolutional(["7", "5"]), ls.RandomInterleaver()],
    lambda: [ls.CRC(), ls.Convolutional(), ls.BlockInterleaver()],
    lambda: [ls.Hamming()],
    lambda: [ls.Repetition(), ls.ConvolutionalInterleaver(3, 2)],
    lambda: [ls.LDPC()],
]
MODULATORS = [lambda: ls.PSK(2), lambda: ls.PSK(4), lambda: ls.PSK(8), lambda: ls.QAM(16), lambda: ls.PAM(4)]
OTHER_MODULATORS = [lambda: ls.DPSK(4), ls.MSK, ls.GMSK, lambda: ls.GMSK(precoded=False), ls.OQPSK, ls.FSK]
WAVEFORMS = [
    lambda: [ls.Pulse()],
    lambda: [ls.Pulse("rc", 2)],
    lambda: [ls.Pulse("gaussian")],
    lambda: [ls.Upsample(2), ls.FIR([0.7, 0.7])],
    lambda: [ls.OFDM()],
    lambda: [ls.OFDM(pilot_spacing=4)],
    lambda: [ls.CyclicPrefix()],
    lambda: [ls.Pulse(samples_per_symbol=8), ls.Upconvert(0.25)],
]
CHANNELS = [
    lambda: [],
    lambda: [ls.FIR([1, 0.5])],
    lambda: [ls.FIR([0.4, 0.9j, 0.2])],
    lambda: [ls.FIR("proakis-b")],
    lambda: [ls.Gain(0.5), ls.Delay(3)],
    lambda: [ls.Fading(doppler=0.001)],
    lambda: [ls.Fading(delays=[0, 1], doppler=0)],
    lambda: [ls.Fading(delays=[0, 2], doppler=0.0005, k_factor=3)],
]
IMPAIRMENTS = [
    lambda: ls.CarrierOffset(1e-4),
    lambda: ls.ClockOffset(50),
    lambda: ls.PhaseNoise(1e-5),
    lambda: ls.Amplifier(8),
    lambda: ls.Interferer(20),
    ls.ImpulsiveNoise,
]
RECEIVERS = [
    lambda: [],
    lambda: [ls.OneTap()],
    lambda: [ls.MMSE(11)],
    lambda: [ls.MMSE(11, channel="estimated")],
    lambda: [ls.ZeroForcing(11)],
    lambda: [ls.MMSEDFE(7, 2)],
    lambda: [ls.MMSEDFE(7, 2, feeds_back="sent")],
    lambda: [ls.MLSE()],
    lambda: [ls.MLSE(channel="tracked")],
    lambda: [ls.BCJR()],
    lambda: [ls.ReducedState()],
    lambda: [ls.LeastSquares(7)],
    lambda: [ls.Linear(9)],
    lambda: [ls.Linear(9, "lms")],
    lambda: [ls.DFE(7, 2)],
    lambda: [ls.Linear(9, "cma")],
    lambda: [ls.Turbo(2)],
    lambda: [ls.Turbo(1, "mmse")],
    lambda: [ls.FrequencyDomain()],
    lambda: [ls.Gardner(), ls.Costas()],
    lambda: [ls.DecisionDirectedLoop(), ls.DFE(7, 2)],
    lambda: [ls.AGC(), ls.Demapper("maxlog")],
    lambda: [ls.FIR([0.5, 0.5]), ls.Downsample(), ls.MLSE()],
    lambda: [ls.FilterBank(8)],
]
OWN_RECEIVERS = [
    lambda: [unchanged],
    lambda: [Canceller()],
    lambda: [inverse_filter],
    lambda: [ls.OneTap(), clip],
    lambda: [ls.MMSE(11), clip],
    lambda: [WideMMSE()],
    lambda: [ls.OneTap(), Slicer()],
]


def generated_link(number):
    """Link `number`. Its receivers that do not fit are left out, and their errors come with it."""
    draw = random.Random(number).random

    def pick(makers, chance=1.0):
        return makers[int(draw() * len(makers))]() if draw() < chance else None

    is_own = number % 4 == 3
    code, other = pick(CODES, 0.35) or [], pick(OTHER_MODULATORS, 0.15)
    transmitter = [*code, other] if other else [*code, pick(MODULATORS), *(pick(WAVEFORMS, 0.45) or [])]
    channel = [*pick(CHANNELS), pick(IMPAIRMENTS, 0.2), ls.ColoredNoise(0.5) if draw() < 0.08 else ls.AWGN()]
    receivers = {f"r{index}": pick(OWN_RECEIVERS if is_own and index else RECEIVERS) for index in range(4)}
    if is_own and draw() < 0.3:
        channel.insert(0, clip if draw() < 0.5 else echo)
    if is_own and not code and draw() < 0.3:
        pair = (reverse, reverse) if draw() < 0.5 else (twice, once)
        rate, kind = (1, "bits") if pair[0] is reverse else (2, "llrs")
        transmitter.insert(0, ls.Function(pair[0], rate=rate, takes="bits"))
        for blocks in receivers.values():
            blocks.append(ls.Function(pair[1], rate=1 / rate, takes=kind))
    frame = {"bits": 576 if code else 600, "training": 100 if draw() < 0.7 else 0, "charge_training": draw() < 0.15}
    fitting, errors = {}, {}
    for name, blocks in receivers.items():
        try:
            ls.Link(transmitter, channel, {name: blocks}, **frame).probe(ebn0_db=8)
            fitting[name] = blocks
        except ls.LinksimError as error:
            errors[name] = str(error)
    return ls.Link(transmitter, channel, fitting, **frame) if fitting else None, errors


def record_of(number):
    """The stage names, notes and counts of link `number`."""
    link, errors = generated_link(number)
    if link is None:
        return {"errors": errors}
    results = ls.sweep(link, ebn0_db=8, seed=number, stop={"max_bits": 20_000, "bit_errors": 10**6}, workers=1)
    results._diagnose = None  # How far a diagnosis goes depends on the speed of the machine.
    keys = ("frames", "bit_errors", "bit_errors_squared", "symbol_errors", "told_true_channel", "aid")
    counts = {row["receiver"]: [row[key] for key in keys] for row in results.rows}
    return {"errors": errors, "stages": list(link.probe(ebn0_db=8)), "notes": results.notes, "counts": counts}
