import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="Open an eye on a backplane")

with app.setup:
    import marimo as mo
    import numpy as np
    from scipy import stats

    import linksim as ls
    from linksim.labs import kit

    RATE_HZ = 26.5625e9
    TARGET_BER = 1e-6
    QUIETLY: dict = {"seed": 1, "workers": 1, "progress": False}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 9: Open an eye on a backplane

    **Aims.** After this lab you can read a pulse response, share the work of opening an eye among three equalizers,
    and say why the bit error rate (BER) alone does not tell whether a code will cope.

    **Theory.** A backplane is a circuit board that joins plug-in cards. Here it carries PAM4, which has $L = 4$ levels,
    at 26.6 GBd. Its loss grows with frequency, so one pulse spreads over many symbols. The pulse's largest sample $h_0$
    is the *cursor*. The samples before it are *precursors*, and those after it *postcursors*. In the worst case they
    all push the same way, and leave an eye of height

    $$2 \left( \frac{h_0}{L - 1} - \sum_{k \ne 0} |h_k| \right).$$

    Three equalizers shrink that sum, and each has a price.

    - The transmitter's *feed-forward equalizer* (FFE) cancels a precursor. Its swing is limited, so the cursor shrinks.
    - The *continuous-time linear equalizer* (CTLE) weakens low frequencies. That shortens the tail, and costs signal.
    - The *decision-feedback equalizer* (DFE) subtracts postcursors. But one wrong decision can start a burst of errors.

    The Reed-Solomon code KP4 then removes most errors. A codeword has $n = 544$ symbols of 10 bits, and $t = 15$ wrong
    ones can be corrected. If each is wrong independently with probability $p$, the *codeword error ratio* is

    $$\text{CER} = \sum_{i = t + 1}^{n} \binom{n}{i} p^i (1 - p)^{n - i}.$$
    """)


@app.function
def transmitter(precursor: float) -> object:
    driver = ls.Pulse("rectangular", 8, symbol_rate_hz=RATE_HZ, amplitude_v=0.5)
    return ls.PAM(4) >> ls.FFE([precursor, 1 - abs(precursor)]) >> driver


@app.function
def receiver(ctle_db: float, dfe_taps: int, noise_mv: float) -> object:
    linear = ls.CTLE(dc_gain_db=ctle_db) >> ls.Butterworth() >> ls.AWGN(rms_v=noise_mv / 1000)
    return linear >> ls.MMSEDFE(forward=1, feedback=dfe_taps) if dfe_taps else linear


@app.cell
def _():
    kit.show(
        "The transmitter and the channel:",
        transmitter(precursor=-0.1) >> ls.Backplane(loss_db=16),
        "The receiver, with its noise:",
        receiver(ctle_db=-4, dfe_taps=2, noise_mv=4),
    )


@app.function
def show_pulse(board_loss_db: int, stub_mm: float) -> object:
    channel = ls.Backplane(loss_db=board_loss_db, stub_mm=stub_mm, symbol_rate_hz=RATE_HZ)
    cursors, times = channel.taps, np.arange(len(channel.taps)) - channel.delay
    frequencies_hz = np.linspace(0, RATE_HZ, 401)
    gains = np.abs(channel.frequency_response(frequencies_hz))
    figure, (loss, pulse) = kit.panels(
        ("The channel", "frequency (GHz)", "gain (dB)"),
        ("The response to a pulse of 1 V", "symbols after the cursor", "volts"),
    )
    loss.plot(frequencies_hz / 1e9, 20 * np.log10(gains))
    loss.axvline(RATE_HZ / 2e9, color="#999999", linestyle=":", label="Nyquist frequency")
    loss.set_ylim(-70, 2)
    pulse.stem(times[times < 15], cursors[times < 15], basefmt=" ")
    pulse.set(xlim=(-3.5, 14.5), ylim=(-0.1, 1))

    cursor = cursors[channel.delay]
    interference = np.abs(cursors).sum() - cursor
    table = [
        ["With levels of ±1 V", "Theory", "From the cursors"],
        ["Level after a long run (V)", f"{gains[0]:.2f}", f"{cursors.sum():.2f}"],
    ]
    for levels in (2, 4):
        height = 2 * (cursor / (levels - 1) - interference)
        table.append([f"Worst-case eye of PAM{levels} (V)", "", f"{height:.2f}" + " (closed)" * int(height <= 0)])
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Loss and the pulse response

    Loss is quoted at the Nyquist frequency, which is half the symbol rate. Vary it. At what loss does the eye of PAM4
    close, and at what loss that of PAM2? The cursors add up to the gain at 0 Hz, less a faint tail that is cut off. So
    what the cursor loses, its neighbours gain. A *stub* is the unused part of a hole through the board, and it
    resonates. What happens when its notch nears the Nyquist frequency?
    """)


