/* Prints the CPUs on which an OpenMP runtime lets each thread run, as one JSON array. */
#define _GNU_SOURCE
#include <omp.h>
#include <sched.h>
#include <stdio.h>

enum { MOST_THREADS = 256 };

int main(void) {
    static cpu_set_t masks[MOST_THREADS];
    int threads = 0;
#pragma omp parallel reduction(+ : threads)
    threads += sched_getaffinity(0, sizeof masks[0], &masks[omp_get_thread_num()]) == 0;

    for (int thread = 0; thread < threads; thread++) {
        const char *separator = thread ? "],[" : "[[";
        for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
            if (CPU_ISSET(cpu, &masks[thread])) {
                printf("%s%d", separator, cpu);
                separator = ",";
            }
        }
    }
    puts("]]");
}
