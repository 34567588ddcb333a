/* The weld model written by hand for that one net: the yardstick for a generic engine.
 * Every hazard is inverted in closed form; occupancy is kept on 81 yearly points.
 *   cc -O2 weld.c -lm -o weld && ./weld 10000000
 * Prints the state probabilities at year 80 in the order S M C D L R. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { S, M, C, D, L, R, STATES, YEARS = 80 };

static uint64_t counter = 1;
static long changes[STATES][YEARS + 1];

static inline double exponential(void) {
    uint64_t z = counter += 0x9e3779b97f4a7c15u; /* SplitMix64 */
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return -log(((int64_t)((z ^ z >> 31) >> 11) + 0.5) * 0x1p-53);
}

/* Time to a macro-crack that forms with probability `chance`, and otherwise never. */
static inline double crack(double chance, double onset) {
    double threshold = exponential();
    return threshold < -log1p(-chance) ? onset / (1 + expm1(-threshold) / chance) : INFINITY;
}

#define RACE(delay, target)                                                                                            \
    do {                                                                                                               \
        double d = (delay);                                                                                            \
        if (d < wait) wait = d, next = (target);                                                                       \
    } while (0)

int main(int argc, char **argv) {
    const long runs = argc > 1 ? atol(argv[1]) : 10000000;
    const double onset = 10 / 9.46;
    changes[S][0] = runs;
    for (long run = 0; run < runs; run++) {
        double now = 0;
        for (int state = S, next = S; state != R; state = next) {
            double wait = INFINITY;
            switch (state) {
            case S:
                RACE(4 * sqrt(exponential()), M);
                break;
            case M:
                RACE(crack(0.009, onset), D);
                RACE(crack(0.001, onset), C);
                RACE(exponential() / 1e-3, S);
                break;
            case C:
                RACE(exponential() / 1e-5, R);
                RACE(exponential() / 2e-2, S);
                break;
            case D:
                RACE(onset * exp(exponential()), L);
                RACE(exponential() / 2e-2, S);
                break;
            case L:
                RACE(exponential() / 2e-2, R);
                RACE(exponential() / 0.8, S);
                break;
            }
            if ((now += wait) > YEARS) break;
            changes[state][(int)ceil(now)]--;
            changes[next][(int)ceil(now)]++;
        }
    }
    for (int state = 0; state < STATES; state++) {
        long count = 0;
        for (int year = 0; year <= YEARS; year++)
            count += changes[state][year];
        printf("%.6e%c", (double)count / runs, state == R ? '\n' : ' ');
    }
}
