import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Pulses, eyes and interference")

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import signal, stats

    import linksim as ls
    from linksim.labs import kit

    SAMPLES = 16  # In each symbol.
    SYMBOLS = ls.PSK(2)(ls.PRBS(15)(40_000)[20_000:])


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 2: Pulses, eyes and interference

    **Aims.** After this lab you can choose a pulse for a given bandwidth, read timing margin and noise margin from an
    eye diagram, and open a closed eye with an equalizer.

    **Theory.** Each symbol is sent as a pulse. Let $h(t)$ be that pulse after the channel and the receiver's filters,
    and $h_k = h(kT)$ its samples. The receiver then gets

    $$y_n = h_0 s_n + \sum_{k \ne 0} h_k s_{n-k} + \text{noise},$$

    where the sum is the *intersymbol interference*. A raised cosine has $h_k = 0$ for all $k \ne 0$, and needs
    frequencies up to $(1 + \beta) / 2T$, where $\beta$ is its rolloff. Sender and receiver each apply its square root,
    which makes the receiver's filter the *matched filter*, the best against noise. An echo or a late sample brings the
    interference back. In the worst case all of it works against the symbol, which leaves an eye opening of
    $1 - \sum_{k \ne 0} |h_k| / |h_0|$.
    """)


@app.cell
def _():
    _channel = ls.FIR([1, 0.7]) >> ls.AWGN(25)
    kit.show(ls.PSK(2) >> ls.Pulse() >> _channel >> ls.MatchedFilter() >> ls.Downsample() >> ls.ZeroForcing(5))


@app.function
def show_pulses(rolloff: float) -> object:
    pulse = ls.Pulse("rrc", SAMPLES, rolloff)
    figure, (train, spectrum) = kit.panels(
        ("Six symbols after the matched filter", "time (symbols)", "amplitude"),
        ("The spectrum that is sent", "frequency / symbol rate", "power density (dB)"),
    )
    symbols = np.pad([1.0, 1, -1, 1, -1, -1], 3)
    each = (pulse >> ls.MatchedFilter()).run(np.diag(symbols))
    time = np.arange(each.shape[1]) / SAMPLES - 3
    train.plot(time, each.T, color="#56b4e9", linewidth=0.8)
    train.plot(time, each.sum(axis=0), label="their sum")
    train.plot(time[::SAMPLES], each.sum(axis=0)[::SAMPLES], "o", label="samples")
    train.set_ylim(-1.8, 1.8)

    waveform = pulse.run(SYMBOLS)
    frequencies, density = signal.welch(waveform, SAMPLES, nperseg=128 * SAMPLES, detrend=False)
    density *= SAMPLES / 2
    slope = np.clip((frequencies - (1 - rolloff) / 2) / rolloff, 0, 1)
    spectrum.plot(frequencies[1:], 10 * np.log10(density[1:]), label="measured")
    spectrum.plot(frequencies, 10 * np.log10(np.cos(np.pi * slope / 2) ** 2 + 1e-9), "k--", label="theory")
    spectrum.set(xlim=(0, 1.2), ylim=(-50, 5))
    table = [
        ["", "Theory", "Measured"],
        ["Band edge / symbol rate (30 dB down)", f"{(1 + rolloff) / 2:.2f}", f"{frequencies[density > 1e-3][-1]:.2f}"],
        ["Largest error of a sample", "0", f"{np.abs(each.sum(axis=0)[::SAMPLES] - symbols).max():.3f}"],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Pulses that overlap and do no harm

    Lower the rolloff. What do you gain in the spectrum, and what happens to the pulses' tails?
    """)


@app.cell
def _():
    rolloff = mo.ui.slider(0.1, 1, 0.05, value=0.35, label="Rolloff", show_value=True)
    mo.hstack([rolloff], justify="start", wrap=True, gap=1.5)
    return (rolloff,)


@app.cell
def _(rolloff):
    show_pulses(rolloff.value)


