import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Echo and noise cancelling")

with app.setup:
    from typing import Any

    import marimo as mo
    import numpy as np

    import linksim as ls
    from linksim.labs import kit

    RATE_HZ = 8000
    SPEECH = ls.read_speech()
    DETECTORS: dict[str, Any] = {"none": "none", "Geigel": "geigel", "two filters": "diagnosis"}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 8: Echo and noise cancelling

    **Aims.** After this lab you can size an echo canceller for a room, explain why it must stop learning in double
    talk, and say what limits a noise canceller.

    **Theory.** A microphone hears the far end's voice $x$ from the loudspeaker, through the room. An adaptive filter
    learns the room, and its estimate of the echo is subtracted. What is left, $e$, is both the output and the filter's
    error:

    $$w \leftarrow w + \frac{\mu\, e\, x}{\|x\|^2}.$$

    This is normalised LMS, which works at any loudness. Its success is the *echo return loss enhancement* (ERLE): the
    echo's power before over its power after. For white $x$ and $N$ taps, the error of the weights shrinks by
    $1 - \mu (2 - \mu) / N$ at each sample. It ends at a floor, set by the part of the room's response that the filter
    does not reach, and by jitter from the noise. A talker in the room is loud noise to the filter, and throws it off.

    A noise canceller is the same filter, with a second microphone, near the noise, in place of the far end.
    """)


@app.cell
def _():
    kit.show(
        ls.Graph(
            blocks={
                "room": ls.Room(0.15),
                "microphone": ls.Add(),
                "canceller": ls.AdaptiveFilter(512, ls.NLMS(0.2)),
            },
            wires=[
                ("input.far", "room"),
                ("input.far", "canceller.signal"),
                ("room", "microphone.first"),
                ("input.near", "microphone.second"),
                ("microphone", "canceller.desired"),
                ("canceller.error", "output"),
            ],
        )
    )


@app.function
def level_db(samples: np.ndarray) -> np.ndarray:
    """The power in each eighth of a second."""
    return 10 * np.log10(np.mean(samples[: len(samples) // 1000 * 1000].reshape(-1, 1000) ** 2, axis=1) + 1e-12)


@app.function
def show_echo(length: int, step: float, far_end: str, double_talk: bool, detector: str) -> object:
    room, snr_db = ls.Room(reverberation_s=0.15, distance_m=1, sample_rate_hz=RATE_HZ), 40
    far = np.random.default_rng(1).normal(0, 0.05, 10 * RATE_HZ) if far_end == "white noise" else None
    talk: dict[str, Any] = {"near": SPEECH, "double_talk_s": (5, 7.5)} if double_talk else {}
    scene = ls.echo_scene(10, far=far, path=room, snr_db=snr_db, **talk)
    canceller = ls.TimeDomainCanceller(length, ls.NLMS(step), DETECTORS[detector])
    result: Any = ls.cancel(canceller, scene)
    output = result.output
    left = output - (scene.microphone - scene.echo)

    taps = room.taps / np.linalg.norm(room.taps)
    tail = np.sum(taps[length:] ** 2)
    floor = tail + step / (2 - step) * (tail + 10 ** (-snr_db / 10))
    theory = -10 * np.log10(floor + (1 - floor) * (1 - step * (2 - step) / length) ** np.arange(len(output)))
    figure, (erle, path) = kit.panels(
        ("Echo removed", "time (s)", "ERLE (dB)"), ("The room, and the filter at the end", "delay (ms)", "level (dB)")
    )
    echo_db = level_db(scene.echo)
    talks = echo_db > echo_db.max() - 25
    times = (np.arange(len(echo_db)) + 0.5) / 8
    erle.plot(times[talks], (echo_db - level_db(left))[talks], ".-", linewidth=0.8, label="measured")
    erle.plot(times, theory[500::1000], "k--", linewidth=1, label="theory for white noise")
    if double_talk:
        erle.axvspan(5, 7.5, color="#e69f00", alpha=0.2, label="double talk")
    erle.set_ylim(-20, 60)
    for name, values in {"room": room.taps, "filter": result.canceller.response}.items():
        path.plot(np.arange(len(values)) / 8, 20 * np.log10(np.abs(values) + 1e-9), linewidth=0.5, label=name)
    path.set(xlim=(0, 150), ylim=(-100, 0))
    steady = slice(3 * RATE_HZ, 5 * RATE_HZ)
    measured = 10 * np.log10(np.var(scene.echo[steady]) / np.var(left[steady]))
    predicted = -10 * np.log10(np.mean(10 ** (-theory[steady] / 10)))
    table = [
        ["", "Theory for white noise", "Measured"],
        ["ERLE from 3 to 5 s (dB)", f"{predicted:.1f}", f"{measured:.1f}"],
    ]
    players = [kit.player("Microphone", 3 * scene.microphone, RATE_HZ), kit.player("Output", 3 * output, RATE_HZ)]
    return kit.show(figure, table, *players)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## An echo in a small room

    How many taps does 30 dB take, and what do more of them cost? Change the far end to speech, whose power lies at low
    frequencies: why does it learn so unevenly, and why can a short filter beat the theory?

    Then let both talk at once, and listen with each detector. *Geigel's* stops the learning when the microphone is
    louder than half the far end's recent peak. *Two filters* runs a fast one beside the slow one. If the error grows
    and the fast filter does no better, someone talks. If it does better, its weights are copied, which also speeds up
    the start.
    """)


