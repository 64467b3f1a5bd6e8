"""The loop from speaker to microphone, measured."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hardware.cards import Card
from hardware.session import Folder, LiveRun, Session, Watch
from hardware.sweeps import LONGEST_DELAY_S, measure_loop
from linksim.core.units import SOUND_RATE
from linksim.estimation.delay import stretched
from linksim.io.sound.writing import writing_sound

FILES = ("speaker.wav", "microphone.wav", "response.wav", "report.html")
_DUCKING_DB = 3
_SURE_DELAY_S = LONGEST_DELAY_S + 0.05  # The strongest tap comes a little after the delay proper.


@dataclass(repr=False)
class Measurement:
    """The path from speaker to microphone, as `measure` found it.

    Print it for its figures.

    - `delay`: the samples from playing a sound to hearing its strongest tap, at the start of this run. It may differ in
      the next run.
    - `taps`: the impulse response (taps,), from where it rises out of the noise. `ls.FIR(taps)` is this path as a
      channel.
    - `drift_ppm`: how fast the delay grows, in parts per million.
    - `noise_db`: the microphone's RMS level in silence, in dB relative to full scale.
    - `run`: the `LiveRun`.

    >>> found = ls.measure(ls.SimulatedCard(path=[0.5, 0.25], delay_s=0.01, noise_db=None), sample_rate_hz=8000)
    >>> found.delay, found.taps[:2].round(3)
    (80, array([0.5 , 0.25]))
    """

    delay: int
    taps: np.ndarray
    drift_ppm: float
    noise_db: float
    run: LiveRun
    _quiet: np.ndarray
    _tap_noise: float

    @property
    def delay_s(self) -> float:
        return self.delay / self.run.sample_rate_hz

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Impulse response, its decay, frequency response and noise. `path` saves them as PNG, SVG or PDF."""
        from linksim.view.measurement import plot_measurement

        return plot_measurement(self, path)

    def __repr__(self) -> str:
        from linksim.view.measurement import measurement_text

        return measurement_text(self)


def measure(
    card: Card | None = None,
    *,
    sample_rate_hz: float = 48000,
    out: Folder = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> Measurement:
    """Measure the impulse response from speaker to microphone, with its delay, clock drift and noise floor.

    It plays three swept sines at `sample_rate_hz`, takes 11 s, and returns a `Measurement`. The folder `out` gets the
    recording, response.wav and report.html. `card`, `overwrite` and `watch` are as in `run_live`.

    >>> round(ls.measure(ls.SimulatedCard(drift_ppm=40), sample_rate_hz=8000).drift_ppm)
    40
    """
    sample_rate_hz = SOUND_RATE.check(sample_rate_hz)
    stretched(np.zeros(1), 1.0, 1)  # This compiles its kernel.
    with Session(card, sample_rate_hz, out, FILES, overwrite, watch) as session:
        loop = measure_loop(session)
    if session.run.interrupted:
        raise KeyboardInterrupt
    if loop.delay > _SURE_DELAY_S * sample_rate_hz:
        session.note(
            f"The loop takes {loop.delay / sample_rate_hz:.1f} s, and linksim's live work reaches to "
            f"{LONGEST_DELAY_S:g} s, so the response may be wrong. Lower the latency, or use a wired speaker."
        )
    if loop.ducking_db > _DUCKING_DB:
        session.note(
            "The microphone seems to control its own gain: its noise falls when the speaker plays. That bends the "
            "response and the noise floor. Turn off automatic gain in the system's sound settings."
        )
    taps, noise_db = loop.response[loop.span(sample_rate_hz)], float(10 * np.log10(np.var(loop.quiet) + 1e-20))
    found = Measurement(loop.delay, taps, loop.drift_ppm, noise_db, session.run, loop.quiet, loop.noise_variance)
    if out is not None:
        with writing_sound(Path(out, "response.wav"), sample_rate_hz, 1, "FLOAT") as write:
            write(taps[None])
        from linksim.view.measurement import write_measurement_report

        write_measurement_report(found, Path(out, "report.html"))
    return found


def noise_of(found: Measurement) -> tuple[np.ndarray, float]:
    """The microphone's samples in silence, and the variance that this noise leaves on each tap."""
    return found._quiet, found._tap_noise
