import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Blind equalization")

with app.setup:
    import marimo as mo
    import numpy as np

    import linksim as ls
    from linksim.labs import kit

    MODULATORS = {"QPSK": ls.PSK(4), "16-QAM": ls.QAM(16)}
    RULES = {"CMA": ls.CMA, "multimodulus": ls.Multimodulus, "decisions alone": ls.DecisionDirected}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 5: Blind equalization

    **Aims.** After this lab you can explain how an equalizer learns without training symbols, why it hands over to its
    own decisions, and what it can never find out.

    **Theory.** Interference mixes many symbols, so it makes the signal more Gaussian. A filter that makes it less so
    must be undoing the channel. The constant-modulus algorithm (CMA) minimises

    $$J = E\left[(|y|^2 - R)^2\right], \qquad R = \frac{E|s|^4}{E|s|^2},$$

    by LMS, with $e = y\,(R - |y|^2)$ in place of the error. The multimodulus algorithm does the same to the real and
    the imaginary part apart. For QPSK, $e$ vanishes once the channel is undone; for QAM it does not, so the weights go
    on jittering. Decisions give a quieter error, but only when most of them are right. No blind rule can know the
    delay, or which way up the constellation is: all of those give the same $J$.
    """)


@app.cell
def _():
    kit.show(ls.Link(ls.QAM(16), ls.FIR([0.2j, 1, 0.4, -0.2j]) >> ls.AWGN(), {"bits": ls.Linear(15, ls.CMA())}))


@app.function
def error_of(weights: np.ndarray, taps: np.ndarray, variance: float) -> float:
    """Interference and noise over the wanted symbol, in dB, whatever its delay and phase."""
    powers = np.abs(np.convolve(weights, taps)) ** 2
    return 10 * np.log10((powers.sum() + variance * np.sum(np.abs(weights) ** 2)) / powers.max() - 1)


@app.function
def show_learning(elapsed: int, modulation: str, rule: str, step: float, echo: float, handover: bool) -> object:
    modulator, variance, piece = MODULATORS[modulation], 0.002, 100
    taps = np.array([0.5j * echo, 1, 0.9 * echo, -0.4j * echo])
    taps *= np.exp(0.5j) / np.linalg.norm(taps)
    link = modulator >> ls.FIR(taps) >> ls.AWGN(variance=variance, seed=2)
    received = link(ls.RandomBits(seed=1)(10_000 * modulator.bits_per_symbol))
    settings = {} if rule == "decisions alone" else {"handover": handover}
    equalizer = ls.Linear(15, RULES[rule](step=step, **settings), normalize=False).tell(constellation=modulator)
    history, handed_over = [np.eye(15, dtype=complex)[7]], []
    try:
        for samples in received.reshape(-1, piece):
            equalizer(samples)
            history.append(np.array(equalizer.weights))
            handed_over.append(bool(settings and equalizer.handed_over))
    except ls.DivergenceError:
        return kit.show("The equalizer diverged. Take a smaller step.")
    weights = history[elapsed // piece]
    output = np.convolve(received[:4000], weights, "valid")
    wiener = ls.MMSE(15).tell(taps=taps, noise_variance=variance).weights

    figure, (before, after, learning) = kit.panels(
        ("Received", "in-phase", "quadrature"),
        (f"Equalized, after {elapsed} symbols", "in-phase", "quadrature"),
        ("Interference and noise", "symbols / 1000", "over the wanted symbol (dB)"),
    )
    for ax, samples in ((before, received), (after, output)):
        ax.plot(samples[:2000].real, samples[:2000].imag, ".", markersize=1.5)
        ax.plot(modulator.points.real, modulator.points.imag, "k+")
        ax.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8))
    errors = [error_of(entry, taps, variance) for entry in history]
    floor = error_of(wiener, taps, variance)
    learning.plot(np.arange(len(errors)) * piece / 1000, errors, label=rule)
    learning.plot(elapsed / 1000, errors[elapsed // piece], "o")
    learning.axhline(floor, color="black", linestyle="--", linewidth=1, label="Wiener floor")
    if any(handed_over):
        learning.axvline((np.argmax(handed_over) + 1) * piece / 1000, color="gray", linewidth=0.8, label="handover")
    learning.set_ylim(-30, 5)
    ideal, found = (np.mean(abs(each) ** 4) / np.mean(abs(each) ** 2) ** 2 for each in (modulator.points, output))
    table = [
        ["", "Theory, at best", "Measured now"],
        ["Interference and noise (dB)", f"{floor:.1f}", f"{errors[elapsed // piece]:.1f}"],
        ["Kurtosis, mean |y|⁴ over squared power (Gaussian: 2)", f"{ideal:.2f}", f"{found:.2f}"],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## From a cloud to a constellation

    Move through time and watch the points appear. Up to which echo do decisions alone succeed? Turn the handover off:
    how do the step and the modulation set the error that remains?
    """)


