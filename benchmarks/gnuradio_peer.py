"""GNU Radio's side of the benchmarks. It runs under the system's Python, and prints a rate and a result as JSON."""

import itertools
import json
import sys
import time

import numpy as np
from gnuradio import analog, blocks, channels, digital, fec, gr, trellis

REPEATS = 3


def quickest(make_flowgraph):
    """The seconds of the quickest run, and the last output."""
    seconds = []
    for _ in range(REPEATS):
        top = gr.top_block()
        chain = make_flowgraph()
        top.connect(*chain)
        started = time.perf_counter()
        top.run()
        seconds.append(time.perf_counter() - started)
    return min(seconds), np.array(chain[-1].data())


def qpsk():
    """The whole link at 6 dB. The flowgraph ends at the decisions, so counting is not timed."""
    count, points = 1_000_000, np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j])
    sent, constellation = np.random.default_rng(1).integers(0, 4, count), digital.constellation_qpsk()
    top, source, sink = gr.top_block(), blocks.vector_source_b(sent.tolist()), blocks.vector_sink_b(1, count)
    mapper, add = digital.chunks_to_symbols_bc((-points).tolist()), blocks.add_cc()
    top.connect(source, mapper, add, digital.constellation_decoder_cb(constellation.base()), sink)
    top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 10**-0.3, 1), (add, 1))
    started = time.perf_counter()
    top.run()
    seconds, wrong = time.perf_counter() - started, np.array(sink.data()) ^ sent
    return 2 * count / seconds, float(np.mean((wrong & 1) + (wrong >> 1)) / 2)


def mlse():
    """The trellis decoder alone, on BPSK over Proakis C at 10 dB."""
    taps, length, count = np.array([0.227, 0.46, 0.688, 0.46, 0.227]), 4000, 2_000_000
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, count)
    received = np.convolve(1.0 - 2 * bits, taps)[:count] + rng.normal(0, np.sqrt(taps @ taps / 20), count)
    table = [float(taps @ (1 - 2 * np.array(past))) for past in itertools.product((0, 1), repeat=len(taps))]
    machine = trellis.fsm(2, len(taps))
    seconds, decided = quickest(
        lambda: (
            blocks.vector_source_f(received.tolist()),
            trellis.viterbi_combined_fb(machine, length, -1, -1, 1, table, digital.TRELLIS_EUCLIDEAN),
            blocks.vector_sink_b(1, count),
        )
    )
    wrong = (decided != bits).reshape(-1, length)[:, 50:-50]  # Its blocks have open ends.
    return count / seconds, wrong.mean()


def equalizer(blind):
    """32 complex taps on QPSK, adapting at every symbol."""
    count, rng = 500_000, np.random.default_rng(1)
    qpsk = digital.constellation_calcdist(list(np.exp(0.5j * np.pi * (np.arange(4) + 0.5))), [0, 1, 2, 3], 4, 1).base()
    received = np.convolve(rng.choice(qpsk.points(), count), [1, 0.3j])[:count]
    received += 0.05 * (rng.normal(size=count) + 1j * rng.normal(size=count))
    rule = digital.adaptive_algorithm_cma(qpsk, 0.002, 1) if blind else digital.adaptive_algorithm_lms(qpsk, 0.002)
    seconds, output = quickest(
        lambda: (
            blocks.vector_source_c(received.tolist()),
            digital.linear_equalizer(32, 1, rule.base(), True, [], ""),
            blocks.vector_sink_c(1, count),
        )
    )
    tail = output[-1000:]
    errors = np.abs(tail) - 1 if blind else np.abs(tail[:, None] - qpsk.points()).min(axis=1)
    return count / seconds, float(np.mean(errors**2))


def fading(doppler):
    """Six Rayleigh paths of 8 sinusoids each, on 8 taps: the block's usual settings."""
    count, powers = 100_000, 10 ** (np.array([-3, 0, -2, -6, -8, -10]) / 10)
    delays, amplitudes = [0, 0.2, 0.5, 1.6, 2.3, 5.4], np.sqrt(powers / powers.sum()).tolist()
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(0, 4, count))
    seconds, output = quickest(
        lambda: (
            blocks.vector_source_c(symbols.tolist()),
            channels.selective_fading_model(8, float(doppler), False, 0, 1, delays, amplitudes, 8),
            blocks.vector_sink_c(1, count),
        )
    )
    return count / seconds, float(np.mean(np.abs(output) ** 2))


def viterbi():
    """cc_decoder alone, on terminated words of the K = 7 code at 3 dB. It takes bytes, with 255 for a certain 1."""
    length, words, rng = 2048, 2000, np.random.default_rng(1)
    bits = np.pad(rng.integers(0, 2, (words, length)), ((0, 0), (0, 6)))
    polynomials = [109, 79]  # 133 and 171, with the current input in the lowest bit.
    coded = np.stack([sum((p >> k & 1) * np.roll(bits, k, axis=1) for k in range(7)) % 2 for p in polynomials], axis=2)
    received = 2.0 * coded.ravel() - 1 + rng.normal(0, 10 ** (-3 / 20), coded.size)
    soft = np.clip(np.rint(128 + 32 * received), 0, 255).astype(int).tolist()
    seconds, decided = quickest(
        lambda: (
            blocks.vector_source_b(soft),
            fec.decoder(fec.cc_decoder.make(length, 7, 2, polynomials, 0, 0, fec.CC_TERMINATED, False), 1, 1),
            blocks.vector_sink_b(1, words * length),
        )
    )
    return len(decided) / seconds, float(np.mean(decided != bits[:, :length].ravel()[: len(decided)]))


JOBS = {
    "qpsk": qpsk,
    "viterbi": viterbi,
    "fading": fading,
    "mlse": mlse,
    "lms": lambda: equalizer(False),
    "cma": lambda: equalizer(True),
}

if __name__ == "__main__":
    job, *arguments = sys.argv[1].split()
    print(json.dumps(JOBS[job](*arguments)))
