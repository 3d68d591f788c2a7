/* A program for `manycore run`: heat leaves a square plate through its edges.
 *
 *   cc -O2 -fopenmp examples/stencil.c -lm -o stencil
 *   manycore run --threads sweep --seconds 'took ([0-9.]+)' -- ./stencil 4000
 */
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

int main(int count, char **words) {
    const long n = count > 1 ? atol(words[1]) : 2000, steps = count > 2 ? atol(words[2]) : 50;
    const long side = n + 2;
    double *old = calloc(side * side, sizeof *old), *new = calloc(side * side, sizeof *new);
    if (n < 1 || !old || !new) {
        fprintf(stderr, "usage: stencil [SIDE [STEPS]], with a plate that fits in memory\n");
        return 2;
    }

    /* Each thread first touches the rows that it will update, so they lie on its NUMA node. */
    const double angle = M_PI / (n + 1);
#pragma omp parallel for schedule(static)
    for (long i = 1; i <= n; i++)
        for (long j = 1; j <= n; j++)
            new[i * side + j] = old[i * side + j] = sin(angle * i) * sin(angle * j);
    const long middle = (n + 1) / 2 * (side + 1);
    const double expected = old[middle] * pow(cos(angle), steps), start = omp_get_wtime();

    for (long step = 0; step < steps; step++) {
#pragma omp parallel for schedule(static)
        for (long i = 1; i <= n; i++)
            for (long at = i * side + 1; at <= i * side + n; at++)
                new[at] = 0.25 * (old[at - side] + old[at + side] + old[at - 1] + old[at + 1]);
        double *const done = new;
        new = old;
        old = done;
    }

    /* A step shrinks this pattern by the cosine, and leaves its shape. */
    const int is_right = fabs(old[middle] - expected) < 1e-9;
    printf("took %.6f s: %s\n", omp_get_wtime() - start, is_right ? "right" : "WRONG");
    return !is_right;
}