@app.cell
def _():
    board_loss_db = mo.ui.slider(2, 30, 1, value=12, label="Loss (dB)", show_value=True)
    stub_mm = mo.ui.slider(0, 3, 0.5, value=0, label="Stub (mm)", show_value=True)
    mo.hstack([board_loss_db, stub_mm], justify="start", wrap=True, gap=1.5)
    return board_loss_db, stub_mm


@app.cell
def _(board_loss_db, stub_mm):
    show_pulse(board_loss_db.value, stub_mm.value)


@app.function
def show_eye(loss_db: int, precursor: float, ctle_db: int, dfe_taps: int, noise_mv: int) -> object:
    link = ls.Link(transmitter(precursor), ls.Backplane(loss_db=loss_db), receiver(ctle_db, dfe_taps, noise_mv))
    eye = ls.statistical_eye(link)
    (counted,) = ls.sweep(link, stop={"max_bits": 100_000, "bit_errors": 100_000}, **QUIETLY).rows

    figure, (contours, bathtub) = kit.panels(
        ("The statistical eye", "sampling phase (UI)", "threshold (mV)"),
        ("The bathtub of the worst eye", "sampling phase (UI)", "log10 of the error ratio"),
    )
    exponents = np.log10(eye.error_ratios.min(axis=0).T + 1e-30)
    extent = (*eye.phases_ui[[0, -1]], *1000 * eye.thresholds_v[[0, -1]])
    picture = contours.imshow(exponents, "YlGnBu", vmin=-12, vmax=0, extent=extent, origin="lower", aspect="auto")
    scale = figure.colorbar(picture, contours.inset_axes((0.86, 0.1, 0.03, 0.8)), ticks=[-4, -8, -12], format="1e%d")
    scale.ax.tick_params(colors="white", labelsize=8)
    contours.set_xlim(-0.6, 0.6)
    bathtub.plot(eye.phases_ui, np.log10(eye.horizontal_bathtubs.max(axis=0) + 1e-30))
    bathtub.axhline(np.log10(TARGET_BER), color="#999999", linestyle=":", label="target")
    bathtub.set(xlim=(-0.6, 0.6), ylim=(-15, 0), yticks=range(-15, 1, 3))

    height_mv, width_ui = 1000 * eye.height_v(TARGET_BER), eye.width_ui(TARGET_BER)
    table = [
        ["", "Theory", "Measured", f"Errors in {counted['bits']:,} bits"],
        ["Bit error rate", f"{eye.ber:.1e}", f"{counted['ber']:.1e}", counted["bit_errors"]],
        [f"Eye height at {TARGET_BER:.0e}", f"{height_mv:.1f} mV" if height_mv else "closed", "", ""],
        [f"Eye width at {TARGET_BER:.0e}", f"{width_ui:.2f} UI" if width_ui else "closed", "", ""],
    ]
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Opening the eye

    The worst case is rare. The *statistical eye* weighs each pattern of symbols by its probability, and adds the noise.
    Its colour is the error ratio at each threshold and sampling phase. The phase is in unit intervals (UI), or symbol
    periods. The receiver samples at 0, and the height is measured there. A cut along a threshold is a *bathtub curve*.

    Open the three eyes at the target of $10^{-6}$. Which equalizer can you do without? Why does a stronger CTLE stop
    helping? How much loss can you overcome? Watch the count as well: it soon finds no errors, while the theory goes on.
    With a DFE the count can lie higher, because the theory takes all earlier decisions to be right.
    """)


@app.cell
def _():
    loss_db = mo.ui.slider(8, 28, 2, value=16, label="Loss (dB)", show_value=True)
    precursor = mo.ui.slider(-0.25, 0, 0.025, value=-0.1, label="FFE's precursor tap", show_value=True)
    ctle_db = mo.ui.slider(-15, 0, 1, value=-4, label="CTLE's gain at 0 Hz (dB)", show_value=True)
    dfe_taps = mo.ui.slider(0, 12, 1, value=2, label="DFE taps", show_value=True)
    noise_mv = mo.ui.slider(1, 10, 1, value=4, label="Noise at the slicer (mV rms)", show_value=True)
    mo.hstack([loss_db, precursor, ctle_db, dfe_taps, noise_mv], justify="start", wrap=True, gap=1.5)
    return ctle_db, dfe_taps, loss_db, noise_mv, precursor


@app.cell
def _(ctle_db, dfe_taps, loss_db, noise_mv, precursor):
    show_eye(loss_db.value, precursor.value, ctle_db.value, dfe_taps.value, noise_mv.value)


@app.function
def coded_link(tap: float, snr_db: float) -> ls.Link:
    code, dfe = ls.ReedSolomon(standard="kp4"), ls.MMSEDFE(forward=1, postcursors=[tap])
    return ls.Link(
        code >> ls.PAM(4),
        ls.FIR([1, tap]) >> ls.AWGN(variance=10 ** (-snr_db / 10)),  # The cursor alone has the power 1.
        {"plain": dfe, "precoded": dfe},
        transmitters={"precoded": code >> ls.Precoder() >> ls.PAM(4)},
    )


@app.function
def show_bursts(tap: float, snr_db: float) -> object:
    link = coded_link(tap, snr_db)
    computed = ls.sweep(link, method="semi_analytic", **QUIETLY).rows
    counted = ls.sweep(link, stop={"max_bits": 500_000, "bit_errors": 500_000}, **QUIETLY).rows
    figure, (bursts, words) = kit.panels(
        ("Bursts at the decoder's input", "wrong PAM4 symbols in a row", "share of the bursts"),
        ("What the decoder must correct", "wrong code symbols in a codeword", "codewords"),
    )
    table = [["", "Theory", "Measured", "Count"]]
    for theory, row in zip(computed, counted, strict=True):
        name, lengths, wrong = row["receiver"], np.array(row["burst_lengths"]), row["wrong_symbols"]
        bursts.plot(np.arange(1, len(lengths)), lengths[1:] / max(lengths.sum(), 1), "o-", markersize=4, label=name)
        words.plot(wrong, drawstyle="steps-mid", label=name)
        errors, lost = f"{row['pre_fec_bit_errors']} bits", f"{row['codeword_errors']} of {row['codewords']} codewords"
        table.append([f"BER before KP4, {name}", f"{theory['pre_fec_ber']:.1e}", f"{row['pre_fec_ber']:.1e}", errors])
        table.append([f"CER, {name}", f"{theory['cer']:.1e}", f"{row['cer']:.1e}", lost])
    bursts.set(xlim=(0.5, 12.5), ylim=(0, 1.05), xticks=range(1, 13))
    words.axvline(15.5, color="#999999", linestyle=":", label="KP4's limit")
    words.set(xlim=(0, 40), ylim=(0, None))
    return kit.show(figure, table)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Bursts and precoding

    Now the channel is a cursor of 1 and one postcursor, which the DFE's tap cancels. The SNR is that of the cursor. A
    wrong decision shifts the next sample, and often causes an error of the opposite sign.

    A *precoder* numbers the levels $g$ from 0 to 3, and sends $q_k = (g_k - q_{k-1}) \bmod 4$. The receiver adds
    neighbouring decisions, modulo 4. Errors of opposite sign cancel in that sum, so a burst leaves one error at its
    start and one after its end.

    With a tap of 1, precoding halves the BER. Why does it save no codewords at 16 dB? Count in code symbols, which
    hold five PAM4 symbols each. Then lower the tap. Below what value does precoding raise the BER?
    """)


