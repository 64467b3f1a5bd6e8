"""Reaching PortAudio: always from one thread, and without ever waiting for a device that has frozen."""

import atexit
import ctypes
import importlib
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from hardware.chatter import hushed
from linksim.core.errors import CardError

PATIENCE_S = 8.0
NO_CARD = "With no hardware, use --simulate; in an experiment simulate = true, and in Python ls.SimulatedCard()"


class AudioThread:
    """Makes every call into PortAudio, in order, and lives as long as the program.

    WASAPI and ASIO keep COM objects, which belong to the thread that initialised PortAudio.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future]] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._last: Future | None = None

    def __call__(self, action: Callable[[], Any], seconds: float | None = None) -> Any:
        """The result of `action`, or TimeoutError. It still has its turn then, if the device ever thaws."""
        outcome: Future = Future()
        with self._lock:
            if not (self._thread and self._thread.is_alive()):  # A forked process has lost it.
                self._thread = threading.Thread(target=self._serve, name="linksim audio", daemon=True)
                self._thread.start()
            self._last = outcome
            self._jobs.put((action, outcome))
        return outcome.result(PATIENCE_S if seconds is None else seconds)

    def finish(self, terminate: Callable[[], None]) -> None:
        """As Python ends, which a frozen device must not hold up."""
        if self._thread and self._thread.is_alive() and self._last and self._last.done():
            with suppress(TimeoutError), hushed():
                self(terminate, 2.0)

    def _serve(self) -> None:
        if sys.platform == "win32":  # PortAudio sees to this only if the program has not imported sounddevice itself.
            ctypes.windll.ole32.CoInitialize(None)
        while True:
            action, outcome = self._jobs.get()
            try:
                outcome.set_result(action())
            except BaseException as error:
                outcome.set_exception(error)


on_audio_thread = AudioThread()


def sounddevice() -> Any:
    try:
        return on_audio_thread(_initialised)
    except TimeoutError:
        raise CardError(f"the sound system does not answer; restart it, and then this program. {NO_CARD}") from None
    except (OSError, ImportError) as error:
        raise CardError(
            f"live sound needs the PortAudio library ({error}). On Debian or Ubuntu: sudo apt install libportaudio2; "
            f"on Fedora: sudo dnf install portaudio. {NO_CARD}"
        ) from None
    except Exception as error:  # Its own class of errors is out of reach if the import fails.
        raise CardError(f"PortAudio cannot start ({error}); restart the sound system. {NO_CARD}") from None


def _initialised() -> Any:
    """Importing sounddevice initialises PortAudio. The thread that did so must also terminate it."""
    is_ours = "sounddevice" not in sys.modules
    library = importlib.import_module("sounddevice")
    if is_ours and (terminate := getattr(library, "_exit_handler", None)):
        atexit.unregister(terminate)
        atexit.register(on_audio_thread.finish, terminate)
    return library


def abandon(library: Any) -> None:
    """After a freeze: if the program imported sounddevice itself, that would wait for the device as Python ends."""
    atexit.unregister(getattr(library, "_exit_handler", abandon))


def audio_devices() -> list[dict[str, Any]]:
    """List the sound devices of this machine.

    Each is a dictionary with `index`, `name`, the numbers of `inputs` and `outputs`, `sample_rate_hz` and these:

    - `system`: PortAudio's host API. Windows lists a device once for each.
    - `default`: holds "input" or "output" if this is the machine's default device for that.
    - `system_default`: the same, among the devices of its `system`.

    >>> [device["name"] for device in ls.audio_devices()]  # doctest: +SKIP
    ['default']
    """
    library, kinds = sounddevice(), ("input", "output")
    devices, systems, defaults = on_audio_thread(
        lambda: (library.query_devices(), library.query_hostapis(), tuple(library.default.device))
    )
    return [
        {
            "index": index,
            "name": device["name"],
            "system": (system := systems[device["hostapi"]])["name"],
            "inputs": device["max_input_channels"],
            "outputs": device["max_output_channels"],
            "sample_rate_hz": device["default_samplerate"],
            "default": [kind for kind, number in zip(kinds, defaults, strict=True) if number == index],
            "system_default": [kind for kind in kinds if system[f"default_{kind}_device"] == index],
        }
        for index, device in enumerate(devices)
    ]
