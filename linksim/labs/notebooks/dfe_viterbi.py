import marimo

__generated_with = "0.26.1"
app = marimo.App(
    width="medium",
    app_title="Decision feedback and the Viterbi algorithm",
)

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import stats

    import linksim as ls
    from linksim.labs import kit

    RECEIVERS = {
        "linear": ls.MMSE(31),
        "DFE": ls.MMSEDFE(15, 2),
        "ideal DFE": ls.MMSEDFE(15, 2, feeds_back="sent"),
        "Viterbi": ls.MLSE(),
    }


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 4: Decision feedback and the Viterbi algorithm

    **Aims.** After this lab you can say why a linear equalizer fails on a channel with a spectral null, what wrong
    decisions cost a decision-feedback equalizer (DFE), and run the Viterbi algorithm by hand.

    **Theory.** The channel gives $r_n = \sum_k h_k s_{n-k} + \text{noise}$. A linear equalizer inverts $H(f)$, and
    raises the noise where $H$ is weak. A DFE subtracts the echoes of symbols that it has decided, which adds no noise,
    as long as the decisions are right. With $G(f) = 1 + 2\,|H(f)|^2 E_b/N_0$ for BPSK and taps of energy 1,
    those with the least mean square error (MMSE) reach

    $$\text{SNR}_\text{linear} = \frac{1}{\int G^{-1} df} - 1, \qquad
    \text{SNR}_\text{DFE} = e^{\int \ln G \, df} - 1,$$

    where $f$ runs from $-1/2$ to $1/2$. If what is left is Gaussian, the error rate is $Q(\sqrt{\text{SNR}})$.

    The Viterbi algorithm removes nothing: it finds the sequence that makes $\sum_n (r_n - \sum_k h_k s_{n-k})^2$ least.
    The channel's *state* is the symbols that still echo. Of all paths into a state only the best can be part of the
    winner, so one *survivor* is kept for each. No receiver beats the *matched-filter bound*, the error rate of one
    symbol sent alone.
    """)


@app.cell
def _():
    kit.show(
        ls.Link(
            ls.PSK(2),
            ls.FIR("proakis-b") >> ls.AWGN(),
            {name: RECEIVERS[name] for name in ("linear", "DFE", "Viterbi")},
        )
    )


@app.function
def show_receivers(side: float, ebn0_db: int) -> object:
    taps = np.array([side, 1, side]) / np.linalg.norm([side, 1, side])
    link = ls.Link(ls.PSK(2), ls.FIR(taps) >> ls.AWGN(), RECEIVERS)
    levels = np.arange(0, 15, 2)
    results = ls.sweep(link, ebn0_db=levels, seed=1, stop={"max_bits": 100_000}, workers=1, progress=False)

    frequencies = np.linspace(-0.5, 0.5, 500, endpoint=False)
    power = np.abs(np.polyval(taps, np.exp(2j * np.pi * frequencies))) ** 2
    gains = 1 + 2 * 10 ** (levels[:, None] / 10) * power  # For a real signal, the SNR is 2 Eb/N0.
    theory = {
        "linear": stats.norm.sf(np.sqrt(1 / np.mean(1 / gains, axis=1) - 1)),
        "ideal DFE": stats.norm.sf(np.sqrt(np.exp(np.log(gains).mean(axis=1)) - 1)),
        "Viterbi": ls.theory_ber(ls.PSK(2), levels),
    }
    figure, (channel, curves) = kit.panels(
        ("The channel", "frequency / symbol rate", "gain (dB)"),
        ("Measured, and theory dashed", "Eb/N0 (dB)", "bit error rate"),
    )
    channel.plot(frequencies, 10 * np.log10(power + 1e-9))
    channel.set_ylim(-30, 6)
    table, point = [[f"At {ebn0_db} dB", "Theory", "Measured", "95% interval", "Errors in 100,000 bits"]], ebn0_db // 2
    for name in RECEIVERS:
        rates, errors = results[name]["ber"], results[name]["bit_errors"]
        (line,) = curves.semilogy(levels[errors > 0], rates[errors > 0], "o-", markersize=4, linewidth=1, label=name)
        expected = "no closed form"
        if name in theory:
            curves.semilogy(levels, theory[name], "--", color=line.get_color(), linewidth=1)
            expected = "at least " * (name == "Viterbi") + f"{theory[name][point]:.1e}"
        interval = " to ".join(f"{results[name][end][point]:.1e}" for end in ("ber_low", "ber_high"))
        table.append([name, expected, f"{rates[point]:.1e}", interval, errors[point]])
    curves.axvline(ebn0_db, color="#dddddd", zorder=0)
    curves.set_ylim(1e-5, 0.5)
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Four receivers on one channel

    Raise the side taps until the channel has a null. Which receiver suffers most? The ideal DFE is given the symbols
    that were sent; the gap between it and the real one is *error propagation*. Up to which side taps does Viterbi
    stay near the matched-filter bound? Look at the interval before you trust a small gap.
    """)


