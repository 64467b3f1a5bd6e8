import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Diversity and several antennas")

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import stats

    import linksim as ls
    from linksim.labs import kit

    BITS = 40_000
    COUNTING: dict = {"stop": {"max_bits": BITS, "bit_errors": BITS}, "seed": 1, "workers": 1, "progress": False}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 10: Diversity and several antennas

    **Aims.** After this lab you can say why a second antenna helps more than twice the power, read the diversity order
    from a bit error rate (BER) curve, and weigh diversity against a higher data rate.

    **Theory.** Antenna $r$ receives $y_r = h_r s + w_r$, where $s$ is the symbol and $w_r$ is noise. In Rayleigh
    fading, most errors come in deep fades. If $|h_r|^2$ has the mean 1, it is below $x$ with the probability
    $1 - e^{-x}$, which is about $x$ for a deep fade. But $N_r$ independent antennas are seldom all weak at once.

    *Selection* uses the strongest antenna. *Maximal-ratio combining* (MRC) weighs all of them:

    $$\hat{s} = \frac{\sum_r h_r^* y_r}{\sum_r |h_r|^2}.$$

    That multiplies the signal-to-noise ratio (SNR) by the gain $\sum_r |h_r|^2$. With either combiner, the BER at a
    high SNR falls by $N_r$ decades for every 10 dB. That slope is the *diversity order*.

    *Alamouti's code* gets diversity from two transmit antennas. They send $(s_0, s_1)$, and then $(-s_1^*, s_0^*)$.

    With *spatial multiplexing*, $N_t$ antennas send different symbols $x$, and the receiver gets $y = H x + w$. If
    $\rho$ is the SNR at one receive antenna, the matrix $H$ has the *capacity*

    $$C = \log_2 \det \left( I + \frac{\rho}{N_t} H H^H \right)$$

    in bit/s/Hz. All receivers in this lab have perfect channel knowledge.
    """)


@app.cell
def _():
    kit.show(
        "Receive diversity:",
        ls.Link(ls.PSK(4), ls.Fading(receive_antennas=2) >> ls.AWGN(), ls.MRC()),
        "Spatial multiplexing:",
        ls.Link(ls.PSK(4) >> ls.SpatialMultiplexing(2), ls.Fading(receive_antennas=2) >> ls.AWGN(), ls.MIMODetector()),
    )


@app.function
def show_fades(antennas: int, correlation: float, depth_db: int) -> object:
    def gains(count: int, motion: dict) -> dict[str, np.ndarray]:
        fading = ls.Fading(receive_antennas=antennas, receive_correlation=correlation, seed=1, **motion)
        powers = np.abs(fading.true_taps(count).reshape(antennas, count)) ** 2
        return {"one antenna": powers[0], "selection": powers.max(axis=0), "MRC": powers.sum(axis=0)}

    def theory(level: np.ndarray) -> dict[str, np.ndarray]:
        alone = 1 - np.exp(-level)
        return {"one antenna": alone, "selection": alone**antennas, "MRC": stats.gamma.cdf(level, antennas)}

    figure, (trace, shares) = kit.panels(
        ("The gain over time", "time (Doppler periods)", "gain (dB)"),
        ("How often the gain is below a level", "level (dB)", "share of the time"),
    )
    for name, gain in gains(1000, {"doppler": 0.005}).items():
        trace.plot(0.005 * np.arange(len(gain)), 10 * np.log10(gain), linewidth=1, label=name)
    trace.axhline(-depth_db, color="#999999", linestyle=":")
    trace.set_ylim(-35, 12)

    levels_db = np.arange(-30, 11)
    levels, fade = 10 ** (levels_db / 10), 10 ** (-depth_db / 10)
    table = [[f"Time below -{depth_db} dB", "Theory, with no correlation", "Measured"]]
    for name, gain in gains(50_000, {"block_length": 1}).items():
        (line,) = shares.semilogy(levels_db, theory(levels)[name], "--", linewidth=1)
        shares.plot(levels_db[::2], (gain < levels[::2, None]).mean(axis=1), "o", markersize=4, color=line.get_color())
        table.append([name, f"{theory(np.array(fade))[name]:.1e}", f"{np.mean(gain < fade):.1e}"])
    shares.set(ylim=(1e-4, 1.5), yticks=10.0 ** np.arange(-4, 1))
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Deep fades

    On the right, the dots are measured, and the dashed lines are the theory for independent antennas. One antenna
    spends a tenth of the time below -10 dB. Predict that share for selection among three, and then try it.

    Antennas that stand close together fade alike. How large may the correlation of neighbours be before two antennas
    lose 3 dB, at a share of 1%?
    """)


