// Links with IT++. Arguments: the job, Eb/N0 in dB, and for coded a file of points, or for ldpc an alist file.
// Prints bits/s, BER and bits.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <functional>
#include <string>

#include <itpp/itcomm.h>

using namespace itpp;

// Times so many words. `errors` sends one, and counts its wrong bits.
static void run(int words, int word, const std::function<int()> &errors) {
    double total = 0, bits = 1.0 * word * words;
    const std::clock_t started = std::clock();
    for (int n = 0; n < words; n++) total += errors();
    std::printf("%g %g %g\n", bits * CLOCKS_PER_SEC / (std::clock() - started), total / bits, bits);
}

static int wrong(const bvec &sent, const bvec &decided) { return sum(to_ivec(sent + decided.left(sent.size()))); }

static void convolutional(double density, const char *file) {
    const int word = 2048;
    Convolutional_Code code;
    code.set_generator_polynomials(ivec("91 121"), 7);
    density *= 2.0 * (word + 6) / word;
    if (!file) {
        BPSK bpsk;
        AWGN_Channel channel(density / 2);
        return run(200, word, [&] {
            const bvec sent = randb(word);
            return wrong(sent, code.decode_tail(channel(bpsk.modulate_bits(code.encode_tail(sent)))));
        });
    }
    cvec points;
    std::ifstream lines(file);
    for (double real, imaginary; lines >> real >> imaginary;) points = concat(points, std::complex<double>(real, imaginary));
    Modulator_2D modem(points, to_ivec(linspace(0, points.size() - 1, points.size()) + 0.5));
    const int size = modem.bits_per_symbol(), length = 2 * (word + 6);
    AWGN_Channel channel(density / size);
    run(3200 / points.size() + 20, word, [&] {
        const bvec sent = randb(word);
        const cvec received = channel(modem.modulate_bits(concat(code.encode_tail(sent), zeros_b((size - length % size) % size))));
        return wrong(sent, code.decode_tail(modem.demodulate_soft_bits(received, density / size).left(length)));
    });
}

// It floods, so it needs twice the iterations of a layered decoder. The word is all zeros, which spares it the encoder.
static void ldpc(double density, const char *file) {
    LDPC_Parity parity(file, "alist");
    LDPC_Code code(&parity);
    code.set_exit_conditions(100);
    const int length = code.get_nvar();
    run(300, length / 2, [&] {
        QLLRvec decoded;
        code.bp_decode(code.get_llrcalc().to_qllr((1 + std::sqrt(density) * randn(length)) * (2 / density)), decoded);
        return sum(to_ivec(decoded.left(length / 2) < 0));
    });
}

// IT++'s LLRs are positive for a 1.
static void turbo(double density) {
    const int word = 4000, length = 2 * (word + 2);
    vec taps("0.407 0.815 0.407");
    const double variance = density * sum_sqr(taps) * length / word / 2;
    Convolutional_Code code;
    code.set_generator_polynomials(ivec("7 5"), 3);
    SISO siso;
    siso.set_generators(ivec("7 5"), 3);
    siso.set_map_metric("logMAP");
    siso.set_impulse_response(taps);
    siso.set_noise(variance);
    const ivec order = sort_index(randu(length)), back = sort_index(order);
    run(20, word, [&] {
        const bvec sent = randb(word);
        const vec received = filter(taps, 1, BPSK().modulate_bits(code.encode_tail(sent)(order))) + std::sqrt(variance) * randn(length);
        vec priors = zeros(length), equalized, coded, data;
        for (int iteration = 0; iteration < 5; iteration++) {
            siso.equalizer(equalized, received, priors, false);
            siso.nsc(coded, data, equalized(back), zeros(word + 2), true);
            priors = SISO::threshold(coded(order), 25);
        }
        return wrong(sent, data > 0);
    });
}

int main(int count, char **arguments) {
    if (count < 3) return 2;
    const std::string job = arguments[1];
    const double density = inv_dB(-std::atof(arguments[2]));
    if (job == "ldpc") ldpc(density, arguments[3]);
    else if (job == "turbo") turbo(density);
    else if (job != "qpsk") convolutional(density, arguments[3]);
    else {
        QPSK qpsk;
        AWGN_Channel channel(density / 2);
        run(2000, 2048, [&] {
            const bvec sent = randb(2048);
            return wrong(sent, qpsk.demodulate_bits(channel(qpsk.modulate_bits(sent))));
        });
    }
}
