import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="LMS against RLS")

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import linalg, signal

    import linksim as ls
    from linksim.labs import kit


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 3: LMS against RLS

    **Aims.** After this lab you can choose a step or a forgetting factor, predict how fast and how well a filter will
    learn, and say when RLS is worth its cost.

    **Theory.** A filter $y = w^T x$ with $N$ taps should give $d$; the signals are real here. Its mean square error is
    a bowl over the weights, whose bottom $J_\text{min}$ lies at Wiener's solution $R w = p$, with $R = E[x x^T]$ and
    $p = E[x d]$. With the error $e = d - y$, a *step* $\mu$ and a *forgetting factor* $\lambda$,

    $$\text{LMS:}\quad w \leftarrow w + \mu\, e\, x$$

    $$\text{RLS:}\quad k = \frac{P x}{\lambda + x^T P x}, \qquad w \leftarrow w + e\, k, \qquad
    P \leftarrow \frac{P - k\, x^T P}{\lambda}.$$

    LMS walks down the slope. Along an eigenvector of $R$ with eigenvalue $r$, its distance from the bottom shrinks by
    $1 - \mu r$ at each step. It needs $\mu < 2 / \operatorname{tr} R$ at least, and the smallest eigenvalue sets the
    pace, so their *spread* makes LMS slow. RLS keeps $P$, about $(1 - \lambda) R^{-1}$, which makes the bowl round, and
    needs about $2 N$ steps. Each costs $N^2$ operations, against $N$. Both go on jittering, which adds a share of
    $J_\text{min}$, the *misadjustment*: about $\mu \operatorname{tr} R / 2$ for LMS, and $N (1 - \lambda) / 2$ for RLS.
    """)


@app.cell
def _():
    kit.show(
        ls.Link(
            ls.PSK(2),
            ls.FIR([0.3, 1, 0.3]) >> ls.AWGN(),
            {"LMS": ls.Linear(11, ls.LMS(0.03)), "RLS": ls.Linear(11, ls.RLS(0.99))},
            training=1000,
        )
    )


@app.function
def show_bowl(correlation: float, step: float) -> object:
    best, start, count = np.array([1.0, -0.5]), np.array([-1.5, -1.0]), 200
    matrix = linalg.toeplitz([1, correlation])
    rng = np.random.default_rng(3)
    inputs = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(100, count + 100)))
    desired = signal.lfilter(best, 1, inputs) + 0.1 * rng.normal(size=inputs.shape)
    figure, (bowl, distance) = kit.panels(
        ("One run over the error's contours", "first weight", "second weight"),
        ("Distance from the bottom, in 100 runs", "sample", "mean square distance (dB)"),
    )
    grid = np.stack(np.meshgrid(np.linspace(-2.2, 3, 80), np.linspace(-2, 1.3, 80)))
    offsets = grid - best[:, None, None]
    errors = np.einsum("iab,ij,jab->ab", offsets, matrix, offsets)
    bowl.contour(*grid, errors, [0.03, 0.2, 0.6, 1.5, 3, 6, 10, 16], colors="#cccccc", linewidths=0.8)
    for name, rule in {"LMS": ls.LMS(step), "RLS": ls.RLS(1.0)}.items():
        learner = ls.AdaptiveFilter(2, rule, initial_weights=start).freeze()
        learner(inputs[:, :100], desired[:, :100])  # This fills its delay line.
        learner.freeze(False)
        history = [np.array(learner.weights)]
        for time in range(100, 100 + count):
            learner(inputs[:, time : time + 1], desired[:, time : time + 1])
            history.append(np.array(learner.weights))
        bowl.plot(*np.array(history)[:, 0].T, ".-", markersize=3, linewidth=0.8, label=name)
        distance.plot(10 * np.log10(np.sum((history - best) ** 2, axis=2).mean(axis=1)), label=name)
    shrink = np.eye(2) - step * matrix
    mean = np.array([np.linalg.matrix_power(shrink, time) @ (start - best) for time in range(count + 1)])
    bowl.plot(*(best + mean).T, "k--", linewidth=1, label="LMS on average, in theory")
    distance.plot(
        10 * np.log10(np.sum(mean**2, axis=1) + 1e-9), "k--", linewidth=1, label="LMS without jitter, in theory"
    )
    bowl.set(xlim=(-2.2, 3), ylim=(-2, 1.3))
    distance.set_ylim(-45, 12)
    low, high = np.linalg.eigvalsh(np.cov(inputs[:, 51:].ravel(), inputs[:, 50:-1].ravel()))
    spread = (1 + correlation) / (1 - correlation)
    return kit.show(figure, [["", "Theory", "Measured"], ["Eigenvalue spread", f"{spread:.1f}", f"{high / low:.1f}"]])


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Two weights in a bowl

    A filter of two taps learns an unknown system. Raise the correlation between neighbouring input samples: what
    happens to the bowl, and to each rule's way down? Can a larger step make up for it?
    """)


@app.cell
def _():
    correlation = mo.ui.slider(0, 0.95, 0.05, value=0.7, label="Correlation of the input", show_value=True)
    bowl_step = mo.ui.slider(0.01, 0.25, 0.01, value=0.03, label="LMS step", show_value=True)
    mo.hstack([correlation, bowl_step], justify="start", wrap=True, gap=1.5)
    return bowl_step, correlation


@app.cell
def _(bowl_step, correlation):
    show_bowl(correlation.value, bowl_step.value)