@app.cell
def _():
    antennas = mo.ui.slider(1, 6, 1, value=2, label="Receive antennas", show_value=True)
    correlation = mo.ui.slider(0, 0.95, 0.05, value=0, label="Correlation", show_value=True)
    depth_db = mo.ui.slider(0, 25, 1, value=10, label="Depth of a fade (dB)", show_value=True)
    mo.hstack([antennas, correlation, depth_db], justify="start", wrap=True, gap=1.5)
    return antennas, correlation, depth_db


@app.cell
def _(antennas, correlation, depth_db):
    show_fades(antennas.value, correlation.value, depth_db.value)


@app.function
def show_curves(receive_antennas: int, ebn0_db: int) -> object:
    channel = ls.Fading(receive_antennas=receive_antennas, block_length=2) >> ls.AWGN()
    links = {
        "selection": ls.Link(ls.PSK(4), channel, ls.DiversityCombiner(method="selection")),
        "MRC": ls.Link(ls.PSK(4), channel, ls.MRC()),
        "Alamouti": ls.Link(ls.PSK(4) >> ls.Alamouti(), channel, ls.MRC()),
    }
    levels_db = np.arange(0, 16, 5)
    figure, (curves,) = kit.panels(("QPSK in Rayleigh fading", "Eb/N0 at one antenna (dB)", "BER"))
    table = [[f"BER at {ebn0_db} dB", "Theory", "Measured", "Errors"]]
    for name, link in links.items():
        rows = ls.sweep(link, ebn0_db=levels_db, **COUNTING).rows
        (line,) = curves.semilogy(levels_db, [row["ber_theory"] for row in rows], "--", linewidth=1)
        curves.plot(levels_db, [row["ber"] or np.nan for row in rows], "o", color=line.get_color(), label=name)
        (row,) = (row for row in rows if row["ebn0_db"] == ebn0_db)
        table.append([name, f"{row['ber_theory']:.1e}", f"{row['ber']:.1e}", row["bit_errors"]])
    curves.plot(levels_db, ls.theory_ber(ls.PSK(4), levels_db, k_factor=0), ":", color="#666666", label="one antenna")
    curves.set(ylim=(1e-6, 0.5), yticks=10.0 ** np.arange(-6, 0), xticks=levels_db)
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## The diversity order

    The dots are counted, and the lines are theory. A point with few errors scatters, and one with none has no dot.
    Alamouti's code has two transmit antennas, which share the power of one. Read each curve's slope at the right, in
    decades per 10 dB.

    Compare Alamouti's code with one receive antenna, and MRC with two. Why are the slopes equal, and why do the curves
    lie 3 dB apart? Does selection lose slope against MRC, or only decibels?
    """)


@app.cell
def _():
    receive_antennas = mo.ui.slider(1, 4, 1, value=2, label="Receive antennas", show_value=True)
    ebn0_db = mo.ui.slider(0, 15, 5, value=5, label="Eb/N0 for the table (dB)", show_value=True)
    mo.hstack([receive_antennas, ebn0_db], justify="start", wrap=True, gap=1.5)
    return ebn0_db, receive_antennas


@app.cell
def _(ebn0_db, receive_antennas):
    show_curves(receive_antennas.value, ebn0_db.value)


@app.function
def show_multiplexing(streams: int, spare_antennas: int) -> object:
    fading = ls.Fading(transmit_antennas=streams, receive_antennas=streams + spare_antennas, block_length=1)
    detectors = {
        method.upper(): ls.MIMODetector(method=method, max_log=method == "ml") for method in ("zf", "mmse", "sic", "ml")
    }
    link = ls.Link(ls.PSK(4) >> ls.SpatialMultiplexing(streams), fading >> ls.AWGN(), detectors, bits=240)
    levels_db = np.arange(0, 19, 6)
    stop = {"max_bits": 12_000, "bit_errors": 12_000}
    results = ls.sweep(link, esn0_db=levels_db, stop=stop, seed=1, workers=1, progress=False)
    figure, (errors, rates) = kit.panels(
        ("Four detectors", "SNR at one antenna (dB)", "BER"), ("Mean capacity", "SNR at one antenna (dB)", "bit/s/Hz")
    )
    for name in detectors:
        errors.semilogy(levels_db, [ber or np.nan for ber in results[name]["ber"]], "o-", markersize=4, label=name)
    errors.plot(levels_db, results["ZF"]["ber_theory"], "k--", linewidth=1, label="ZF, theory")
    errors.set(ylim=(1e-4, 0.5), yticks=10.0 ** np.arange(-4, 0))
    for name, channel in (("these antennas", fading), ("one at each end", ls.Fading())):
        rates.plot(levels_db, ls.capacity(channel, levels_db, frames=300).ergodic, label=name)
    rates.axhline(2 * streams, color="#999999", linestyle=":", label="what this link sends")
    rates.set_ylim(0, 22)
    return kit.show(figure)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Spatial multiplexing

    Each transmit antenna now sends its own stream of QPSK. The receiver has an antenna for each stream, and perhaps
    spare ones. Four detectors separate the streams.

    - *Zero forcing* (ZF) inverts $H$. That amplifies the noise if $H$ is nearly singular.
    - The *minimum mean square error* (MMSE) detector accepts some interference, and so has less noise.
    - *Successive interference cancellation* (SIC) detects the best stream, subtracts it, and repeats.
    - *Maximum likelihood* (ML) tries every vector of symbols.

    ZF has the diversity order $N_r - N_t + 1$, and ML has $N_r$. Which gains more from a spare antenna? How much
    capacity do 3 dB add, for each stream? Find the SNR at which the capacity equals what the link sends. A good code
    could work there with almost no errors. What is the BER without one?
    """)


