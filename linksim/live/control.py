"""Active noise control on the sound card."""

from pathlib import Path
from typing import Any

import numpy as np

from channels.echo_paths import SPEED_OF_SOUND
from hardware.cards import Card
from hardware.running import drive, rehearse
from hardware.session import Folder, Session, Watch, samples_in
from hardware.sweeps import measure_loop
from linksim.cancellers.hum_control import HumController
from linksim.cancellers.hum_path import without_hum
from linksim.cleaning.cancellation import Cancellation
from linksim.cleaning.history import History
from linksim.core.errors import CardError
from linksim.estimation.delay import stretched

RATE = 8000
FILES = ("speaker.wav", "microphone.wav", "report.html")
_SEARCH_S = 1.5  # The controller listens for so long before it plays.
_OWN_HUM, _PEAK = 0.4, 0.95


def control_noise(
    frequency_hz: float,
    card: Card | None = None,
    duration_s: float = 20,
    *,
    orders: Any = 4,
    play_noise: bool = False,
    out: Folder = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> Cancellation:
    """Cancel a hum in the air at the microphone, by playing its opposite through the speaker.

    This is active noise control, by `HumController` at 8 kHz. It measures the path from speaker to microphone, listens
    for 1.5 s, and then cancels for `duration_s` seconds.

    - `frequency_hz`: about where the hum's fundamental lies.
    - `orders`: the harmonics to cancel, as in `HumController`.
    - `play_noise`: play the hum through the speaker too, if nothing in the room hums.
    - `card`, `out`, `overwrite` and `watch`: as in `run_live`.

    It returns a `Cancellation`, whose input is an estimate of what the microphone would have heard without control. Its
    `reduction_db` is that of the hum alone, or 0 if there was none. Its notes say what was found, and why the loop
    delay rules out cancelling broadband noise.

    >>> ls.control_noise(200, ls.SimulatedCard(), 10, play_noise=True).reduction_db > 20
    True
    """
    limit = _PEAK - _OWN_HUM if play_noise else _PEAK
    controller = HumController(frequency_hz=frequency_hz, orders=orders, limit=limit, sample_rate_hz=RATE)
    length, history, time = samples_in(duration_s, RATE) + round(_SEARCH_S * RATE), History(RATE), 0
    audible = controller.orders[controller.orders * frequency_hz < RATE / 2]

    def hum(count: int) -> np.ndarray:
        nonlocal time
        phases, time = 2 * np.pi * frequency_hz * np.arange(time, time + count) / RATE, time + count
        return _OWN_HUM * (1 / audible) @ np.sin(np.outer(audible, phases)) / np.sum(1 / audible)

    def follow(time_s: float, tracks: dict[str, np.ndarray]) -> None:
        if controller.own_sound.size:
            output = tracks["microphone"]
            tracks = {"speaker": tracks["speaker"], "before": output - controller.own_sound, "output": output}
            history.add(tracks["speaker"], tracks["before"], output, 0 * output)
            if controller.stopped and not set(controller.notes) <= set(session.run.notes):
                session.note(controller.notes[0])
        if watch:
            watch(time_s, tracks)

    session = Session(card, RATE, out, FILES, overwrite, follow, is_closed_loop=True)
    rehearse(controller.replace(secondary=[0, 1.0]), RATE, session.block)
    stretched(np.zeros(1), 1.0, 1)  # This compiles its kernel.
    with session:
        loop = measure_loop(session)
        delay_s = (session.lead + session.block + loop.delay) / RATE
        session.note(_verdict(delay_s))
        if delay_s > 1.5:
            raise CardError(f"a loop delay of {delay_s:.1f} s is too long even for tones; lower the latency")
        path = without_hum(loop.response, RATE, frequency_hz, audible, controller.tolerance)
        session.catch_up()
        # The controller's output waits for the next block, and then in the queue.
        secondary = np.pad(path * session.guard.level, (session.lead + session.block, 0))[: 2 * RATE]
        controller = controller.replace(secondary=secondary, drift_ppm=loop.drift_ppm)
        drive(session, controller, length, None, ["speaker", "microphone"], hum if play_noise else None)
    if not history.length:
        raise KeyboardInterrupt
    if not controller.stopped:
        for note in [*controller.notes, _outcome(controller)]:
            session.note(note)
    history.energies[2] = history.energies[1] / 10 ** ((controller.reduction_db or 0) / 10)
    result = Cancellation(None, None, controller, session.run.notes, history, "Active noise control", run=session.run)
    if out is not None:
        result.report(Path(out, "report.html"))
    return result


def _verdict(delay_s: float) -> str:
    return (
        f"The loop takes {1000 * delay_s:.0f} ms, which rules out cancelling broadband noise: a reference microphone "
        f"would have to stand {SPEED_OF_SOUND * delay_s:.0f} m nearer to its source. Tones can be predicted, "
        "so those are cancelled."
    )


def _outcome(controller: HumController) -> str:
    if controller.found_hz is None:
        low, high = (controller.frequency_hz * (1 + sign * controller.tolerance) for sign in (-1, 1))
        return (
            f"No hum was found between {low:.4g} and {high:.4g} Hz, so nothing was played against it. Check the "
            "frequency, or move the microphone nearer to the hum."
        )
    if controller.reduction_db is None:
        return "The hum had stopped or was drowned by the end, so there is no reduction to report."
    return ""
