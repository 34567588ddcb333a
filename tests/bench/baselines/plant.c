/* A plant written by hand for that one net: the yardstick for a generic engine on large systems.
 * N pumps with weibull(2, 1000) lives wait, first come first served, for one of max(1, N/20) crews,
 * and are repaired in lognormal(3, 0.5). Failing, starting a repair and ending it are a firing each.
 *   cc -O2 plant.c -lm -o plant && ./plant N RUNS
 * Prints the firings of all runs, and the mean share of pumps that are up over the 10,000 hours. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    double due;
    int pump;
} Event;

static const double HORIZON = 10000;
static uint64_t counter = 1;
static Event *heap;
static int size;

static inline double uniform(void) {
    uint64_t z = counter += 0x9e3779b97f4a7c15u; /* SplitMix64 */
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((int64_t)((z ^ z >> 31) >> 11) + 0.5) * 0x1p-53;
}

static inline double life(void) { return 1000 * sqrt(-log(uniform())); }
static inline double repair(void) { return exp(3 + 0.5 * sqrt(-2 * log(uniform())) * cos(2 * M_PI * uniform())); }

static inline void push(double due, int pump) {
    int i = size++;
    for (; i && heap[(i - 1) / 2].due > due; i = (i - 1) / 2)
        heap[i] = heap[(i - 1) / 2];
    heap[i] = (Event){due, pump};
}

static inline Event pop(void) {
    Event first = heap[0], last = heap[--size];
    int i = 0;
    for (int child; (child = 2 * i + 1) < size; i = child) {
        child += child + 1 < size && heap[child + 1].due < heap[child].due;
        if (last.due <= heap[child].due) break;
        heap[i] = heap[child];
    }
    heap[i] = last;
    return first;
}

int main(int argc, char **argv) {
    const int pumps = argc > 1 ? atoi(argv[1]) : 1000;
    const long runs = argc > 2 ? atol(argv[2]) : 100;
    int *queue = malloc(pumps * sizeof *queue);
    char *is_up = malloc(pumps);
    heap = malloc(pumps * sizeof *heap);
    long firings = 0;
    double up_time = 0;
    for (long run = 0; run < runs; run++) {
        int crews = pumps < 20 ? 1 : pumps / 20, up = pumps, head = 0, waiting = 0;
        double now = 0;
        size = 0;
        for (int pump = 0; pump < pumps; pump++)
            is_up[pump] = 1, push(life(), pump);
        while (heap[0].due <= HORIZON) {
            Event event = pop();
            up_time += up * (event.due - now), now = event.due, firings++;
            if (is_up[event.pump]) {
                int tail = head + waiting++;
                queue[tail < pumps ? tail : tail - pumps] = event.pump, is_up[event.pump] = 0, up--;
            } else {
                push(now + life(), event.pump), is_up[event.pump] = 1, up++, crews++;
            }
            if (crews && waiting) {
                push(now + repair(), queue[head]), crews--, waiting--, firings++;
                if (++head == pumps) head = 0;
            }
        }
        up_time += up * (HORIZON - now);
    }
    printf("%ld %.7f\n", firings, up_time / (HORIZON * pumps * runs));
    return 0;
}
