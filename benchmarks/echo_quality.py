"""Whole calls as AECMOS rates them, beside WebRTC's AEC3. It needs `pip install speechmos onnxruntime librosa livekit`.

Give a folder of 16 kHz recordings NAME_far.wav and NAME_mic.wav. A name with "double" or "dt" in it is double talk.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from echo import aec3
from speechmos import aecmos

import linksim as ls

CANCELLERS = {
    "AEC3": lambda far, microphone: aec3(*(np.round(32767 * sound).astype(np.int16) for sound in (far, microphone))),
    "linear": lambda *sounds: ls.cancel(ls.EchoCanceller(linear=True), *sounds).output,
    "background_db=0": lambda *sounds: ls.cancel(ls.EchoCanceller(background_db=0), *sounds).output,
    "default": lambda *sounds: ls.cancel(ls.EchoCanceller(), *sounds).output,
}


def rating(far, microphone, output, is_double):
    """The score for echo, and in double talk that for other degradation too."""
    sounds = {"lpb": far, "mic": microphone, "enh": np.clip(output, -1, 1)}
    scores = aecmos.run(sounds, 16000, "dt" if is_double else "st")
    return f"{scores['echo_mos']:.2f}" + (f"; {scores['deg_mos']:.2f}" if is_double else "")


def main(folder):
    print(f"| Call | {' | '.join(CANCELLERS)} |\n|{' --- |' * (len(CANCELLERS) + 1)}")
    for path in sorted(Path(folder).glob("*_far.wav")):
        name = path.name.removesuffix("_far.wav")
        far, microphone = (soundfile.read(path.with_name(f"{name}_{part}.wav"))[0] for part in ("far", "mic"))
        length, is_double = min(len(far), len(microphone)) // 160 * 160, "double" in name or "dt" in name
        sounds = far[:length], microphone[:length]
        cells = [rating(*sounds, cancel(*sounds), is_double) for cancel in CANCELLERS.values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else sys.exit(__doc__)