@app.function
def show_learning(side: float, step: float, forgetting: float, snr_db: float) -> object:
    length, delay, runs, count = 11, 6, 200, 1500
    taps = np.array([side, 1, side]) / np.linalg.norm([side, 1, side])
    variance = 10 ** (-snr_db / 10)
    symbols = ls.PSK(2)(ls.RandomBits(seed=1)(runs * count)).reshape(runs, count)
    received = (ls.FIR(taps) >> ls.AWGN(variance=variance, seed=2))(symbols)
    desired = ls.Delay(delay)(symbols)

    channel = linalg.convolution_matrix(taps, length).T
    matrix = channel @ channel.T + variance * np.eye(length)
    wiener = np.linalg.solve(matrix, channel[:, delay])
    floor = 1 - channel[:, delay] @ wiener
    values, vectors = np.linalg.eigh(matrix)
    modes, predicted = (vectors.T @ wiener) ** 2, []
    for _ in range(count - delay):  # Each mode decays at its own rate, and is driven by the gradient noise.
        predicted.append(min(floor + values @ modes, 1e6))
        modes = (1 - 2 * step * values) * modes + step**2 * values * predicted[-1]

    figure, (learning, weights) = kit.panels(
        ("Learning curves, over 200 runs", "symbol", "mean square error (dB)"),
        ("Weights after one run", "tap", "weight"),
    )
    table = [["", "Final error in theory (dB)", "Measured (dB)", "Symbols to come within 3 dB of the floor"]]
    rls_error = floor * (1 + length * (1 - forgetting) / (1 + forgetting))
    rules = [
        ("LMS", ls.LMS(step), np.mean(predicted[-300:]), "#0072b2"),
        ("RLS", ls.RLS(forgetting), rls_error, "#d55e00"),
    ]
    for name, rule, theory, color in rules:
        equalizer = ls.AdaptiveFilter(length, rule)
        try:
            curve = np.mean(equalizer(received, desired)[1][:, delay:] ** 2, axis=0)
        except ls.DivergenceError:
            table.append([name, "diverges" if theory > 1 else f"{10 * np.log10(theory):.1f}", "diverges", "never"])
            continue
        learning.plot(10 * np.log10(curve), color=color, linewidth=0.7, label=name)
        weights.plot(equalizer.weights[0], "o", color=color, fillstyle="none", label=name)
        close = np.flatnonzero(np.convolve(curve, np.ones(10) / 10, "valid") < 2 * floor)
        final = (f"{10 * np.log10(error):.1f}" if error < 1 else "diverges" for error in (theory, curve[-300:].mean()))
        table.append([name, *final, close[0] + 5 if close.size else f"more than {count}"])
    learning.plot(10 * np.log10(predicted), "k--", linewidth=1, label="LMS in theory")
    learning.axhline(10 * np.log10(floor), color="black", linestyle=":", label="Wiener floor")
    learning.set_ylim(10 * np.log10(floor) - 3, 5)
    weights.plot(wiener, "k+", label="Wiener")
    weights.set_ylim(1.4 * wiener.min() - 0.2, 1.4 * wiener.max())
    return kit.show(figure, table, f"The eigenvalue spread is {values[-1] / values[0]:.1f}.")


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Training an equalizer

    Eleven taps learn to undo a channel with a side tap on each side of the main one. Find the step at which LMS is
    fastest, and the one at which it diverges. Then raise the side taps: which rule notices? What does forgetting cost
    on a fixed channel?

    The theory takes each $x$ as independent of the last, but a delay line keeps ten of its eleven samples. So it holds
    only for slow learning: from which step, and which forgetting factor, is it too hopeful?
    """)


@app.cell
def _():
    side = mo.ui.slider(0, 0.45, 0.05, value=0.3, label="Side taps", show_value=True)
    step = mo.ui.slider(
        steps=[0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.16, 0.2],
        value=0.03,
        label="LMS step",
        show_value=True,
    )
    forgetting = mo.ui.slider(
        steps=[0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 1], value=0.99, label="RLS forgetting", show_value=True
    )
    snr_db = mo.ui.slider(10, 40, 1, value=30, label="SNR (dB)", show_value=True)
    mo.hstack([side, step, forgetting, snr_db], justify="start", wrap=True, gap=1.5)
    return forgetting, side, snr_db, step


@app.cell
def _(forgetting, side, snr_db, step):
    show_learning(side.value, step.value, forgetting.value, snr_db.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. One step of LMS

    Return the new weights. The output is $y = \sum_k w_k x_k$, and the signals may be complex. The rule is then
    $w \leftarrow w + \mu\, e\, x^*$.
    """)


@app.cell
def _():
    lms_update = kit.editor("""
    def lms_update(weights, inputs, desired, step):
        # weights and inputs are arrays; desired and step are numbers.
        return ...
    """)
    lms_update
    return (lms_update,)


@app.cell
def _(lms_update):
    kit.check(lms_update)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. The bottom of the bowl

    Return Wiener's weights.
    """)


@app.cell
def _():
    wiener_weights = kit.editor("""
    def wiener_weights(correlation, cross_correlation):
        # correlation is the matrix R, and cross_correlation the vector p.
        return ...
    """)
    wiener_weights
    return (wiener_weights,)


@app.cell
def _(wiener_weights):
    kit.check(wiener_weights)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. The gain of RLS

    Return the vector by which RLS multiplies the error. The signals are real.
    """)


@app.cell
def _():
    rls_gain = kit.editor("""
    def rls_gain(inverse, inputs, forgetting):
        # inverse is the matrix P. In NumPy, @ multiplies matrices and vectors.
        return ...
    """)
    rls_gain
    return (rls_gain,)


@app.cell
def _(rls_gain):
    kit.check(rls_gain)


if __name__ == "__main__":
    app.run()
