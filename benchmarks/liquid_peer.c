/* liquid-dsp's side of the benchmarks: liquid_peer JOB prints symbols a second and the final mean square error. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <liquid/liquid.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static float complex nearest(float complex value) {
    return copysignf(M_SQRT1_2, crealf(value)) + I * copysignf(M_SQRT1_2, cimagf(value));
}

int main(int count, char **arguments) {
    if (count != 2) return 2;
    int is_rls = !strcmp(arguments[1], "rls"), is_blind = !strcmp(arguments[1], "cma");
    int length = is_rls ? 10000 : 200000, taps = is_rls ? 16 : 32, delay = taps / 2;
    float complex *symbols = malloc(length * sizeof *symbols), *received = malloc(length * sizeof *received);
    for (int n = 0; n < length; n++) {
        symbols[n] = nearest(randnf() + I * randnf());
        received[n] = symbols[n] + (n ? 0.3f * I * symbols[n - 1] : 0) + 0.05f * (randnf() + I * randnf());
    }
    double best = 0, error = 0;
    for (int repeat = 0; repeat < 3; repeat++) {
        eqlms_cccf lms = eqlms_cccf_create(NULL, taps);
        eqrls_cccf rls = eqrls_cccf_create(NULL, taps);
        eqlms_cccf_set_bw(lms, 0.05f);
        error = 0;
        double started = now();
        for (int n = 0; n < length; n++) {
            float complex output;
            if (is_rls) {
                eqrls_cccf_push(rls, received[n]);
                eqrls_cccf_execute(rls, &output);
            } else {
                eqlms_cccf_push(lms, received[n]);
                eqlms_cccf_execute(lms, &output);
            }
            float complex wanted = n >= delay && n < 1000 ? symbols[n - delay] : nearest(output);
            if (is_rls) eqrls_cccf_step(rls, wanted, output);
            else if (is_blind) eqlms_cccf_step_blind(lms, output);
            else eqlms_cccf_step(lms, wanted, output);
            if (n >= length - 1000) error += powf(is_blind ? cabsf(output) - 1 : cabsf(wanted - output), 2) / 1000;
        }
        best = fmax(best, length / (now() - started));
        eqlms_cccf_destroy(lms);
        eqrls_cccf_destroy(rls);
    }
    printf("%g %g\n", best, error);
}
