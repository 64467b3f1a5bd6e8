"""Reaching PortAudio and its devices, without ever waiting for one that has frozen."""

import atexit
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from linksim.core.errors import CardError, brief

PATIENCE_S = 8.0
_NO_CARD = "With no hardware, use --simulate; in an experiment simulate = true, and in Python ls.SimulatedCard()"


def patiently(action: Callable[[], Any], seconds: float = PATIENCE_S) -> Any:
    """The result of `action`, or TimeoutError. On a frozen device PortAudio's calls never return."""
    outcome: dict[str, Any] = {}

    def act() -> None:
        try:
            outcome["result"] = action()
        except BaseException as error:
            outcome["error"] = error

    (thread := threading.Thread(target=act, daemon=True)).start()
    thread.join(seconds)
    if "error" in outcome:
        raise outcome["error"]
    if thread.is_alive():
        raise TimeoutError
    return outcome["result"]


@contextmanager
def hushed() -> Iterator[None]:
    """PortAudio and ALSA print their inner troubles, even those that a second try mends."""
    with ExitStack() as stack:
        with suppress(OSError):  # A program may have no standard error.
            stack.callback(os.close, kept := os.dup(2))
            stack.callback(os.dup2, kept, 2)
            with Path(os.devnull).open("wb") as nothing:
                os.dup2(nothing.fileno(), 2)
        yield


def sounddevice() -> Any:
    try:
        return patiently(lambda: importlib.import_module("sounddevice"))
    except TimeoutError:
        raise CardError(f"the sound system does not answer; restart it. {_NO_CARD}") from None
    except (OSError, ImportError) as error:
        raise CardError(
            f"live sound needs the PortAudio library ({error}). On Debian or Ubuntu: sudo apt install libportaudio2; "
            f"on Fedora: sudo dnf install portaudio. {_NO_CARD}"
        ) from None


def abandon() -> None:
    """After a freeze: sounddevice would wait for the device once more as Python ends."""
    atexit.unregister(getattr(sounddevice(), "_exit_handler", abandon))


def audio_devices() -> list[dict[str, Any]]:
    """Each device's `index`, `name`, `system`, numbers of `inputs` and `outputs`, and `sample_rate_hz`.

    `default` holds "input" and "output" where they apply.

    >>> [device["name"] for device in ls.audio_devices()]  # doctest: +SKIP
    ['default']
    """
    library = sounddevice()
    defaults = dict(zip(("input", "output"), library.default.device, strict=True))
    return [
        {
            "index": index,
            "name": device["name"],
            "system": library.query_hostapis(device["hostapi"])["name"],
            "inputs": device["max_input_channels"],
            "outputs": device["max_output_channels"],
            "sample_rate_hz": device["default_samplerate"],
            "default": [kind for kind, number in defaults.items() if number == index],
        }
        for index, device in enumerate(library.query_devices())
    ]


def find_device(devices: list[dict[str, Any]], wanted: int | str | None, kind: str) -> dict[str, Any]:
    """The "input" or "output" device with this index, or this in its name."""
    able, text = [device for device in devices if device[f"{kind}s"]], str(wanted).strip().lower()
    if not able:
        raise CardError(f"there is no {kind} device; plug one in, and check that programs may use it. {_NO_CARD}")
    if wanted is None:
        return next((device for device in able if kind in device["default"]), able[0])
    if text.isdecimal():
        found = [device for device in able if device["index"] == int(text)]
    else:
        found = [device for device in able if text == device["name"].lower()]
        found = found or [device for device in able if text in f"{device['name']} {device['system']}".lower()]
    if len(found) != 1:
        listing = ", ".join(f"{device['index']} ({device['name']})" for device in found or able)
        raise CardError(f"{brief(wanted)} matches {len(found) or 'no'} {kind} devices; choose one of {listing}")
    return found[0]
