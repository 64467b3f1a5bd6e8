import marimo

__generated_with = "0.26.1"
app = marimo.App(
    width="medium",
    app_title="Fading, tracking and change detection",
)

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import signal, special

    import linksim as ls
    from linksim.labs import kit

    SYMBOL_RATE_HZ = 25_000
    CARRIER_HZ = 900e6


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 6: Fading, tracking and change detection

    **Aims.** After this lab you can relate speed to the pace of fading, tune a tracker between lag and noise, and set a
    change detector's threshold from the false alarms that you can tolerate.

    **Theory.** A moving receiver hears many reflections, each with a Doppler shift of up to $f_D = f_c\, v / c$. They
    add to a complex Gaussian gain $h(t)$, whose magnitude has Rayleigh's distribution and whose autocorrelation is
    $J_0(2 \pi f_D \tau)$. Most errors fall in the deep fades, so the error rate falls only as $1 / (4 E_b/N_0)$.

    The receiver must follow $h$. From known symbols, LMS does so by
    $\hat h \leftarrow \hat h + \mu\,(r - \hat h s)\,s^*$. A small step lags behind, and a large one lets noise in. A
    sudden change calls for a detector instead: CUSUM sums the residual $z$, less a drift $\nu$, and gives an alarm when
    the sum passes a threshold:

    $$g \leftarrow \max(g + z - \nu,\ 0).$$
    """)


@app.cell
def _():
    kit.show(
        ls.Link(ls.PSK(4), ls.Fading(doppler=0.002) >> ls.AWGN(), {"bits": ls.MMSE(1, tracker="lms")}, training=50)
    )


@app.function
def show_fading(speed_kmh: float, ebn0_db: float) -> object:
    doppler_hz = speed_kmh / 3.6 / 299_792_458 * CARRIER_HZ
    fading = ls.Fading(doppler_hz=doppler_hz, sample_rate_hz=SYMBOL_RATE_HZ, seed=1)
    gains = fading(np.ones((40, 5000), complex))  # 40 drives of 0.2 s.
    power = np.abs(gains) ** 2
    received = ls.AWGN(ebn0_db, seed=2)(gains, bits_per_sample=1)  # BPSK's +1, sent again and again.
    wrong = (received * gains.conj()).real < 0

    figure, (level, density, correlation) = kit.panels(
        ("One drive", "time (ms)", "gain (dB)"),
        ("The magnitude", "|h|", "density"),
        ("Autocorrelation", "lag (ms)", ""),
    )
    time = 1000 * np.arange(5000) / SYMBOL_RATE_HZ
    level.plot(time, 10 * np.log10(power[0]), linewidth=1)
    level.plot(time[wrong[0]], np.full(wrong[0].sum(), -38), "|", label="bit errors")
    level.set_ylim(-40, 18)
    edges = np.linspace(0, 3, 41)
    density.stairs(*np.histogram(np.abs(gains), edges, density=True), fill=True, alpha=0.6, label="measured")
    density.plot(edges, 2 * edges * np.exp(-(edges**2)), "k--", label="Rayleigh")
    products = signal.fftconvolve(gains, gains[:, ::-1].conj(), axes=1)[:, 4999:6000].real.mean(axis=0)
    correlation.plot(time[:1001], products / (5000 - np.arange(1001)) / power.mean(), label="measured")
    correlation.plot(time[:1001], special.j0(2 * np.pi * doppler_hz * time[:1001] / 1000), "k--", label="theory")
    faded = power < 0.1
    fades = np.mean(faded[:, 1:] & ~faded[:, :-1]) * SYMBOL_RATE_HZ
    still = ls.theory_ber(ls.PSK(2), ebn0_db)
    table = [
        [f"Doppler shift {doppler_hz:.0f} Hz", "Theory", "Measured"],
        ["Time spent 10 dB down", f"{1 - np.exp(-0.1):.1%}", f"{faded.mean():.1%}"],
        ["Such fades in a second", f"{np.sqrt(0.2 * np.pi) * doppler_hz * np.exp(-0.1):.1f}", f"{fades:.1f}"],
        ["Bit error rate of BPSK", f"{ls.theory_ber(ls.PSK(2), ebn0_db, k_factor=0):.1e}", f"{wrong.mean():.1e}"],
        ["The same without fading", f"{still:.1e}" if still > 1e-20 else "below 1e-20", ""],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## A drive at 900 MHz

    Which figures depend on the speed, and which do not? Why does the measurement stray from theory at walking pace?
    How many more decibels does it take to cut the errors tenfold?
    """)


