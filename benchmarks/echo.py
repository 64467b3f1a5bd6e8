"""The echo canceller's speed beside SpeexDSP (Debian's libspeexdsp1) and WebRTC's AEC3 (pip install livekit)."""

import ctypes
import ctypes.util

import numpy as np
from harness import race, timed

import linksim as ls

RATE, SECONDS = 16000, 30
SCENE = ls.echo_scene(SECONDS, double_talk_s=(10, 16), change_s=22)
FAR, MICROPHONE = (np.round(32768 * signal).astype(np.int16) for signal in (SCENE.far, SCENE.microphone))


def speex():
    library = ctypes.CDLL(ctypes.util.find_library("speexdsp") or "libspeexdsp.so.1")
    library.speex_echo_state_init.restype = ctypes.c_void_p
    state, output = ctypes.c_void_p(library.speex_echo_state_init(256, 4096)), np.zeros_like(FAR)
    library.speex_echo_ctl(state, 24, ctypes.byref(ctypes.c_int(RATE)))
    addresses = [array.ctypes.data for array in (MICROPHONE, FAR, output)]
    for offset in range(0, FAR.nbytes - 511, 512):
        library.speex_echo_cancellation(state, *(ctypes.c_void_p(address + offset) for address in addresses))
    library.speex_echo_state_destroy(state)
    return output / 32768


def aec3(played=FAR, heard=MICROPHONE):
    from livekit import rtc

    module, output = rtc.AudioProcessingModule(echo_cancellation=True), []
    for pair in zip(played.reshape(-1, 160), heard.reshape(-1, 160), strict=True):
        far, microphone = (rtc.AudioFrame(bytearray(part), RATE, 1, 160) for part in pair)
        module.process_reverse_stream(far)
        module.process_stream(microphone)
        output.append(np.array(microphone.data))
    return np.concatenate(output) / 32768


def an_hour():
    canceller = ls.EchoCanceller()
    for seed in range(60):
        scene = ls.echo_scene(60, double_talk_s=(20, 30), drift_ppm=50, seed=seed)
        output = canceller(scene.far, scene.microphone)[0]
        assert np.isfinite(output).all()
    return 10 * np.log10(np.var(scene.microphone[-20 * RATE :]) / np.var(output[-20 * RATE :]))


if __name__ == "__main__":
    sides = {
        "linksim": lambda: ls.EchoCanceller()(SCENE.far, SCENE.microphone)[0],
        "linksim, linear": lambda: ls.EchoCanceller(linear=True)(SCENE.far, SCENE.microphone)[0],
    }
    for name, peer in (("SpeexDSP", speex), ("AEC3", aec3)):
        try:
            peer()
            sides[name] = peer
        except (ImportError, OSError):
            print(f"{name} is not installed")
    results = race(*(timed(side, SECONDS) for side in sides.values()))
    for name, (speed, _) in zip(sides, results, strict=True):
        print(f"{name:18}{speed:6.0f} x real time   ratio {results[0][0] / speed:4.2f}")
    print(f"ERLE after an hour, with a new room each minute: {an_hour():.1f} dB")