@app.cell
def _():
    side = mo.ui.slider(0.05, 0.5, 0.05, value=0.4, label="Side taps", show_value=True)
    ebn0_db = mo.ui.slider(0, 14, 2, value=8, label="Eb/N0 of the table (dB)", show_value=True)
    mo.hstack([side, ebn0_db], justify="start", wrap=True, gap=1.5)
    return ebn0_db, side


@app.cell
def _(ebn0_db, side):
    show_receivers(side.value, ebn0_db.value)


@app.function
def show_trellis(steps: int, channel: str, deviation: float, seed: int) -> object:
    taps = np.array(channel.split(), float)
    rng = np.random.default_rng(seed)
    sent = rng.choice([1.0, -1.0], 10)
    clean = np.convolve(np.append(np.ones(len(taps) - 1), sent), taps, "valid")  # All earlier symbols are +1.
    received = (clean + deviation * rng.normal(size=len(sent))).round(2)
    table = [
        ["Symbol sent", *(f"{symbol:+.0f}" for symbol in sent)],
        ["Sample without noise", *(f"{sample + 1e-9:+.2f}" for sample in clean)],
        ["Sample received", *(f"{sample:+.2f}" for sample in received)],
    ]
    cost = f"The path that was really sent has the metric {np.sum((received - clean)[:steps] ** 2):.2f} so far."
    return kit.show(ls.plot_trellis(received, taps, ls.PSK(2), steps=steps), table, cost)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## The trellis, step by step

    Each branch costs the squared distance between the sample and what that branch would give without noise. Each circle
    holds the least total into its state, and beside the newest stand the sums that competed. Work out the next column
    by hand, then take a step. How far back do all survivors agree? Can you find noise for which the best path is wrong
    for a while, and then recovers?
    """)


@app.cell
def _():
    steps = mo.ui.slider(0, 10, 1, value=3, label="Step", show_value=True)
    channel = mo.ui.dropdown(
        ["1 0.5", "0.4 0.8 0.4", "1 0.6 0.4 0.2"], value="0.4 0.8 0.4", label="Taps", allow_select_none=False
    )
    deviation = mo.ui.slider(0, 1, 0.05, value=0.3, label="Noise (rms)", show_value=True)
    seed = mo.ui.slider(1, 20, 1, value=1, label="Other symbols and noise", show_value=True)
    mo.hstack([steps, channel, deviation, seed], justify="start", wrap=True, gap=1.5)
    return channel, deviation, seed, steps


@app.cell
def _(channel, deviation, seed, steps):
    show_trellis(steps.value, channel.value, deviation.value, seed.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. A decision with feedback

    Take the echoes of past decisions out of the sample, and return the BPSK decision, +1 or -1.
    """)


@app.cell
def _():
    dfe_decision = kit.editor("""
    def dfe_decision(sample, taps, past):
        # taps[0] is the main tap, and positive. past[0] is the newest decision.
        return ...
    """)
    dfe_decision
    return (dfe_decision,)


@app.cell
def _(dfe_decision):
    kit.check(dfe_decision)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. A branch metric

    Return the cost of the branch that has these symbols in the channel. The signals may be complex.
    """)


@app.cell
def _():
    branch_metric = kit.editor("""
    def branch_metric(sample, taps, symbols):
        # symbols[0] is the newest, and there is one for each tap.
        return ...
    """)
    branch_metric
    return (branch_metric,)


@app.cell
def _(branch_metric):
    kit.check(branch_metric)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. Add, compare, select

    Several paths enter one state. Return the survivor's new metric, and its index.
    """)


@app.cell
def _():
    add_compare_select = kit.editor("""
    def add_compare_select(path_metrics, branch_metrics):
        # Both are arrays, with one value for each path. Return two numbers.
        return ...
    """)
    add_compare_select
    return (add_compare_select,)


@app.cell
def _(add_compare_select):
    kit.check(add_compare_select)


if __name__ == "__main__":
    app.run()
