"""A loopback sound card behind real PortAudio: the null sink of a PulseAudio server of our own, on a unix socket."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

PACKAGES = "pulseaudio libasound2-plugins libportaudio2"


def is_available():
    has_plugin = any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    return bool(shutil.which("pulseaudio") and ctypes.util.find_library("portaudio") and has_plugin)


@contextmanager
def virtual_card():
    """The server's process, and an environment in which its card is the default."""
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder, "socket")
        Path(folder, "alsa").write_text("pcm.default { type pulse }\nctl.default { type pulse }\n")
        Path(folder, "client").write_text("autospawn = no\nenable-shm = no\n")
        modules = [
            "module-null-sink sink_name=loop format=float32le norewinds=1 rate=48000",
            f"module-native-protocol-unix socket={socket} auth-anonymous=1 auth-cookie-enabled=0",
        ]
        flags = "-n --daemonize=no --use-pid-file=no --exit-idle-time=-1 --disable-shm --realtime=no --high-priority=no"
        own = {"PATH": os.environ["PATH"], "HOME": folder, "XDG_RUNTIME_DIR": folder, "PULSE_CONFIG": os.devnull}
        own |= dict.fromkeys(("DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"), "disabled:")
        command = ["pulseaudio", *flags.split(), *(f"--load={module}" for module in modules)]
        server = subprocess.Popen(command, env=own, stderr=subprocess.DEVNULL, start_new_session=True)
        try:
            while not socket.exists():
                assert server.poll() is None, "PulseAudio did not start"
                time.sleep(0.02)
            client = {"ALSA_CONFIG_PATH": f"{folder}/alsa", "PULSE_CLIENTCONFIG": f"{folder}/client"}
            client |= {"PULSE_SERVER": f"unix:{socket}", "PULSE_COOKIE": f"{folder}/cookie"}
            yield server, os.environ | client | {"PULSE_SINK": "loop", "PULSE_SOURCE": "loop.monitor"}
        finally:
            server.kill()
            server.wait()
