/* Prints the seconds that COUNT OpenMP barriers take, or with the argument `region` regions. */
#include <omp.h>
#include <stdio.h>
#include <string.h>

enum { WARM_UP = 10000 };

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
    printf("%.6f\n", is_region ? regions() : barriers());
}