@app.function
def show_eye(rolloff: float, echo: float, late: float, length: int, ebn0_db: float) -> object:
    pulse = ls.Pulse("rrc", SAMPLES, rolloff).taps
    channel = np.array([1, echo]) / np.hypot(1, echo)
    weights = ls.ZeroForcing(length, decision_delay=0).tell(taps=[1, echo]).weights if length > 1 else [1]
    spaced = np.eye(SAMPLES)[0]  # The echo and the equalizer's taps are whole symbols apart.
    receiver = np.convolve(pulse[::-1], np.kron(weights, spaced))
    response = np.convolve(np.convolve(pulse, np.kron(channel, spaced)), receiver)
    peak, shift = len(pulse) - 1, round(late * SAMPLES)
    receiver, response = receiver / response[peak], response / response[peak]
    instant = peak + shift

    clean = signal.upfirdn(response, SYMBOLS, SAMPLES)
    deviation = np.sqrt(10 ** (-ebn0_db / 10) / 2)
    noisy = clean + signal.oaconvolve(np.random.default_rng(1).normal(0, deviation, len(clean)), receiver, "same")
    margins = clean[instant::SAMPLES][: len(SYMBOLS)] * SYMBOLS
    wrong = noisy[instant::SAMPLES][: len(SYMBOLS)] * SYMBOLS < 0

    figure, (ax,) = kit.panels(("One pulse, as the receiver sees it", "time (symbols)", "amplitude"))
    time = (np.arange(len(response)) - peak) / SAMPLES
    samples = response[instant % SAMPLES :: SAMPLES]
    ax.plot(time, response)
    ax.plot(time[instant % SAMPLES :: SAMPLES], samples, "o", label="samples")
    ax.set(xlim=(-4, 16), ylim=(-1, 1.2))
    ax.axhline(0, color="gray", linewidth=0.6)
    eye = ls.plot_eye(noisy[peak : peak + 200 * SAMPLES], SAMPLES)
    eye.set_size_inches(4.8, 3.3)
    eye.axes[0].set_position(ax.get_position())
    eye.axes[0].axvline(shift / SAMPLES, color="#d55e00")
    eye.axes[0].set_ylim(-2.5, 2.5)
    eye.axes[0].set_title("The eye, and where it is sampled", fontsize=9.5)

    main = response[instant]
    rate = stats.norm.sf(margins / (deviation * np.linalg.norm(receiver))).mean()
    table = [
        ["", "Theory", "Measured"],
        ["Eye opening without noise", f"{2 - np.abs(samples).sum() / main:.2f}", f"{margins.min() / main:.2f}"],
        ["Bit error rate", f"{rate:.1e}", f"{wrong.mean():.1e}" if wrong.any() else "no error in 20,000 bits"],
    ]
    return kit.show(figure, eye, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Open the eye

    An echo, one symbol late, has nearly closed the eye. Add equalizer taps and watch it open. Then set $E_b/N_0$ to 10
    dB: what does the equalizer do to the noise? Without the echo, which rolloff forgives late sampling best?
    """)


@app.cell
def _():
    length = mo.ui.slider(1, 15, 1, value=1, label="Equalizer taps", show_value=True)
    echo = mo.ui.slider(0, 0.9, 0.05, value=0.7, label="Echo", show_value=True)
    ebn0_db = mo.ui.slider(0, 40, 1, value=25, label="Eb/N0 (dB)", show_value=True)
    late = mo.ui.slider(-0.5, 0.5, 0.0625, value=0, label="Sampling late by (symbols)", show_value=True)
    eye_rolloff = mo.ui.slider(0.1, 1, 0.05, value=0.5, label="Rolloff", show_value=True)
    mo.hstack([length, echo, ebn0_db, late, eye_rolloff], justify="start", wrap=True, gap=1.5)
    return ebn0_db, echo, eye_rolloff, late, length


@app.cell
def _(ebn0_db, echo, eye_rolloff, late, length):
    show_eye(eye_rolloff.value, echo.value, late.value, length.value, ebn0_db.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. The raised cosine

    Return $h(t) = \dfrac{\sin \pi t}{\pi t} \cdot \dfrac{\cos \pi \beta t}{1 - (2 \beta t)^2}$, with $t$ in symbols. It
    must work at $t = 0$; you may neglect $2 \beta t = \pm 1$.
    """)


@app.cell
def _():
    raised_cosine = kit.editor("""
    def raised_cosine(time, rolloff):
        # Both are numbers.
        return ...
    """)
    raised_cosine
    return (raised_cosine,)


@app.cell
def _(raised_cosine):
    kit.check(raised_cosine)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. The matched filter

    Return the taps of the filter matched to a pulse $p$ of $N$ samples: $g_k = p^*_{N-1-k}$.
    """)


@app.cell
def _():
    matched_filter = kit.editor("""
    def matched_filter(pulse):
        # pulse is an array, and may be complex.
        return ...
    """)
    matched_filter
    return (matched_filter,)


@app.cell
def _(matched_filter):
    kit.check(matched_filter)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. The eye opening

    Return the worst-case opening of the theory above. The main sample is the one of largest magnitude.
    """)


@app.cell
def _():
    eye_opening = kit.editor("""
    def eye_opening(samples):
        # samples is the array of all h[k].
        return ...
    """)
    eye_opening
    return (eye_opening,)


@app.cell
def _(eye_opening):
    kit.check(eye_opening)


if __name__ == "__main__":
    app.run()
