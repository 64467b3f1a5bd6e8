"""Active noise control on the sound card."""

from pathlib import Path
from typing import Any

import numpy as np

from channels.echo_paths import SPEED_OF_SOUND
from hardware.cards import Card
from hardware.running import drive, rehearse
from hardware.session import Folder, Session, Watch, samples_in
from hardware.sweeps import measure_loop
from linksim.cancellers.filtered_x import FilteredXTones
from linksim.cleaning.cancellation import Cancellation
from linksim.cleaning.history import History
from linksim.core.errors import CardError
from linksim.estimation.delay import stretched

RATE = 8000
FILES = ("speaker.wav", "microphone.wav", "report.html")
_BEFORE_S = 2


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
    """Silence a hum at the microphone with the speaker, by `FilteredXTones` at 8 kHz.

    It measures the loop, listens for 2 s, and then cancels for `duration_s`. With `play_noise` the speaker makes the
    hum too. The result's input is those 2 s, repeated, and `reduction_db` compares them with the run's last quarter. A
    note says why the loop delay rules out broadband cancelling. `out` and `watch` are as in `run_live`.

    >>> ls.control_noise(200, ls.SimulatedCard(), 10, play_noise=True).reduction_db > 20
    True
    """
    controller = FilteredXTones(frequency_hz=frequency_hz, orders=orders, bandwidth_hz=1, sample_rate_hz=RATE)
    length, history, time = samples_in(duration_s, RATE), History(RATE), 0
    audible = controller.orders[controller.orders * frequency_hz < RATE / 2]
    before, heard, late_energy, late_length = np.zeros(0), 0, 0.0, 0

    def hum(count: int) -> np.ndarray:
        nonlocal time
        phases, time = 2 * np.pi * frequency_hz * np.arange(time, time + count) / RATE, time + count
        return play_noise * 0.4 * (1 / audible) @ np.sin(np.outer(audible, phases)) / np.sum(1 / audible)

    def follow(time_s: float, tracks: dict[str, np.ndarray]) -> None:
        nonlocal heard, late_energy, late_length
        if before.size:
            output = tracks["microphone"]
            unchanged = before.take(range(heard, heard := heard + len(output)), mode="wrap")
            history.add(tracks["speaker"], unchanged, output, 0 * output)
            if heard > 0.75 * length:
                late_energy, late_length = late_energy + output @ output, late_length + len(output)
            tracks = {"speaker": tracks["speaker"], "before": unchanged, "output": output}
        if watch:
            watch(time_s, tracks)

    session = Session(card, RATE, out, FILES, overwrite, follow, is_closed_loop=True)
    rehearse(controller.replace(secondary=[0, 1.0]), RATE, session.block)
    stretched(np.zeros(1), 1.0, 1)  # This compiles its kernel.
    with session:
        loop = measure_loop(session, frequency_hz * audible)
        # The controller's output waits for the next block, and then in the queue.
        secondary = np.pad(
            loop.response[: loop.span(RATE).stop] * session.guard.level, (session.lead + session.block, 0)
        )
        delay_s = (session.lead + session.block + loop.delay) / RATE
        session.note(_verdict(delay_s, loop.drift_ppm, frequency_hz * audible[-1]))
        if delay_s > 1.5:
            raise CardError(f"a loop delay of {delay_s:.1f} s is too long even for tones; lower the latency")
        controller = controller.replace(secondary=secondary[: 2 * RATE])
        pieces = []
        for _ in range(round((_BEFORE_S + delay_s + 0.3) * RATE / session.block)):
            played, microphone, *_ = session.exchange(hum(session.block))
            session.keep(speaker=played, microphone=microphone)
            pieces.append(microphone)
        before = np.concatenate(pieces)[-_BEFORE_S * RATE :]
        drive(session, controller, length, None, ["speaker", "microphone"], hum)
    if not history.length:
        raise KeyboardInterrupt
    result = Cancellation(None, None, controller, session.run.notes, history, "Active noise control", run=session.run)
    if late_length:
        history.energies[1:] = np.mean(before**2), late_energy / late_length
    if out is not None:
        result.report(Path(out, "report.html"))
    return result


def _verdict(delay_s: float, drift_ppm: float, highest_hz: float) -> str:
    text = (
        f"The loop takes {1000 * delay_s:.0f} ms, which rules out cancelling broadband noise: a reference microphone "
        f"would have to stand {SPEED_OF_SOUND * delay_s:.0f} m nearer to its source. Steady tones can be predicted, "
        "so those are cancelled."
    )
    if abs(drift_ppm) > 2:
        text += (
            f" Input and output drift by {drift_ppm:.0f} ppm, so even that may fail after "
            f"{0.25e6 / abs(drift_ppm) / highest_hz:.0f} s; use one device for both."
        )
    return text