@app.cell
def _():
    tap = mo.ui.slider(0, 1, 0.1, value=1, label="DFE tap", show_value=True)
    snr_db = mo.ui.slider(15, 19, 0.5, value=16, label="SNR (dB)", show_value=True)
    mo.hstack([tap, snr_db], justify="start", wrap=True, gap=1.5)
    return snr_db, tap


@app.cell
def _(snr_db, tap):
    show_bursts(tap.value, snr_db.value)


@app.function
def show_codewords(postcursor: float) -> object:
    levels_db = np.array([16, 18, 20])
    link = coded_link(postcursor, levels_db[0])
    results = ls.sweep(link, variance=10 ** (-levels_db / 10), method="semi_analytic", **QUIETLY)
    figure, (before, after) = kit.panels(
        ("Before KP4", "SNR (dB)", "log10 of the BER"), ("After KP4", "SNR (dB)", "log10 of the CER")
    )
    for name in ("plain", "precoded"):
        before.plot(levels_db, np.log10(results[name]["pre_fec_ber"]), "o-", label=name)
        after.plot(levels_db, np.log10(results[name]["cer"]), "o-", label=name)
    independent = stats.binom.sf(15, 544, 1 - (1 - results["plain"]["pre_fec_ber"]) ** 10)
    after.plot(levels_db, np.log10(independent), "--", color="#666666", label="plain's BER, with no bursts")
    before.set_ylim(-6, -1.5)
    after.set_ylim(-30, 1)
    return kit.show(figure)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Beyond counting

    A real link may lose about one codeword in $10^{11}$, which no simulation can count. These points are computed, as
    was the theory in the last table. The dashed line is the formula at the top, for independent errors. How far off is
    it with a large tap? From what tap on would you switch the precoder on?
    """)


@app.cell
def _():
    postcursor = mo.ui.slider(0, 1, 0.1, value=1, label="DFE tap", show_value=True)
    mo.hstack([postcursor], justify="start")
    return (postcursor,)


@app.cell
def _(postcursor):
    show_codewords(postcursor.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. The eye behind a DFE

    Return the worst-case height of one eye. The DFE removes the first postcursors. A closed eye has a negative height.
    """)


