"""Viterbi decoding, the GSM speech coder, and a whole call. Run: python benchmarks/codes_and_speech.py"""

import io

import numpy as np
import soundfile
from harness import gnuradio, race, report, timed

import linksim as ls

SPEECH = np.tile(ls.read_speech(), 12)  # A minute.


def viterbi():
    code, bits = ls.Convolutional(length=2048), np.random.default_rng(1).integers(0, 2, (512, 2048), np.uint8)
    llrs = ls.AWGN(variance=10**-0.3, seed=1)(1 - 2 * code(bits).astype(np.float32))
    decoder = ls.ViterbiDecoder().tell(code=code)
    (ours, decided), (peer, peer_ber) = race(timed(lambda: decoder(llrs), bits.size), lambda: gnuradio("viterbi"))
    remark = f"BER {np.mean(decided != bits):.1e} and {peer_ber:.1e}"
    report("Soft Viterbi, K = 7, 512 words of 2048 bits", ours, "GNU Radio cc_decoder", peer, 2, remark)


def speech_coder():
    samples, chain = np.rint(SPEECH * 32767).astype(np.int16), ls.GSMFullRate() >> ls.SpeechDecoder()
    settings = {"samplerate": 8000, "subtype": "GSM610", "format": "RAW"}

    def libsndfile():
        soundfile.write(file := io.BytesIO(), samples, **settings)
        return soundfile.read(io.BytesIO(file.getvalue()), len(samples), dtype="int16", channels=1, **settings)[0]

    (ours, heard), (peer, peers) = race(
        timed(lambda: chain.run(samples), len(samples)), timed(libsndfile, len(samples))
    )
    remark = f"{np.count_nonzero(heard[: len(peers)] * 32768 != peers)} samples differ"
    report("GSM 06.10, encode and decode", ours, "soundfile", peer, 1, remark)


def call():
    ((rate, result),) = race(timed(lambda: ls.gsm_call(SPEECH, "tu6", 50, ebn0_db=9), len(SPEECH)))
    print(f"A call on TU50: {rate / 8000:.0f} times real time (target 50), {result.frame_erasure_rate:.1%} frames lost")


if __name__ == "__main__":
    viterbi()
    speech_coder()
    call()