@app.cell
def _():
    speed_kmh = mo.ui.slider(5, 200, 5, value=50, label="Speed (km/h)", show_value=True)
    ebn0_db = mo.ui.slider(0, 30, 1, value=10, label="Eb/N0 (dB)", show_value=True)
    mo.hstack([speed_kmh, ebn0_db], justify="start", wrap=True, gap=1.5)
    return ebn0_db, speed_kmh


@app.cell
def _(ebn0_db, speed_kmh):
    show_fading(speed_kmh.value, ebn0_db.value)


@app.function
def show_tracking(step: float, doppler: float, snr_db: float) -> object:
    variance = 10 ** (-snr_db / 10)
    symbols = ls.PSK(4)(ls.RandomBits(seed=1)(160_000)).reshape(20, 4000)
    gains = ls.Fading(doppler=doppler, seed=1)(np.ones_like(symbols))
    received = ls.AWGN(variance=variance, seed=2)(gains * symbols)

    def error_db(estimates: np.ndarray) -> float:
        return 10 * np.log10(np.mean(np.abs(estimates - gains)[:, 1000:] ** 2))

    def parts(step: float) -> tuple[float, float]:
        """The error from noise and from lag. Reflections come from all sides, each with its own shift."""
        turn = np.exp(2j * np.pi * doppler * np.cos(np.linspace(0, np.pi, 200)))
        return step * variance / (2 - step), np.mean(np.abs((turn - 1) / (turn - 1 + step)) ** 2)

    lms = ls.track_channel(received, symbols, 1, "lms", step=step)[:, 0]
    kalman = ls.track_channel(received, symbols, 1, "kalman", doppler=doppler, noise_variance=variance)[:, 0]
    figure, (course, errors) = kit.panels(
        ("The gain, and its estimates", "symbol", "real part"), ("The error of LMS", "step", "mean square error (dB)")
    )
    for name, values in {"LMS": lms, "Kalman": kalman}.items():
        course.plot(values[0, 1000:1600].real, linewidth=0.9, label=name)
    course.plot(gains[0, 1000:1600].real, "k--", linewidth=1, label="true")
    steps = np.geomspace(0.01, 1, 33)
    measured = [error_db(ls.track_channel(received, symbols, 1, "lms", step=each)[:, 0]) for each in steps[::4]]
    noise, lag = np.transpose([parts(each) for each in steps])
    errors.semilogx(steps[::4], measured, "o", markersize=4, label="measured")
    errors.plot(steps, 10 * np.log10(noise + lag), "k--", linewidth=1, label="theory")
    errors.plot(steps, 10 * np.log10([noise, lag]).T, ":", color="gray", label=["its parts: noise, lag", "_"])
    errors.axhline(error_db(kalman), color="#d55e00", linewidth=1, label="Kalman")
    errors.axvline(step, color="#dddddd", zorder=0)
    errors.set_ylim(-45, 3)
    table = [
        ["Error (dB)", "Theory", "Measured"],
        ["LMS", f"{10 * np.log10(sum(parts(step))):.1f}", f"{error_db(lms):.1f}"],
        ["Kalman filter, given the Doppler shift", "", f"{error_db(kalman):.1f}"],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Following the gain

    Find the best step. Which way does it move when the channel gets faster, and when the noise rises? The Kalman filter
    also follows the gain's slope: what does that bring?
    """)


@app.cell
def _():
    step = mo.ui.slider(
        steps=[0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1], value=0.05, label="LMS step", show_value=True
    )
    doppler = mo.ui.slider(
        steps=[0.0005, 0.001, 0.002, 0.005, 0.01], value=0.002, label="Doppler shift / symbol rate", show_value=True
    )
    snr_db = mo.ui.slider(0, 30, 1, value=15, label="SNR (dB)", show_value=True)
    mo.hstack([step, doppler, snr_db], justify="start", wrap=True, gap=1.5)
    return doppler, snr_db, step


@app.cell
def _(doppler, snr_db, step):
    show_tracking(step.value, doppler.value, snr_db.value)


@app.function
def show_detection(threshold: float, jump: float) -> object:
    noise = np.random.default_rng(1).normal(size=1_000_000)
    detector = ls.CUSUM(drift=0.5, threshold=threshold, sides="up")
    change = np.repeat([0, jump], [300, 100])
    alarms, total = detector(change + noise[:400])
    figure, (residual, summed) = kit.panels(
        ("The residual; the gain jumps at 300", "symbol", "in rms noise"), ("CUSUM", "symbol", "sum")
    )
    residual.plot(change + noise[:400], linewidth=0.6, label="measured")
    residual.plot(change, "k--", linewidth=1, label="its mean")
    summed.plot(total, linewidth=1)
    summed.plot(np.flatnonzero(alarms), np.full(np.count_nonzero(alarms), 1.15 * threshold), "v", label="alarm")
    summed.axhline(threshold, color="black", linestyle="--", linewidth=1, label="threshold")
    summed.axvline(300, color="#dddddd", zorder=0)
    summed.set_ylim(0, 1.6 * threshold)
    summed.legend(loc="upper left", fontsize=8)
    table: list[list[object]] = [["Mean number of symbols", "Theory", "Measured", "Alarms in a million symbols"]]
    for title, shift in (("Between false alarms", 0), ("From the jump to its alarm", jump)):
        count = int(detector.reset()(noise + shift)[0].sum())  # Each alarm starts the sum afresh.
        table.append([title, f"{detector.run_length(shift):.1f}", f"{len(noise) / max(count, 1):.1f}", count])
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Noticing a jump

    The gain has stood still, and then jumps, so the real part $z$ of the residual $(r - \hat h s)\,s^*$ gets a mean. It
    is scaled to an rms noise of 1, and the drift is 0.5. Raise the threshold: the time between false alarms grows
    exponentially, but how does the delay grow? Can CUSUM find a jump that you cannot see? What about one below the
    drift?
    """)