@app.cell
def _():
    elapsed = mo.ui.slider(0, 10000, 100, value=500, label="Symbols so far", show_value=True)
    modulation = mo.ui.dropdown(["QPSK", "16-QAM"], value="16-QAM", label="Modulation", allow_select_none=False)
    rule = mo.ui.dropdown(
        ["CMA", "multimodulus", "decisions alone"], value="CMA", label="Rule", allow_select_none=False
    )
    step = mo.ui.slider(steps=[0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01], value=0.002, label="Step", show_value=True)
    echo = mo.ui.slider(0, 0.7, 0.05, value=0.45, label="Echo", show_value=True)
    handover = mo.ui.checkbox(value=True, label="Hand over to decisions")
    mo.hstack([elapsed, modulation, rule, step, echo, handover], justify="start", wrap=True, gap=1.5)
    return echo, elapsed, handover, modulation, rule, step


@app.cell
def _(echo, elapsed, handover, modulation, rule, step):
    show_learning(elapsed.value, modulation.value, rule.value, step.value, echo.value, handover.value)


@app.function
def show_cost(modulation: str, second: float) -> object:
    modulator = MODULATORS[modulation]
    kurtosis = np.mean(np.abs(modulator.points) ** 4)  # Their mean energy is 1, so this is R too.

    def cost(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
        power = first**2 + second**2
        return kurtosis * (first**4 + second**4) + 4 * (first * second) ** 2 - 2 * kurtosis * power + kurtosis**2

    figure, (surface, cut) = kit.panels(
        ("The cost of y = a s[n] + b s[n - 1], in theory", "a", "b"), ("Along the red line", "a", "CMA's cost")
    )
    values = np.linspace(-1.4, 1.4, 113)
    levels = kurtosis**2 - kurtosis + np.array([0, 0.03, 0.1, 0.2, 0.35, 0.6, 1, 1.5, 3]) - 1e-9
    surface.contourf(values, values, cost(*np.meshgrid(values, values)), levels, cmap="Blues_r", extend="max")
    surface.axhline(second, color="#d55e00")
    symbols = modulator.run(ls.RandomBits(seed=1)(40_000))
    outputs = values[::4, None] * symbols[1:] + second * symbols[:-1]
    cut.plot(values[::4], np.mean((np.abs(outputs) ** 2 - kurtosis) ** 2, axis=1), "o", markersize=4, label="measured")
    cut.plot(values, cost(values, second), "k--", linewidth=1, label="theory")
    cut.set_ylim(0, 3)
    return kit.show(figure)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## The landscape that CMA walks

    Let channel and equalizer together leave two taps, $a$ and $b$. The dark valleys are where CMA can end. What does
    the output hold in each of the four? How deep are they for QPSK and for 16-QAM, and what lies between them?
    """)


@app.cell
def _():
    second = mo.ui.slider(-1.2, 1.2, 0.1, value=0.3, label="b", show_value=True)
    cost_modulation = mo.ui.dropdown(["QPSK", "16-QAM"], value="QPSK", label="Modulation", allow_select_none=False)
    mo.hstack([second, cost_modulation], justify="start", wrap=True, gap=1.5)
    return cost_modulation, second


@app.cell
def _(cost_modulation, second):
    show_cost(cost_modulation.value, second.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. The constant

    Return $R$ for a constellation whose points are equally likely.
    """)


@app.cell
def _():
    dispersion_constant = kit.editor("""
    def dispersion_constant(points):
        # points is an array of any scale, and may be complex.
        return ...
    """)
    dispersion_constant
    return (dispersion_constant,)


@app.cell
def _(dispersion_constant):
    kit.check(dispersion_constant)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. The blind error

    Return what CMA gives LMS in place of the error.
    """)


@app.cell
def _():
    cma_error = kit.editor("""
    def cma_error(output, constant):
        # output is y, a complex number, and constant is R.
        return ...
    """)
    cma_error
    return (cma_error,)


@app.cell
def _(cma_error):
    kit.check(cma_error)


if __name__ == "__main__":
    app.run()