@app.cell
def _():
    streams = mo.ui.slider(2, 3, 1, value=2, label="Streams", show_value=True)
    spare_antennas = mo.ui.slider(0, 2, 1, value=0, label="Spare receive antennas", show_value=True)
    mo.hstack([streams, spare_antennas], justify="start", wrap=True, gap=1.5)
    return spare_antennas, streams


@app.cell
def _(spare_antennas, streams):
    show_multiplexing(streams.value, spare_antennas.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. Maximal-ratio combining

    Return the estimate of the symbol. Without noise, it must equal the symbol.
    """)


@app.cell
def _():
    combine = kit.editor("""
    def combine(received, gains):
        # Both have one complex number for each antenna.
        return ...
    """)
    combine
    return (combine,)


@app.cell
def _(combine):
    kit.check(combine)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. Alamouti's combiner

    One antenna receives $y_0 = h_0 s_0 + h_1 s_1$, and then $y_1 = -h_0 s_1^* + h_1 s_0^*$. Return the estimate of
    $s_0$. Conjugate the second equation, and weigh the two so that $s_1$ cancels.
    """)


@app.cell
def _():
    alamouti_estimate = kit.editor("""
    def alamouti_estimate(received, gains):
        # received holds y0 and y1, and gains holds h0 and h1.
        return ...
    """)
    alamouti_estimate
    return (alamouti_estimate,)


@app.cell
def _(alamouti_estimate):
    kit.check(alamouti_estimate)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. The capacity of a matrix

    Return the capacity in bit/s/Hz.
    """)


@app.cell
def _():
    matrix_capacity = kit.editor("""
    def matrix_capacity(matrix, snr):
        # The matrix has a row for each receive antenna. snr is a ratio, not in decibels.
        return ...
    """)
    matrix_capacity
    return (matrix_capacity,)


@app.cell
def _(matrix_capacity):
    kit.check(matrix_capacity)


if __name__ == "__main__":
    app.run()