@app.cell
def _():
    length = mo.ui.slider(steps=[64, 128, 256, 384, 512, 768, 1024], value=512, label="Taps", show_value=True)
    step = mo.ui.slider(steps=[0.02, 0.05, 0.1, 0.2, 0.5, 1, 1.5], value=0.2, label="Step", show_value=True)
    far_end = mo.ui.dropdown(["white noise", "speech"], value="white noise", label="Far end", allow_select_none=False)
    double_talk = mo.ui.checkbox(value=False, label="Double talk")
    detector = mo.ui.dropdown(
        ["none", "Geigel", "two filters"], value="none", label="Detector", allow_select_none=False
    )
    mo.hstack([length, step, far_end, double_talk, detector], justify="start", wrap=True, gap=1.5)
    return detector, double_talk, far_end, length, step


@app.cell
def _(detector, double_talk, far_end, length, step):
    show_echo(length.value, step.value, far_end.value, double_talk.value, detector.value)


@app.function
def show_noise(quality_db: float) -> object:
    source, own = np.random.default_rng(1).normal(size=(2, len(SPEECH)))
    noise = ls.FIR([0.1, 0.15, -0.08, 0.05])(source)
    primary = 0.3 * SPEECH + noise

    def output_at(quality_db: float) -> np.ndarray:
        reference = source + own * 10 ** (-quality_db / 20)
        return ls.AdaptiveFilter(4, ls.RLS(forgetting=1))(reference, primary)[1]

    def reduction_db(output: np.ndarray) -> float:
        return 10 * np.log10(np.var(noise[RATE_HZ:]) / np.var((output - 0.3 * SPEECH)[RATE_HZ:]))

    output = output_at(quality_db)
    figure, (wave, reduction) = kit.panels(
        ("Before and after", "time (s)", "amplitude"), ("Noise removed", "reference's quality (dB)", "dB")
    )
    time = np.arange(len(SPEECH)) / RATE_HZ
    wave.plot(time[::4], primary[::4], color="#bbbbbb", linewidth=0.4, label="first microphone")
    wave.plot(time[::4], output[::4], linewidth=0.4, label="output")
    wave.legend(loc="upper right", fontsize=8)
    levels = np.arange(-10, 31, 5)
    reduction.plot(
        levels, [reduction_db(output_at(float(level))) for level in levels], "o", markersize=4, label="measured"
    )
    reduction.plot(levels, 10 * np.log10(1 + 10 ** (levels / 10)), "k--", linewidth=1, label="theory")
    reduction.axvline(quality_db, color="#dddddd", zorder=0)
    theory = 10 * np.log10(1 + 10 ** (quality_db / 10))
    table = [["", "Theory", "Measured"], ["Noise removed (dB)", f"{theory:.1f}", f"{reduction_db(output):.1f}"]]
    return kit.show(
        figure, table, kit.player("First microphone", primary / 2, RATE_HZ), kit.player("Output", output / 2, RATE_HZ)
    )


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Noise, and a second microphone

    The second microphone has some noise of its own. Its *quality* $q$ is the shared noise over that. Only the shared
    part can be removed, so the noise falls by $1 + q$ at best. At which quality do the words come out?
    """)


@app.cell
def _():
    quality_db = mo.ui.slider(-10, 30, 1, value=10, label="Reference's quality (dB)", show_value=True)
    mo.hstack([quality_db], justify="start", wrap=True, gap=1.5)
    return (quality_db,)


@app.cell
def _(quality_db):
    show_noise(quality_db.value)


@app.function
def show_live(card: str, job: str, start: bool) -> object:
    if not start:
        return kit.show("Nothing is played until you start it. The first start compiles for about 20 s.")
    canceller = ls.EchoCanceller() if job == "echo" else ls.NoiseCanceller()
    try:
        result: Any = ls.cancel_live(canceller, ls.SoundCard() if card == "sound card" else ls.SimulatedCard(), 8)
    except ls.LinksimError as error:
        return kit.show(f"That did not work: {error}")
    players = [kit.player(name, samples, result.run.sample_rate_hz) for name, samples in result.run.tracks.items()]
    table = [["The run", ""], *(line.split("  ", 1) for line in str(result).splitlines())]
    return kit.show(table, *result.notes, *players, result.plot())


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## In your own room

    With the sound card, this plays a voice or a noise for 8 s and cancels it in the microphone. Turn the volume down
    first, and use the loudspeaker, not headphones. Talk over it, or move the computer, and see what the canceller
    decides.

    For echo, this is the library's full canceller. A suppressor after the filter removes the echo that is left, and
    fills the gap with comfort noise. So its ERLE reaches the floor that the room's noise sets.
    """)


