/* LMS and RLS as a C programmer would write them: plain_equalizers JOB prints symbols a second and the final mean
   square error. The lengths are constants and the parts lie apart, so that the compiler can vectorise every loop. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LENGTH = 200000, TRAINING = 1000, LMS_TAPS = 32, RLS_TAPS = 16 };
static float real[LENGTH], imaginary[LENGTH];
static float complex symbols[LENGTH], outputs[LENGTH];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static float normal(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

static float complex nearest(float complex value) {
    return CMPLXF(copysignf(M_SQRT1_2, crealf(value)), copysignf(M_SQRT1_2, cimagf(value)));
}

static void lms(int count) {
    float weights_real[LMS_TAPS] = {0}, weights_imaginary[LMS_TAPS] = {0};
    for (int n = 0; n < count; n++) {
        const float *a = real + n, *b = imaginary + n;
        float sum_real = 0, sum_imaginary = 0;
        for (int k = 0; k < LMS_TAPS; k++) {
            sum_real += weights_real[k] * a[k] - weights_imaginary[k] * b[k];
            sum_imaginary += weights_real[k] * b[k] + weights_imaginary[k] * a[k];
        }
        float complex output = outputs[n] = CMPLXF(sum_real, sum_imaginary);
        float complex step = 0.002f * ((n < TRAINING ? symbols[n + LMS_TAPS / 2] : nearest(output)) - output);
        for (int k = 0; k < LMS_TAPS; k++) {
            weights_real[k] += crealf(step) * a[k] + cimagf(step) * b[k];
            weights_imaginary[k] += cimagf(step) * a[k] - crealf(step) * b[k];
        }
    }
}

/* In double precision, as linksim's. The inverse stays exactly Hermitian, or it would blow up. */
static void rls(int count) {
    double complex weights[RLS_TAPS] = {0}, inverse[RLS_TAPS][RLS_TAPS] = {{0}}, inputs[RLS_TAPS], gain[RLS_TAPS];
    for (int k = 0; k < RLS_TAPS; k++) inverse[k][k] = 100;
    for (int n = 0; n < count; n++) {
        double complex output = 0;
        double energy = 0.99;
        for (int k = 0; k < RLS_TAPS; k++) {
            inputs[k] = CMPLX(real[n + k], imaginary[n + k]);
            output += weights[k] * inputs[k];
        }
        for (int row = 0; row < RLS_TAPS; row++) {
            gain[row] = 0;
            for (int k = 0; k < RLS_TAPS; k++) gain[row] += inverse[row][k] * conj(inputs[k]);
            energy += creal(inputs[row] * gain[row]);
        }
        outputs[n] = output;
        double complex error = (n < TRAINING ? symbols[n + RLS_TAPS / 2] : nearest(output)) - output;
        for (int row = 0; row < RLS_TAPS; row++) {
            double complex share = gain[row] / energy;
            weights[row] += share * error;
            for (int k = row; k < RLS_TAPS; k++) {
                inverse[row][k] = (inverse[row][k] - share * conj(gain[k])) / 0.99;
                inverse[k][row] = conj(inverse[row][k]);
            }
            inverse[row][row] = creal(inverse[row][row]);
        }
    }
}

int main(int count, char **arguments) {
    if (count != 2) return 2;
    int is_rls = !strcmp(arguments[1], "rls"), length = is_rls ? LENGTH / 10 : LENGTH - LMS_TAPS;
    for (int n = 0; n < LENGTH; n++) {
        symbols[n] = nearest(CMPLXF(normal(), normal()));
        float complex sample = symbols[n] + (n ? 0.3f * I * symbols[n - 1] : 0) + 0.05f * CMPLXF(normal(), normal());
        real[n] = crealf(sample), imaginary[n] = cimagf(sample);
    }
    double best = 0, error = 0;
    for (int repeat = 0; repeat < 3; repeat++) {
        double started = now();
        (is_rls ? rls : lms)(length);
        best = fmax(best, length / (now() - started));
    }
    for (int n = length - 1000; n < length; n++) error += powf(cabsf(nearest(outputs[n]) - outputs[n]), 2) / 1000;
    printf("%g %g\n", best, error);
}
