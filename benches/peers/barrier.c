/* Prints the seconds that one OpenMP barrier takes, or with the argument `region` one region. */
#include <omp.h>
#include <stdio.h>
#include <string.h>

enum { COUNT = 200000, WARM_UP = 10000 };

static double barriers(void) {
    double start = 0;
#pragma omp parallel
    for (int barrier = -WARM_UP; barrier < COUNT; barrier++) {
        if (barrier == 0 && omp_get_thread_num() == 0) start = omp_get_wtime();
#pragma omp barrier
    }
    return omp_get_wtime() - start;
}

static double regions(void) {
    double start = 0;
    for (int region = -WARM_UP; region < COUNT; region++) {
        if (region == 0) start = omp_get_wtime();
#pragma omp parallel
        __asm__ volatile(""); /* The compiler removes a region that is truly empty. */
    }
    return omp_get_wtime() - start;
}

int main(int count, char **arguments) {
    int is_region = count > 1 && strcmp(arguments[1], "region") == 0;
    printf("%.6e\n", (is_region ? regions() : barriers()) / COUNT);
}