@app.cell
def _():
    card = mo.ui.dropdown(
        ["simulated room", "sound card"], value="simulated room", label="Where", allow_select_none=False
    )
    job = mo.ui.dropdown(["echo", "noise"], value="echo", label="Cancel", allow_select_none=False)
    start = mo.ui.run_button(label="Start")
    mo.hstack([card, job, start], justify="start", wrap=True, gap=1.5)
    return card, job, start


@app.cell
def _(card, job, start):
    show_live(card.value, job.value, start.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. ERLE

    Only the far end talks. Return the ERLE in decibels.
    """)


@app.cell
def _():
    erle_db = kit.editor("""
    def erle_db(microphone, output):
        # Both are arrays.
        return ...
    """)
    erle_db
    return (erle_db,)


@app.cell
def _(erle_db):
    kit.check(erle_db)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. One step of normalised LMS

    Return the new weights. The signals are real, and the far end may be silent.
    """)


@app.cell
def _():
    nlms_update = kit.editor("""
    def nlms_update(weights, inputs, desired, step):
        # inputs holds the far end's last samples; desired is the microphone's.
        return ...
    """)
    nlms_update
    return (nlms_update,)


@app.cell
def _(nlms_update):
    kit.check(nlms_update)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. Geigel's detector

    An echo is at most `ratio` times the far end's recent peak. Return whether the microphone is louder than that.
    """)


@app.cell
def _():
    is_double_talk = kit.editor("""
    def is_double_talk(microphone, far, ratio):
        # microphone is one sample, and far an array of the last ones.
        return ...
    """)
    is_double_talk
    return (is_double_talk,)


@app.cell
def _(is_double_talk):
    kit.check(is_double_talk)


if __name__ == "__main__":
    app.run()
