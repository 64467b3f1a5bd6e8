import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Modulation and noise")

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import stats

    import linksim as ls
    from linksim.labs import kit

    MODULATORS = {"BPSK": ls.PSK(2), "QPSK": ls.PSK(4), "8-PSK": ls.PSK(8), "16-QAM": ls.QAM(16), "64-QAM": ls.QAM(64)}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 1: Modulation and noise

    **Aims.** After this lab you can read a constellation, predict its bit error rate from $E_b/N_0$, and say how many
    bits a measurement of that rate needs.

    **Theory.** A modulator turns $k$ bits into one of $M = 2^k$ points $s$, of mean energy $E_s = k E_b$. The receiver
    gets $r = s + n$, where the real and the imaginary part of the noise are Gaussian with variance $N_0/2$ each, and
    decides for the nearest point. It errs when the noise carries $r$ more than half the distance $d$ to a neighbour,
    which happens with probability $Q(d / \sqrt{2 N_0})$; $Q$ is the tail of the standard Gaussian. For BPSK,

    $$P_b = Q\left(\sqrt{2 E_b / N_0}\right).$$

    With more points at the same energy, $d$ shrinks. Gray labels let neighbours differ in one bit, so that a wrong
    symbol costs one bit, not several.
    """)


@app.cell
def _():
    kit.show(ls.Link(ls.QAM(16), ls.AWGN(), {"bits": None}))


@app.function
def show_noise(modulation: str, ebn0_db: float) -> object:
    modulator = MODULATORS[modulation]
    points, size = modulator.points, modulator.bits_per_symbol
    bits = ls.RandomBits(seed=1)(240_000)
    sent = modulator.run(bits).astype(complex)
    received = ls.AWGN(ebn0_db, seed=2)(sent, bits_per_sample=size)
    wrong_bits = ls.Demapper()(received, constellation=modulator) != bits
    wrong = wrong_bits.reshape(-1, size).any(axis=1)

    figure, (plane, density) = kit.panels(
        ("The first 2000 received symbols", "in-phase", "quadrature"), ("The in-phase part", "value", "density")
    )
    first, bad = received[:2000], wrong[:2000]
    plane.plot(first[~bad].real, first[~bad].imag, ".", markersize=2, label="right")
    plane.plot(first[bad].real, first[bad].imag, ".", markersize=4, label="wrong")
    plane.plot(points.real, points.imag, "k+", label="sent")
    plane.set(xlim=(-2.9, 2.9), ylim=(-1.8, 1.8))
    plane.legend(loc="upper right", fontsize=8)
    deviation = np.sqrt(10 ** (-ebn0_db / 10) / size / 2)
    values = np.linspace(-2.2, 2.2, 401)
    density.stairs(*np.histogram(received.real, values[::2], density=True), fill=True, alpha=0.6, label="measured")
    density.plot(values, stats.norm.pdf(values[:, None], points.real, deviation).mean(axis=1), "k--", label="theory")
    density.margins(y=0.3)
    table = [
        ["", "Theory", "Measured", "Errors counted"],
        ["Symbol error rate", f"{ls.theory_ser(modulator, ebn0_db):.2e}", f"{wrong.mean():.2e}", wrong.sum()],
        ["Bit error rate", f"{ls.theory_ber(modulator, ebn0_db):.2e}", f"{wrong_bits.mean():.2e}", wrong_bits.sum()],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Clouds of noise

    Find the $E_b/N_0$ at which each modulation has a bit error rate of $10^{-3}$. Why do BPSK and QPSK need the same?
    """)


@app.cell
def _():
    modulation = mo.ui.dropdown(
        ["BPSK", "QPSK", "8-PSK", "16-QAM", "64-QAM"], value="16-QAM", label="Modulation", allow_select_none=False
    )
    ebn0_db = mo.ui.slider(0, 24, 0.5, value=8, label="Eb/N0 (dB)", show_value=True)
    mo.hstack([modulation, ebn0_db], justify="start", wrap=True, gap=1.5)
    return ebn0_db, modulation


@app.cell
def _(ebn0_db, modulation):
    show_noise(modulation.value, ebn0_db.value)


@app.function
def show_curves(modulation: str, bits: int) -> object:
    gray = MODULATORS[modulation]
    order = np.argsort(np.angle(gray.points)) if "PSK" in modulation else np.argsort(gray.points.round(6))
    modulators = {"Gray labels": gray, "Labels that count up": ls.Constellation(gray.points[order])}
    figure, axes = kit.panels(*[(title, "", "") for title in modulators])
    table = [["At 4 dB", "Theory", "Measured", "95% interval"]]
    for ax, (title, modulator) in zip(axes, modulators.items(), strict=True):
        link = ls.Link(modulator, ls.AWGN(), {"measured": None}, bits=120)
        results = ls.sweep(link, ebn0_db=range(0, 17, 2), stop={"max_bits": bits}, name=title, progress=False)
        results.plot(ax=ax)
        ax.set_ylim(1e-6, 1)
        ax.get_legend().set_loc("lower left")
        row = results.rows[2]
        interval = f"{row['ber_low']:.4f} to {row['ber_high']:.4f}"
        table.append([title, f"{row['ber_theory']:.4f}", f"{row['ber']:.4f}", interval])
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Curves, and how far to trust them

    A rate that rests on $n$ errors is uncertain by about $2/\sqrt{n}$ of itself. How many bits would you need to know a
    rate of $10^{-6}$ within 10%? What does a point with no errors prove? And what do Gray labels gain?
    """)


@app.cell
def _():
    curve_modulation = mo.ui.dropdown(
        ["QPSK", "8-PSK", "16-QAM", "64-QAM"], value="16-QAM", label="Modulation", allow_select_none=False
    )
    bits = mo.ui.slider(
        steps=[1200, 3600, 12000, 36000, 120000, 360000], value=12000, label="Bits at each point", show_value=True
    )
    mo.hstack([curve_modulation, bits], justify="start", wrap=True, gap=1.5)
    return bits, curve_modulation


@app.cell
def _(bits, curve_modulation):
    show_curves(curve_modulation.value, bits.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. The noise level

    Symbols have a mean energy of 1. Return $N_0$, the variance of the complex noise.
    """)


@app.cell
def _():
    noise_variance = kit.editor("""
    def noise_variance(ebn0_db, bits_per_symbol):
        # Both are numbers.
        return ...
    """)
    noise_variance
    return (noise_variance,)


@app.cell
def _(noise_variance):
    kit.check(noise_variance)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. A decision

    Return the index of the point that lies nearest to the sample.
    """)


@app.cell
def _():
    decide = kit.editor("""
    def decide(sample, points):
        # sample is a number and points an array; both may be complex.
        return ...
    """)
    decide
    return (decide,)


@app.cell
def _(decide):
    kit.check(decide)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. The theory

    Return the bit error rate of BPSK. Python has no $Q$, but $Q(x) = \frac{1}{2}\,\mathrm{erfc}(x/\sqrt{2})$.
    """)


@app.cell
def _():
    bpsk_ber = kit.editor("""
    def bpsk_ber(ebn0_db):
        from math import erfc

        # ebn0_db is a number.
        return ...
    """)
    bpsk_ber
    return (bpsk_ber,)


@app.cell
def _(bpsk_ber):
    kit.check(bpsk_ber)


if __name__ == "__main__":
    app.run()
