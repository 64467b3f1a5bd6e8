/* QPSK in white noise with liquid-dsp. Arguments: the job, and the noise's deviation. Prints bits/s, BER and bits. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <liquid/liquid.h>

int main(int count, char **arguments) {
    if (count != 3) return 2;
    const int symbols = 1 << 20;
    float deviation = atof(arguments[2]) * M_SQRT1_2;
    modemcf modem = modemcf_create(LIQUID_MODEM_QPSK);
    long errors = 0;
    clock_t started = clock();
    for (int n = 0; n < symbols; n++) {
        unsigned sent = modemcf_gen_rand_sym(modem), decided;
        float complex sample, noise;
        modemcf_modulate(modem, sent, &sample);
        crandnf(&noise);
        modemcf_demodulate(modem, sample + deviation * noise, &decided);
        errors += count_bit_errors(sent, decided);
    }
    printf("%g %g %d\n", 2.0 * symbols * CLOCKS_PER_SEC / (clock() - started), errors / (2.0 * symbols), 2 * symbols);
}
