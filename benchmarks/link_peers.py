"""The peers' sides of the links. Each function takes a case, and gives a side for `race`, or None."""

import importlib.util
import shutil
import subprocess
from pathlib import Path

import numpy as np
from harness import gnuradio, timed
from link_cases import SCRATCH, WORD, wimax_file


def counted(errors_in, bits):
    """A side's result is its BER and the bits behind that."""
    return timed(lambda: (errors_in(bits) / bits, bits), bits)


def deviation(case):
    return (0.5 / 10 ** (case.ebn0_db / 10) * (2 * (WORD + 6) / WORD if case.job == "viterbi" else 1)) ** 0.5


def numpy_script(case):
    """What a careful NumPy user would write: single precision, packed random bits, chunks that fit the cache."""

    def errors_in(bits, chunk=1 << 16):
        rng, errors = np.random.default_rng(1), 0
        for _ in range(bits // chunk):
            sent = np.unpackbits(np.frombuffer(rng.bytes(chunk // 8), np.uint8))
            received = rng.standard_normal(chunk, np.float32)
            received *= np.float32(deviation(case))
            received += 1 - 2 * sent.astype(np.float32)
            errors += np.count_nonzero((received < 0) != sent.view(bool))
        return errors

    return counted(errors_in, 1 << 23) if case.job == "qpsk" else None


def gnu_radio(case):
    def side():
        rate, ber = gnuradio(case.job)
        return rate, (ber, 2_000_000)

    return side if case.job in ("qpsk", "mlse", "viterbi") and gnuradio(case.job)[0] else None


def itpp_arguments(case):
    if case.modulator:
        points, path = case.modulator().points, Path(SCRATCH.name, "points.txt")
        np.savetxt(path, np.column_stack([points.real, points.imag]))
        return [str(case.ebn0_db), path]
    return [str(case.ebn0_db), wimax_file()] if case.job == "ldpc" else [str(case.ebn0_db)]


def compiled(source, compiler, library, jobs, arguments):
    def peer(case):
        program = Path(SCRATCH.name, Path(source).stem)
        command = [compiler, "-O3", "-march=native", Path(__file__).with_name(source), library, "-lm", "-o", program]
        if case.job not in jobs or not shutil.which(compiler):
            return None
        if not program.exists() and subprocess.run(command, capture_output=True).returncode:
            return None

        def side():
            output = subprocess.run([program, case.job, *arguments(case)], capture_output=True, check=True).stdout
            rate, *result = map(float, output.split())
            return rate, tuple(result)

        return side

    return peer


def with_noise(signal, case, rng):
    noise = rng.normal(0, deviation(case), (2, *signal.shape))
    return signal + (noise[0] + 1j * noise[1] if np.iscomplexobj(signal) else noise[0])


def komm_links(case):
    import komm

    def qpsk(bits):
        rng, labeling, points = (
            np.random.default_rng(1),
            komm.ReflectedLabeling(2),
            komm.PSKConstellation(4, phase_offset=1 / 8),
        )
        sent = rng.integers(0, 2, bits)
        received = with_noise(2**0.5 * points.indices_to_symbols(labeling.bits_to_indices(sent)), case, rng)
        return np.count_nonzero(labeling.indices_to_bits(points.closest_indices(received)) != sent)

    def viterbi(bits):
        rng, code = (
            np.random.default_rng(1),
            komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o155, 0o117]]), WORD),
        )
        sent = rng.integers(0, 2, (bits // WORD, WORD))
        return np.count_nonzero(
            komm.ViterbiDecoder(code, "soft").decode(with_noise(1.0 - 2 * code.encode(sent), case, rng)) != sent
        )

    return {"qpsk": counted(qpsk, 1 << 19), "viterbi": counted(viterbi, 4 * WORD)}.get(case.job)


def commpy_links(case):
    from commpy import channelcoding, modulation

    def qpsk(bits):
        rng, modem = np.random.default_rng(1), modulation.QAMModem(4)
        sent = rng.integers(0, 2, bits)
        return np.count_nonzero(modem.demodulate(with_noise(modem.modulate(sent), case, rng), "hard") != sent)

    def viterbi(bits):
        rng, trellis = np.random.default_rng(1), channelcoding.Trellis(np.array([6]), np.array([[0o155, 0o117]]))
        sent = rng.integers(0, 2, bits)
        received = with_noise(2.0 * channelcoding.conv_encode(sent, trellis) - 1, case, rng)
        return np.count_nonzero(channelcoding.viterbi_decode(received, trellis, 50, "unquantized")[:bits] != sent)

    return {"qpsk": counted(qpsk, 1 << 16), "viterbi": counted(viterbi, 200)}.get(case.job)


def sionna_links(case):
    import torch
    from sionna.phy import channel, fec, mapping

    torch.set_num_threads(1)
    source = mapping.BinarySource()

    def qpsk(bits):
        sent = source([bits // 4096, 4096])
        received = channel.AWGN()(mapping.Mapper("qam", 2)(sent), deviation(case) ** 2)
        return int((mapping.Demapper("maxlog", "qam", 2, hard_out=True)(received, deviation(case) ** 2) != sent).sum())

    def viterbi(bits):
        encoder = fec.conv.ConvEncoder(gen_poly=("1011011", "1111001"), terminate=True)
        coded = encoder(sent := source([bits // WORD, WORD]))
        llrs = 2 * coded - 1 + deviation(case) * torch.randn(coded.shape)
        return int((fec.conv.ViterbiDecoder(encoder=encoder)(llrs) != sent).sum())

    return {"qpsk": counted(qpsk, 1 << 20), "viterbi": counted(viterbi, 64 * WORD)}.get(case.job)


def if_installed(module, peer):
    return lambda case: peer(case) if importlib.util.find_spec(module) else None


PEERS = {
    "NumPy script": numpy_script,
    "GNU Radio": gnu_radio,
    "liquid-dsp": compiled("liquid_links.c", "cc", "-lliquid", ["qpsk"], lambda case: [str(deviation(case))]),
    "IT++": compiled("itpp_links.cpp", "c++", "-litpp", ["qpsk", "viterbi", "coded", "turbo", "ldpc"], itpp_arguments),
    "Sionna": if_installed("sionna", sionna_links),
    "komm": if_installed("komm", komm_links),
    "CommPy": if_installed("commpy", commpy_links),
}
