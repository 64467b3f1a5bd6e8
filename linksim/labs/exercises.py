"""Worked cases for each exercise, with what common mistakes give. They are numbers, so no solution stands here."""

from math import nan
from typing import Any, NamedTuple


class Case(NamedTuple):
    arguments: tuple[Any, ...]
    result: Any
    mistakes: tuple[tuple[Any, str], ...] = ()  # A wrong result, and its hint.
    hint: str = ""  # For any other wrong result, if this case has a lesson of its own.


class Exercise(NamedTuple):
    hint: str
    cases: list[Case]


def _case(arguments: tuple[Any, ...], result: Any, *mistakes: tuple[Any, str], hint: str = "") -> Case:
    return Case(arguments, result, mistakes, hint)


_CONJUGATE = "Real signals pass, complex ones do not: the correction needs the conjugate of the input, np.conj."
_SIGN = "It moves the wrong way. The error is what was wanted minus what came out, and the correction is added."
_MAGNITUDE = "For a complex number, the square is not the power: take abs() first."

EXERCISES = {
    "noise_variance": Exercise(
        "A symbol has energy 1, so a bit has 1 / bits_per_symbol. Divide that by Eb/N0 as a plain ratio.",
        [
            _case(
                (20.0, 2),
                0.005,
                (0.025, "ebn0_db is in decibels; turn it into a ratio first."),
                (0.05, "Eb/N0 is a ratio of energies, so decibels are divided by 10, not 20."),
                (0.01, "That would be right for Es/N0. A symbol's energy is shared among its bits."),
                (0.0025, "That is N0/2, the variance of the real part alone. Give that of both parts."),
                (0.07071, "That is the standard deviation; give the variance."),
            ),
            _case((3.0, 1), 0.5012),
            _case((-2.0, 6), 0.2641),
        ],
    ),
    "decide": Exercise(
        "Find the distance from the sample to every point, and then the place of the least, with np.argmin.",
        [
            _case(
                (0.8, [-3.0, -1.0, 1.0, 3.0]),
                2,
                (1, "Return the index of the point, not its value."),
                (3, "A distance is never negative: take abs() of the difference. And Python counts from 0."),
                (0, "Take the least of the distances, with abs() around the difference."),
            ),
            _case((0.4 - 0.9j, [1, 1j, -1, -1j]), 3, hint="The imaginary part counts too. " + _MAGNITUDE),
            _case((-2.2 + 0.1j, [1, 1j, -1, -1j]), 2),
        ],
    ),
    "bpsk_ber": Exercise(
        "The rate is Q(sqrt(2 Eb/N0)), with Eb/N0 as a plain ratio, and Q(x) = erfc(x / sqrt(2)) / 2.",
        [
            _case(
                (6.0,),
                0.002388,
                (0.000266, "ebn0_db is in decibels; turn it into a ratio first."),
                (0.004777, "That is twice the rate: Q is half of erfc."),
                (3.296e-5, "erfc is not Q: Q(x) = erfc(x / sqrt(2)) / 2, so the factor 2 under the root cancels."),
                (0.02301, "That is 3 dB too poor. The noise that matters, in the real part, has variance N0/2."),
            ),
            _case((0.0,), 0.07865),
            _case((9.6,), 9.736e-6),
        ],
    ),
    "matched_filter": Exercise(
        "The matched filter is the pulse mirrored in time, and conjugated. pulse[::-1] mirrors an array.",
        [
            _case(([1.0, 0.5, -0.25],), [-0.25, 0.5, 1], ([1, 0.5, -0.25], "It must be mirrored in time.")),
            _case(([1, 2j],), [-2j, 1], ([2j, 1], "It is mirrored, but a complex pulse must be conjugated too.")),
        ],
    ),
    "eye_opening": Exercise(
        "From the largest magnitude subtract all the other magnitudes, and divide by the largest.",
        [
            _case(
                ([0.1, 1.0, -0.3],),
                0.6,
                (1.2, "In the worst case every neighbour does harm, whatever its sign: sum the magnitudes."),
                (-0.4, "The main sample is no interference; leave it out of the sum."),
            ),
            _case(([0.4, 0.2, -2.0, 0.2],), 0.6, hint="The main sample has the largest magnitude; divide by that."),
            _case(([0.407, 0.815, 0.607],), -0.2442, hint="A closed eye gives a negative number."),
        ],
    ),
    "raised_cosine": Exercise(
        "Multiply sinc(t) by cos(pi rolloff t) / (1 - (2 rolloff t)^2).",
        [
            _case(
                (0.5, 0.5),
                0.6002,
                (0.9040, "Your sinc lacks its pi: it is sin(pi t) / (pi t), which is np.sinc(t)."),
                (-0.1864, "np.sinc has the pi built in; give it t alone."),
            ),
            _case((2.0, 0.35), 0),
            _case((0.0, 0.35), 1, (nan, "At t = 0 the sinc is 0 / 0. np.sinc knows its limit.")),
            _case((-1.5, 0.2), -0.1949),
        ],
    ),
    "lms_update": Exercise(
        "The output is the sum of weights times inputs. Add step x error x the conjugate inputs to the weights.",
        [
            _case(
                ([0.5, 0.25], [1.0, 2.0], 3.0, 0.1),
                [0.7, 0.65],
                ([0.3, -0.15], _SIGN),
                ([0.2, 0.4], "That is the correction alone; add it to the weights."),
                ([0.75, 0.75], "The output is one number: sum the products of weights and inputs."),
                ([0.9, 1.05], "Some books write 2 x step; here the 2 is part of the step."),
            ),
            _case(([0j, 0j], [1j, 1], 1.0, 0.5), [-0.5j, 0.5], ([0.5j, 0.5], _CONJUGATE)),
            _case(([1j, 1], [1, 1j], 0.0, 0.25), [0.5j, 0.5], hint="The output has no conjugate: weights @ inputs."),
        ],
    ),
    "wiener_weights": Exercise(
        "Solve R w = p, with np.linalg.solve.",
        [
            _case(
                ([[1.0, 0.5], [0.5, 1.0]], [1.0, 0.2]),
                [1.2, -0.4],
                ([1.1, 0.7], "That is R times p; it takes the inverse of R."),
                ([[1, 0.4], [2, 0.2]], "/ divides element by element. Solve the system, with np.linalg.solve."),
                ([[1.3333, -0.13333], [-0.66667, 0.26667]], "* multiplies element by element; for matrices use @."),
            ),
            _case(([[2.0, 0.0, 1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 2.0]], [3.0, 1.0, 0.0]), [2, 1, -1]),
        ],
    ),
    "rls_gain": Exercise(
        "First g = P @ inputs. Then divide it by forgetting + inputs @ g.",
        [
            _case(
                ([[2.0, 1.0], [1.0, 1.0]], [1.0, 2.0], 0.5),
                [0.38095, 0.28571],
                ([0.36364, 0.27273], "The denominator begins with the forgetting factor, not with 1."),
                ([0.4, 0.3], "The denominator lacks the forgetting factor."),
                ([4, 3], "That is the numerator; divide it by forgetting + inputs @ P @ inputs."),
            ),
            _case(([[100.0]], [-1.0], 1.0), [-0.9901]),
        ],
    ),
    "dfe_decision": Exercise(
        "Subtract taps[1] x past[0] + taps[2] x past[1] + ... from the sample, and return the sign of what is left.",
        [
            _case(
                (0.2, [1.0, 0.8], [1.0]),
                -1,
                (1, "The last symbol's echo is still in the sample: subtract it before you decide."),
                (-0.6, "That is the cleaned sample; now decide, for +1 or -1."),
            ),
            _case((0.1, [1.0, 0.8, 0.3], [-1.0, 1.0]), 1, (-1, "past[0] is the newest, so it goes with taps[1].")),
            _case((0.6, [1.0, 0.4, 0.4], [1.0, 1.0]), -1, (1, "Every past symbol has an echo, not only the last.")),
            _case((0.9, [1.0, 0.5], [1.0]), 1, (-1, "taps[0] carries the new symbol; the echoes begin with taps[1].")),
            _case((-0.1, [0.5, 0.3, 0.6], [1.0, -1.0]), 1),
            _case((-0.7, [1.0, 0.5, -0.1], [-1.0, 1.0]), -1),
        ],
    ),
    "branch_metric": Exercise(
        "Without noise the sample would be the sum of taps times symbols. Return the squared distance from that.",
        [
            _case(
                (0.2, [1.0, 0.5], [1.0, -1.0]),
                0.09,
                (0.3, "Square the distance: Gaussian noise makes the squares add up."),
                (-0.3, "Square the distance: Gaussian noise makes the squares add up."),
                (0.49, "symbols[0] is the newest, so it goes with taps[0]."),
                (0.64, "The older symbols are in the sample too, through the other taps."),
            ),
            _case((1j, [1, 0.5j], [1, 1]), 1.25, (0.75 - 1j, _MAGNITUDE)),
            _case((1.5 + 1j, [1, 0.5j], [1j, 1 + 1j]), 4.25, hint="The channel conjugates nothing: taps @ symbols."),
        ],
    ),
    "add_compare_select": Exercise(
        "Add the two arrays. Return the least sum, and its index.",
        [
            _case(
                ([1.0, 3.0], [4.0, 0.5]),
                (3.5, 1),
                ((5, 0), "Add first, and then keep the least sum: the best path so far need not win."),
                ((0.5, 1), "The path's metric so far counts too."),
                (3.5, "Return the index too: the trace back needs to know which path survived."),
            ),
            _case(([2.0, 0.25, 9.0, 4.0], [1.0, 1.0, 0.0, 0.5]), (1.25, 1), hint="Compare the sums, of all paths."),
            _case(([0.5, 2.0, 1.0], [0.25, 0.0, 1.0]), (0.75, 0)),
        ],
    ),
    "dispersion_constant": Exercise(
        "Divide the mean of |s|^4 by the mean of |s|^2.",
        [
            _case(
                ([-3.0, -1.0, 1.0, 3.0],),
                8.2,
                (1.64, "That is the kurtosis; the denominator is not squared."),
                (5, "That is the mean power; the constant has the fourth moment on top."),
                (41, "Divide by the mean power."),
            ),
            _case(([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j],), 2, hint=_MAGNITUDE),
        ],
    ),
    "cma_error": Exercise(
        "Multiply the output by how far its power falls short of the constant.",
        [
            _case(
                (2.0, 1.0),
                -6,
                (6, "The sign is turned: an output that is too large must give an error that shrinks it."),
                (-3, "Multiply by the output, which gives the error its direction."),
                (-2, "The constant is compared with the squared magnitude."),
            ),
            _case((0.5j, 1.0), 0.375j, (0.625j, _MAGNITUDE)),
            _case((0.6 + 0.8j, 1.32), 0.192 + 0.256j),
        ],
    ),
    "doppler_hz": Exercise(
        "The shift is the carrier times the speed over the speed of light, 3e8 m/s.",
        [
            _case(
                (108.0, 9e8),
                90.03,
                (324.1, "The speed is in km/h; turn it into metres a second."),
                (1166.8, "To get metres a second, divide km/h by 3.6."),
                (180.06, "That is a radar's shift, there and back. A radio wave goes one way."),
            ),
            _case((3.0, 2.4e9), 6.669),
        ],
    ),
    "track_gain": Exercise(
        "Predict the sample as gain x symbol. Add step x error x the conjugate symbol to the gain.",
        [
            _case(
                (0.5, -1.0, -0.9, 0.25),
                0.6,
                (0.4, "It moves the wrong way. The error is sample minus prediction, and is multiplied by the symbol."),
                (0.1, "That is the correction alone; add it to the gain."),
            ),
            _case((1 + 0j, 1j, -1 + 0j, 0.5), 0.5 + 0.5j, (1.5 - 0.5j, _CONJUGATE)),
            _case(
                (0.5 + 0.5j, 3 - 1j, 1 + 2j, 0.05),
                0.3 + 0.6j,
                hint="LMS multiplies by the conjugate; it never divides.",
            ),
        ],
    ),
    "cusum_step": Exercise(
        "Add the residual to the total and subtract the drift. The result never goes below zero.",
        [
            _case(
                (2.0, 1.25, 0.5),
                2.75,
                (3.25, "Subtract the drift; without it, noise alone wanders up to any threshold."),
                (3.75, "The drift is subtracted."),
                (0.75, "It is a cumulative sum: add to the total."),
            ),
            _case((0.5, -2.0, 0.5), 0, (-2, "Stop at zero, with max(x, 0); in np.max, the 0 would mean an axis.")),
            _case((1.0, -0.25, 0.25), 0.5),
        ],
    ),
    "prediction_error": Exercise(
        "The prediction is the sum of coefficients times past samples. Return the sample minus that.",
        [
            _case(
                (1.0, [0.8, 0.2], [1.5, -0.75]),
                -0.05,
                (1.05, "That is the prediction; the coder sends what it misses."),
                (1.3, "past[0] is the newest, and goes with coefficients[0]."),
                (0.05, "The sign is turned: it is the sample minus the prediction."),
            ),
            _case((0.5, [1.0, 2.0, 3.0], [0.5, 0.0, -0.5]), 1.5),
        ],
    ),
    "encode_bit": Exercise(
        "With u the new bit, the outputs are u + past[2] + past[3] and u + past[0] + past[2] + past[3], modulo 2.",
        [
            _case((1, [0, 0, 0, 0]), (1, 1), ((0, 0), "The 1 in each generator is the new bit itself.")),
            _case((0, [1, 0, 0, 0]), (0, 1), hint="D is the newest past bit, past[0]. Only the second output has it."),
            _case((0, [0, 1, 0, 0]), (0, 0), hint="D^3 is past[2], since Python counts from 0."),
            _case((1, [1, 0, 1, 1]), (1, 0), ((3, 4), "Bits add modulo 2: use % 2, or ^.")),
            _case((0, [0, 0, 1, 0]), (1, 1)),
            _case((0, [0, 0, 0, 1]), (1, 1)),
        ],
    ),
    "erle_db": Exercise(
        "Divide the microphone's power by the output's, and take 10 log10.",
        [
            _case(
                ([4.0, -4.0, 2.0, -2.0], [0.3, -0.3, 0.1, -0.1]),
                23.01,
                (-23.01, "It is upside down: a good canceller has a high ERLE."),
                (46.02, "Powers take 10 log10; 20 is for amplitudes."),
                (52.98, "np.log is the natural logarithm; use np.log10."),
                (200, "That is the ratio; give it in decibels."),
                (22.5, "That compares the peaks. Power is the mean of the squares."),
                (23.52, "That compares magnitudes. Power is the mean of the squares."),
            ),
            _case(([1.0, -1.0, 0.0, 0.0], [0.5, -0.5, 0.5, -0.5]), 3.010, hint="Power is the mean of the squares."),
        ],
    ),
    "nlms_update": Exercise(
        "As LMS, but divide the step by the inputs' energy plus a small number such as 1e-10.",
        [
            _case(
                ([0.5, 0.25], [3.0, 4.0], 7.5, 0.5),
                [0.8, 0.65],
                ([8, 10.25], "That is plain LMS; divide the step by the inputs' energy."),
                ([2, 2.25], "Divide by the energy, the sum of squares, not by its root."),
                ([1.1, 1.05], "The energy is the sum of the squares, not their mean."),
                ([0.2, -0.15], _SIGN),
            ),
            _case(([0.5, 0.25], [0.0, 0.0], 0.1, 0.5), [0.5, 0.25], hint="Silence divides by zero; add 1e-10."),
            _case(([0.1, -0.2, 0.4], [1.0, -2.0, 2.0], -0.5, 0.9), [-0.08, 0.16, 0.04]),
        ],
    ),
    "is_double_talk": Exercise(
        "Compare the magnitude of the microphone's sample with ratio x the largest magnitude of the far end.",
        [
            _case((0.6, [0.2, 1.0, 0.1], 0.5), True, hint="The microphone is louder than any echo could be."),
            _case(
                (0.4, [0.2, 1.0, 0.1], 0.5), False, hint="An echo may come from any recent sample: take the largest."
            ),
            _case((0.4, [0.2, -1.0, 0.1], 0.5), False, hint="Negative peaks of the far end make echoes too: abs()."),
            _case((-0.6, [0.2, 1.0, 0.1], 0.5), True, hint="The microphone's sample may be negative: abs()."),
            _case((0.06, [0.02, -0.1, 0.05], 0.5), True, hint="A quiet far end makes a quiet echo: scale by its peak."),
            _case((1.5, [2.0, 0.5], 0.9), False),
        ],
    ),
    "worst_eye_height": Exercise(
        "Find the main cursor with np.argmax. Add the magnitudes of what the DFE leaves, and use the lab's formula.",
        [
            _case(
                ([0.02, 0.6, 0.2, 0.07, -0.03], 1, 4),
                0.16,
                (0.08, "That is the distance from a level to the threshold. The eye is twice as high."),
                (0.96, "The levels share the swing: divide the main cursor by levels - 1."),
                (0.06, "Between L levels there are only L - 1 eyes."),
                (0.28, "A negative cursor closes the eye too, when its symbol is negative: abs()."),
                (0.2, "A DFE cannot remove a precursor, whose symbol is not yet decided."),
                (-0.24, "The first postcursor is still there. What the DFE leaves begins at main + 1 + dfe_taps."),
            ),
            _case(([-0.01, 0.05, 0.4, 0.2, 0.1, 0.04], 2, 2), 0.6),
            _case(([0.1, 0.3, 0.15], 0, 4), -0.3, (0, "Keep the negative height: it says how far the eye is closed.")),
        ],
    ),
    "precode": Exercise(
        "Go through the symbols in a loop. From each, subtract what was sent last, and take the result modulo 4.",
        [
            _case(
                ([1, 3, 0, 2, 1],),
                [1, 2, 2, 0, 1],
                ([1, 0, 0, 2, 3], "The receiver adds, so the precoder must subtract."),
                ([1, 2, 1, 2, 3], "Subtract what was sent last, not the previous input."),
                ([1, 2, -2, 4, -3], "There are only four levels: take each result modulo 4, with % 4."),
                ([0, 1, 2, 2, 0, 1], "Leave out the 0 that was sent before the first symbol."),
            ),
            _case(([3, 3, 2, 0, 0, 1],), [3, 0, 2, 2, 2, 3]),
        ],
    ),
    "codeword_error_ratio": Exercise(
        "A symbol is right only if all its bits are, which gives p. Then add the binomial terms from t + 1 to n.",
        [
            _case(
                (0.02, 4, 15, 2),
                0.1055,
                (0.003039, "The code counts wrong symbols, not bits: p is 1 - (1 - ber)**symbol_bits."),
                (0.113, "symbol_bits x ber counts a symbol with two wrong bits twice. Use 1 - (1 - ber)**symbol_bits."),
                (0.3268, "A codeword with exactly t wrong symbols is still corrected: begin at t + 1."),
                (0.08072, "That is exactly t + 1 wrong symbols. Any larger number loses the codeword too."),
                (0.8945, "That is the share of the codewords that come through."),
            ),
            _case((0.3, 1, 3, 1), 0.216, (0.189, "All n symbols may be wrong: the range must end at n + 1.")),
            _case((5e-4, 10, 544, 15), 2.793e-08),
        ],
    ),
    "combine": Exercise(
        "Multiply each sample by the conjugate of its gain, and add. Divide by the sum of the gains' powers.",
        [
            _case(
                ([0.9 + 1.2j, -0.4 + 0.3j], [1 + 1j, 0.5j]),
                1 + 0.2222j,
                (-0.2 + 0.8444j, "The phases must cancel: weigh each sample by the conjugate of its gain."),
                (2.25 + 0.5j, "Divide by the sum of the gains' powers, so that the symbol keeps its size."),
                (1.175 + 0.2612j, "Divide by the sum of the powers, so square each magnitude."),
                (0.825 + 0.475j, "Dividing by a weak gain amplifies its noise. A weak antenna must count less."),
            ),
            _case(([0.2, -1j, 0.7], [0.1j, 2.0, -0.6 + 0.8j]), -0.08383 - 0.515j),
        ],
    ),
    "alamouti_estimate": Exercise(
        "Add conj(h0) y0 and h1 conj(y1). Divide by the sum of the gains' powers.",
        [
            _case(
                ([1.5 + 0.5j, -0.5 + 2j], [1 + 1j, 0.5 - 0.5j]),
                0.3 - 0.7j,
                (1.1 + 0.1j, "The second sample holds the symbols' conjugates, so conjugate it."),
                (1.3 - 0.1j, "With that sign the other symbol does not cancel: add the two terms."),
                (1.1 - 0.9j, "The conjugate of y1 already holds conj(h1), so weigh it by h1 itself."),
                (0.75 - 1.75j, "Divide by the sum of the gains' powers, so that the symbol keeps its size."),
            ),
            _case(([0.3j, 1 - 1j], [0.2, -1j]), 0.9615 - 0.9038j),
        ],
    ),
    "matrix_capacity": Exercise(
        "Use the lab's formula, with np.eye, np.linalg.det and @. The determinant is real: take .real.",
        [
            _case(
                ([[1, 0.5j], [0.2, 1]], 10),
                5.236,
                (6.965, "The transmit antennas share the power: divide the SNR by their number."),
                (3.63, "The natural logarithm gives nats. For bits, use np.log2."),
                (5.117, "The Hermitian transpose is conjugated too: np.conj(matrix).T."),
                (5.16, "That multiplies entry by entry. For the matrix product, use @."),
            ),
            _case(
                ([[1, 0.5], [0.3j, 1], [0.4, -0.2]], 4),
                3.519,
                (2.761, "The transmit antennas are the columns, not the rows."),
            ),
        ],
    ),
}
