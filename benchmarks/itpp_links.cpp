// Two links with IT++. Arguments: qpsk or viterbi, and the noise's deviation. Prints bits/s, BER and bits.
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>

#include <itpp/itcomm.h>

int main(int count, char **arguments) {
    if (count != 3) return 2;
    const bool is_coded = std::string(arguments[1]) == "viterbi";
    const int word = 2048, words = is_coded ? 200 : 2000;
    const double deviation = std::atof(arguments[2]);
    itpp::Convolutional_Code code;
    code.set_generator_polynomials(itpp::ivec("91 121"), 7);
    itpp::AWGN_Channel channel(deviation * deviation);
    itpp::BPSK bpsk;
    itpp::QPSK qpsk;
    itpp::BERC counter;
    const std::clock_t started = std::clock();
    for (int n = 0; n < words; n++) {
        const itpp::bvec sent = itpp::randb(word);
        counter.count(sent, is_coded ? code.decode_tail(channel(bpsk.modulate_bits(code.encode_tail(sent))))
                                     : qpsk.demodulate_bits(channel(qpsk.modulate_bits(sent))));
    }
    const double bits = 1.0 * word * words;
    std::printf("%g %g %g\n", bits * CLOCKS_PER_SEC / (std::clock() - started), counter.get_errorrate(), bits);
}