@app.cell
def _():
    threshold = mo.ui.slider(1, 8, 0.5, value=4, label="Threshold", show_value=True)
    jump = mo.ui.slider(0.25, 3, 0.25, value=1, label="Jump, in rms noise", show_value=True)
    mo.hstack([threshold, jump], justify="start", wrap=True, gap=1.5)
    return jump, threshold


@app.cell
def _(jump, threshold):
    show_detection(threshold.value, jump.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. The Doppler shift

    Return the largest Doppler shift, in hertz. Light travels at $c = 3 \cdot 10^8$ m/s.
    """)


@app.cell
def _():
    doppler_hz = kit.editor("""
    def doppler_hz(speed_kmh, carrier_hz):
        # Both are numbers.
        return ...
    """)
    doppler_hz
    return (doppler_hz,)


@app.cell
def _(doppler_hz):
    kit.check(doppler_hz)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. A tracker

    Return the gain's estimate after one step of LMS.
    """)


@app.cell
def _():
    track_gain = kit.editor("""
    def track_gain(gain, symbol, sample, step):
        # gain, symbol and sample are complex numbers.
        return ...
    """)
    track_gain
    return (track_gain,)


@app.cell
def _(track_gain):
    kit.check(track_gain)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. One step of CUSUM

    Return the new sum.
    """)


@app.cell
def _():
    cusum_step = kit.editor("""
    def cusum_step(total, residual, drift):
        # All are numbers.
        return ...
    """)
    cusum_step
    return (cusum_step,)


@app.cell
def _(cusum_step):
    kit.check(cusum_step)


if __name__ == "__main__":
    app.run()
