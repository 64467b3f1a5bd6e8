"""Reed-Solomon coding on one core, in data bits a second. libfec gets bytes, while linksim works from bits to bits."""

import ctypes
import ctypes.util

import numpy as np
from harness import race, report, timed

import linksim as ls

WORDS = 256
RANDOM = np.random.default_rng(1)


def with_errors(bits, count, symbol_bits):
    """The words `bits` (words, length), each with so many wrong symbols."""
    symbols = bits.reshape(len(bits), -1, symbol_bits).copy()
    for word in symbols:
        values = RANDOM.integers(1, 1 << symbol_bits, (count, 1))
        word[RANDOM.choice(len(word), count, replace=False)] ^= (values >> np.arange(symbol_bits) & 1).astype(np.uint8)
    return symbols.reshape(bits.shape)


def libfec_side(received):
    """Its decoder with the CCSDS code compiled in, which is its fastest. A call from Python adds about 0.3 us."""
    if not (name := ctypes.util.find_library("fec")):
        return lambda: (0, None)
    decode = ctypes.CDLL(name).decode_rs_8
    octets = np.packbits(received, axis=1)
    words = octets.copy()
    addresses = [ctypes.c_void_p(word.ctypes.data) for word in words]

    def work():
        words[:] = octets
        for address in addresses:
            decode(address, None, 0, 0)
        return words[:, :223]

    return timed(work, WORDS * 223 * 8)


def against_libfec(errors):
    code = ls.ReedSolomon(standard="ccsds", dual_basis=False)
    data = RANDOM.integers(2, size=(WORDS, code.sizes[0]), dtype=np.uint8)
    received, decoder = with_errors(code(data), errors, 8), ls.ReedSolomonDecoder().tell(code=code)
    (ours, decoded), (peer, octets) = race(timed(lambda: decoder.reset()(received), data.size), libfec_side(received))
    assert np.array_equal(decoded, data) and (octets is None or np.array_equal(octets, np.packbits(data, axis=1)))
    report(f"RS(255, 223), {errors} errors", ours, "libfec", peer, 1)


def kp4(errors):
    code = ls.ReedSolomon(standard="kp4")
    data = RANDOM.integers(2, size=(WORDS, code.sizes[0]), dtype=np.uint8)
    received, decoder = with_errors(code(data), errors, 10), ls.ReedSolomonDecoder().tell(code=code)
    ((rate, (_, decoded)),) = race(timed(lambda: (code.reset()(data), decoder.reset()(received)), data.size))
    assert np.array_equal(decoded, data)
    print(f"{f'KP4, encoding and decoding, {errors} errors':44}{rate / 1e6:8.1f} M/s")


if __name__ == "__main__":
    for count in (0, 8, 16):
        against_libfec(count)
    for count in (0, 3, 15):
        kp4(count)
