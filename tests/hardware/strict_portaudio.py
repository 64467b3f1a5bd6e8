"""A stand-in for the module sounddevice on Windows, which refuses what PortAudio refuses.

Its rules are those of portaudio.h and of the WASAPI host API:
- COM belongs to the thread that initialised PortAudio, so every later call must come from that thread;
- the two devices of a stream are on one host API, and have the channels that are asked for;
- WASAPI in shared mode takes only the mixer's rate, unless it is asked to convert, and no other takes its settings;
- the suggested latency is not binding, the frame count may vary, and a callback must fill all of its output.

A test copies this file to `sounddevice.py` and imports that. The speaker is wired to the microphone.
"""

import atexit
import itertools
import threading
from types import SimpleNamespace

import numpy as np

FLAGS = "input_underflow", "input_overflow", "output_underflow", "output_overflow", "priming_output"
SYSTEMS = "MME", "Windows DirectSound", "Windows WASAPI"
_HARDWARE = [
    ("Microphone Array (Realtek High Definition Audio)", 2, 0, 48000),
    ("Microphone (USB Audio Device)", 1, 0, 44100),
    ("Speakers (Realtek High Definition Audio)", 0, 2, 48000),
    ("Speakers (USB Audio Device)", 0, 2, 48000),
]
devices = [
    {
        "name": name[:31] if system == "MME" else name,
        "hostapi": number,
        "max_input_channels": inputs,
        "max_output_channels": outputs,
        "default_samplerate": float(rate),
    }
    for number, system in enumerate(SYSTEMS)
    for name, inputs, outputs, rate in _HARDWARE
]
default = SimpleNamespace(device=(0, 2))

# What a test may set. `events` maps a callback's number to a flag, and to the seconds that the card lost before it.
refusals, events, rates, least_latency_s, frames, while_opening = [], {}, None, 0.0, (441, 480, 96), None
# And what it may read.
requests, streams, violations = [], [], []
_owner = threading.current_thread()


class PortAudioError(Exception):
    def __str__(self):
        return f"{self.args[0]} [PaErrorCode {self.args[1]}]"


class WasapiSettings:
    def __init__(self, exclusive=False, auto_convert=False):
        self.converts = auto_convert and not exclusive


class CallbackFlags:
    def __init__(self, raised=None):
        vars(self).update({flag: flag == raised for flag in FLAGS})

    def __bool__(self):
        return any(vars(self).values())


def _require_owner(call):
    if threading.current_thread() is not _owner:
        violations.append(f"{call} on another thread")
        raise PortAudioError("Unanticipated host error", -9999)


def query_devices():
    _require_owner("query_devices")
    return devices


def query_hostapis():
    _require_owner("query_hostapis")

    def first(number, kind):
        able = (at for at, own in enumerate(devices) if own["hostapi"] == number and own[f"max_{kind}_channels"])
        return next(able, -1)

    return [
        {"name": name, "default_input_device": first(number, "input"), "default_output_device": first(number, "output")}
        for number, name in enumerate(SYSTEMS)
    ]


def _exit_handler():
    _require_owner("Pa_Terminate")
    print("terminated with", len(violations), "violations")


atexit.register(_exit_handler)


class RawStream:
    kinds = "input", "output"

    def __init__(self, samplerate, *, device, channels, dtype, latency, extra_settings, callback, finished_callback):
        _require_owner("Pa_OpenStream")
        is_duplex = len(self.kinds) == 2
        self.devices, counts = (list(value) if is_duplex else [value] for value in (device, channels))
        requests.append(samplerate)
        if while_opening:
            while_opening()
        if refusals:
            raise PortAudioError("Error opening RawStream", refusals.pop(0))
        chosen, self.channels = [devices[index] for index in self.devices], dict(zip(self.kinds, counts, strict=True))
        if len({own["hostapi"] for own in chosen}) > 1:
            raise PortAudioError("Illegal combination of I/O devices", -9993)
        is_wasapi = "WASAPI" in SYSTEMS[chosen[0]["hostapi"]]
        if extra_settings and not is_wasapi:
            raise PortAudioError("Incompatible host API specific stream info", -9984)
        for own, (kind, count) in zip(chosen, self.channels.items(), strict=True):
            if not 0 < count <= own[f"max_{kind}_channels"]:
                raise PortAudioError("Invalid number of channels", -9998)
            is_fixed = is_wasapi and not (extra_settings and extra_settings.converts)
            if (is_fixed and samplerate != own["default_samplerate"]) or (rates and samplerate not in rates):
                raise PortAudioError("Invalid sample rate", -9997)
        assert dtype == "float32"
        granted = max(latency, least_latency_s)
        self.latency = (granted, granted) if is_duplex else granted
        self.samplerate, self._callback, self._finished = samplerate, callback, finished_callback
        self.closed, self.played, self._stopping = False, [], threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        streams.append(self)

    def start(self):
        _require_owner("Pa_StartStream")
        self._thread.start()

    def abort(self):
        _require_owner("Pa_AbortStream")
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def close(self):
        _require_owner("Pa_CloseStream")
        self.closed = True

    def _run(self):
        wire, now_s = np.zeros(max(frames), np.float32), 1.0
        for number, count in enumerate(itertools.cycle(frames)):
            flag, lost_s = events.get(number, (None, 0.0))
            if self._stopping.wait(count / self.samplerate) or flag == "unplugged":
                break
            if callable(flag):
                flag = flag()
            buffers = {kind: np.full((count, width), np.nan, np.float32) for kind, width in self.channels.items()}
            if "input" in buffers:
                buffers["input"][:] = wire[:count, None] if "output" in buffers else 0.25
            times = SimpleNamespace(currentTime=now_s + lost_s)
            self._callback(*(own.data.cast("B") for own in buffers.values()), count, times, CallbackFlags(flag))
            now_s += lost_s + count / self.samplerate
            if "output" in buffers:
                if np.isnan(buffers["output"]).any():
                    violations.append("output left unfilled")
                self.played.append(buffers["output"])
                wire = np.concatenate([wire[count:], buffers["output"][:, 0]])
        self._finished()


class RawInputStream(RawStream):
    kinds = ("input",)


class RawOutputStream(RawStream):
    kinds = ("output",)