@app.cell
def _():
    worst_eye_height = kit.editor("""
    def worst_eye_height(cursors, dfe_taps, levels):
        # The largest of the cursors is the main one. dfe_taps and levels are whole numbers.
        return ...
    """)
    worst_eye_height
    return (worst_eye_height,)


@app.cell
def _(worst_eye_height):
    kit.check(worst_eye_height)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. The precoder

    Return the list of what the precoder sends.
    """)


@app.cell
def _():
    precode = kit.editor("""
    def precode(symbols):
        # Each symbol is 0, 1, 2 or 3. Before the first one, 0 was sent.
        return ...
    """)
    precode
    return (precode,)


@app.cell
def _(precode):
    kit.check(precode)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 3. From the BER to lost codewords

    Return the codeword error ratio if the bits err independently. A code symbol is wrong if any of its bits is.
    """)


@app.cell
def _():
    codeword_error_ratio = kit.editor("""
    def codeword_error_ratio(ber, symbol_bits, n, t):
        # A codeword has n symbols, and t wrong ones can be corrected.
        from math import comb  # comb(n, i) is the binomial coefficient.

        return ...
    """)
    codeword_error_ratio
    return (codeword_error_ratio,)


@app.cell
def _(codeword_error_ratio):
    kit.check(codeword_error_ratio)


if __name__ == "__main__":
    app.run()
