/* One repairable component whose hazard has no closed inverse, written by hand: the yardstick for such formulas.
 * The failure rate is 0.02 * age * (1 + 0.5 * sin(2 * pi * t)), sampled by thinning under 0.03 * age.
 * A repair takes lognormal(-1, 0.5).
 *   cc -O2 seasonal.c -lm -o seasonal && ./seasonal RUNS
 * Prints the mean availability up to t = 40. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static const double HORIZON = 40;
static uint64_t counter = 1;

static inline double uniform(void) {
    uint64_t z = counter += 0x9e3779b97f4a7c15u; /* SplitMix64 */
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((int64_t)((z ^ z >> 31) >> 11) + 0.5) * 0x1p-53;
}

static inline double life(double start) {
    for (double squared = 0;;) {
        squared -= log(uniform()) / 0.015;
        double age = sqrt(squared);
        if (start + age > HORIZON || 1.5 * uniform() < 1 + 0.5 * sin(2 * M_PI * (start + age))) return age;
    }
}

int main(int argc, char **argv) {
    const long runs = argc > 1 ? atol(argv[1]) : 1000000;
    double up_time = 0;
    for (long run = 0; run < runs; run++)
        for (double now = 0; now < HORIZON;) {
            double age = fmin(life(now), HORIZON - now);
            up_time += age, now += age + 1e-12;
            if (now < HORIZON) now += exp(-1 + 0.5 * sqrt(-2 * log(uniform())) * cos(2 * M_PI * uniform()));
        }
    printf("%.7f\n", up_time / (HORIZON * runs));
    return 0;
}
