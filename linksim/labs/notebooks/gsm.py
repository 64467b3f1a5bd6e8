import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="A GSM call")

with app.setup:
    from typing import Any

    import marimo as mo
    import numpy as np
    from scipy import linalg

    import linksim as ls
    from linksim.labs import kit

    SPEECH = ls.read_speech()  # Give a file's name to hear your own voice.
    CODERS = {"G.711": ls.G711(), "ADPCM": ls.ADPCM(), "GSM": ls.GSMFullRate(), "vocoder": ls.LPCVocoder()}
    PLACES = {"no fading": "static", "country": "ra6", "town": "tu6", "hills": "ht6", "long echoes": "eq6"}


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Lab 7: A GSM call

    **Aims.** After this lab you can follow speech through a whole mobile link, and tell by ear and by number what the
    speech coder, the channel code and the equalizer each contribute.

    **Theory.** Speech is predictable: $x_n \approx \sum_{k=1}^{p} a_k x_{n-k}$. The coder sends the $a_k$, the pitch,
    and a coarse version of what they miss: 260 bits for each 20 ms. The best possible *prediction gain* is the
    spectrum's arithmetic mean over its geometric mean.

    The 182 bits that matter most (class I) get a convolutional code of rate 1/2, and 50 of those a parity check. The
    other 78 (class II) go bare, so they show the radio's own error rate. The 456 bits that result are spread over eight
    bursts, so that a fade takes only a few of each frame. Each burst has 26 known bits in its middle, from which the
    equalizer learns the echoes. If the parity fails, the frame is *erased*, and the last good one is played again.
    """)


@app.cell
def _():
    _phone = ls.GSMFullRate() >> ls.GSMTraffic() >> ls.GSMBursts() >> ls.GMSK()
    _air = ls.Fading(profile="tu6", speed_kmh=50, carrier_hz=900e6) >> ls.AWGN(7)
    _radio = ls.MatchedFilter() >> ls.Derotate() >> ls.Downsample() >> ls.GSMEqualizer()
    _receiver = _radio >> ls.GSMTrafficDecoder() >> ls.SpeechDecoder()
    kit.show("The sender and the air:", _phone >> _air, "The receiver:", _receiver)


@app.function
def show_coder(name: str, time_s: float, order: int) -> object:
    coder = CODERS[name]
    heard = ls.SpeechDecoder()(coder.run(SPEECH), code=coder)[: len(SPEECH)]
    start = min(round(8000 * time_s), len(SPEECH) - 240)
    piece = np.hamming(240) * SPEECH[start : start + 240] + 1e-5 * np.random.default_rng(1).normal(size=240)
    correlation = np.correlate(piece, piece, "full")[239:]
    whitener = np.append(1, -linalg.solve_toeplitz(correlation[:order], correlation[1 : order + 1]))
    missed = np.sum(np.convolve(piece, whitener) ** 2)
    spectrum = np.abs(np.fft.rfft(piece, 1024)) ** 2

    figure, (wave, spectra) = kit.panels(
        ("The sentence", "time (s)", "amplitude"), ("The marked 30 ms", "frequency (kHz)", "power (dB)")
    )
    time = np.arange(len(SPEECH)) / 8000
    wave.plot(time, SPEECH, linewidth=0.4, label="speech")
    wave.plot(time, heard - SPEECH, linewidth=0.4, label="the coder's error")
    wave.axvspan(time[start], time[start + 239], color="black", alpha=0.4, zorder=3)
    wave.set_ylim(-0.8, 1.2)
    wave.legend(loc="upper right", fontsize=8)
    frequencies = np.linspace(0, 4, 513)
    spectra.plot(frequencies, 10 * np.log10(spectrum), linewidth=0.8, label="measured")
    spectra.plot(
        frequencies, 10 * np.log10(missed / np.abs(np.fft.rfft(whitener, 1024)) ** 2), label="the predictor's model"
    )
    best = 10 * np.log10(spectrum.mean()) - 10 * np.log10(spectrum).mean()
    table = [
        ["", "Theory, at best", "Measured"],
        ["Prediction gain (dB)", f"{best:.1f}", f"{10 * np.log10(correlation[0] / missed):.1f}"],
        ["The coder's segmental SNR (dB)", "", f"{ls.segmental_snr_db(SPEECH, heard):.1f}"],
    ]
    coded = kit.player(f"{name}, at {coder.bit_rate_hz / 1000:g} kbit/s", heard, 8000)
    return kit.show(figure, table, kit.player("The original, at 128 kbit/s", SPEECH, 8000), coded)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## The speech coder alone

    Listen to each coder. Does the SNR rank them as your ear does? Then pick a vowel, and raise the predictor's order:
    how many coefficients do the peaks of the spectrum take? GSM uses 8.
    """)


@app.cell
def _():
    coder = mo.ui.dropdown(["G.711", "ADPCM", "GSM", "vocoder"], value="GSM", label="Coder", allow_select_none=False)
    time_s = mo.ui.slider(0, 4.9, 0.05, value=0.75, label="Time (s)", show_value=True)
    order = mo.ui.slider(1, 20, 1, value=8, label="Predictor's order", show_value=True)
    mo.hstack([coder, time_s, order], justify="start", wrap=True, gap=1.5)
    return coder, order, time_s


@app.cell
def _(coder, order, time_s):
    show_coder(coder.value, time_s.value, order.value)


@app.function
def show_call(place: str, speed_kmh: float, ebn0_db: float, equalizer: Any) -> object:
    call = ls.gsm_call(SPEECH, PLACES[place], speed_kmh, ebn0_db=ebn0_db, equalizer=equalizer, seed=1)
    figure, (wave, rates) = kit.panels(
        ("What arrives", "time (s)", "amplitude"), ("The bare bits", "Eb/N0 for each speech bit (dB)", "bit error rate")
    )
    wave.plot(np.arange(len(call.speech)) / 8000, call.speech, linewidth=0.4)
    wave.plot(0.02 * np.flatnonzero(call.bad_frames), np.full(call.bad_frames.sum(), -1.05), "|", label="erased frames")
    wave.set_ylim(-1.15, 1.15)
    wave.legend(loc="upper right", fontsize=8)
    levels, overhead_db = np.arange(21), call.ebn0_db - call.esn0_db
    limits = {"no fading": None, "one fading path": 0}
    for (title, k_factor), style in zip(limits.items(), ("k--", "k:"), strict=True):
        rates.semilogy(
            levels, ls.theory_ber(ls.PSK(2), levels - overhead_db, k_factor), style, label=f"theory, {title}"
        )
    if call.class_ii_ber:
        rates.plot(ebn0_db, call.class_ii_ber, "o", label="this call")
    rates.set_ylim(1e-4, 0.5)
    still, fading = (ls.theory_ber(ls.PSK(2), call.esn0_db, k_factor) for k_factor in limits.values())
    bare, coded = (
        "no frame left" if rate is None else f"{rate:.2%}" for rate in (call.class_ii_ber, call.class_ib_ber)
    )
    table = [
        ["", "Theory for BPSK", "Measured"],
        ["Errors in bare bits (class II)", f"{still:.2%} with no fading, {fading:.2%} on one fading path", bare],
        ["Errors in coded bits (class Ib)", "", coded],
        ["Erased frames", "", f"{call.bad_frames.sum()} of {call.frames}"],
    ]
    return kit.show(figure, table, kit.player("As spoken", SPEECH, 8000), kit.player("As received", call.speech, 8000))


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## The call

    Lower $E_b/N_0$ until you no longer follow the words. Is it erased frames or wrong bits that you hear first? Is
    walking better or worse than driving? With long echoes, compare the equalizers: why can echoes, once equalized, beat
    one fading path? `bcjr` and `mlse` search the same trellis, but only the first tells the decoder how sure it is.
    """)


@app.cell
def _():
    ebn0_db = mo.ui.slider(0, 20, 1, value=7, label="Eb/N0 (dB)", show_value=True)
    place = mo.ui.dropdown(
        ["no fading", "country", "town", "hills", "long echoes"], value="town", label="Place", allow_select_none=False
    )
    speed_kmh = mo.ui.slider(steps=[3, 10, 25, 50, 100, 250], value=50, label="Speed (km/h)", show_value=True)
    equalizer = mo.ui.dropdown(
        ["bcjr", "mlse", "dfe", "linear", "none"], value="bcjr", label="Equalizer", allow_select_none=False
    )
    mo.hstack([ebn0_db, place, speed_kmh, equalizer], justify="start", wrap=True, gap=1.5)
    return ebn0_db, equalizer, place, speed_kmh


@app.cell
def _(ebn0_db, equalizer, place, speed_kmh):
    show_call(place.value, speed_kmh.value, ebn0_db.value, equalizer.value)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ## Exercises

    Write your lines in place of the dots, and check them. NumPy is there as `np`, and arrays are NumPy's.
    """)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 1. What the predictor misses

    Return $x_n - \sum_k a_k x_{n-k}$.
    """)


@app.cell
def _():
    prediction_error = kit.editor("""
    def prediction_error(sample, past, coefficients):
        # past[0] is the newest sample before this one; coefficients[0] is a_1.
        return ...
    """)
    prediction_error
    return (prediction_error,)


@app.cell
def _(prediction_error):
    kit.check(prediction_error)


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    ### 2. GSM's convolutional code

    Its generators are $1 + D^3 + D^4$ and $1 + D + D^3 + D^4$, where $D$ delays by one bit. Return the two coded bits.
    """)


@app.cell
def _():
    encode_bit = kit.editor("""
    def encode_bit(bit, past):
        # past holds the last four bits, and past[0] is the newest.
        return ...
    """)
    encode_bit
    return (encode_bit,)


@app.cell
def _(encode_bit):
    kit.check(encode_bit)


if __name__ == "__main__":
    app.run()
