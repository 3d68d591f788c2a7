/* For LD_PRELOAD: a machine of two packages, each of six cores with two threads, whose CPU numbers
 * alternate between the packages. It keeps a mask for each thread, and binds nothing.
 * ALLOWED_CPUS is the inherited mask, in hexadecimal. libomp needs KMP_TOPOLOGY_METHOD=cpuinfo. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

enum { CORES = 12, CPUS = 24, ALL = (1 << CPUS) - 1 };

/* Zero stands for the inherited mask. */
static __thread unsigned long own, next_child;

static unsigned long inherited(void) {
    const char *allowed = getenv("ALLOWED_CPUS");
    return allowed ? strtoul(allowed, NULL, 16) : ALL;
}

static int fail(int cause) {
    errno = cause;
    return -1;
}

static int store(unsigned long *to, const void *mask) {
    if (!mask) return fail(EFAULT);
    unsigned long cpus = *(const unsigned long *)mask & ALL;
    if (!cpus) return fail(EINVAL);
    *to = cpus;
    return 0;
}

int sched_getaffinity(pid_t thread, size_t size, cpu_set_t *mask) {
    if (size < sizeof own) return fail(EINVAL);
    memset(mask, 0, size);
    *(unsigned long *)mask = own && (!thread || thread == gettid()) ? own : inherited();
    return 0;
}

int sched_setaffinity(pid_t thread, size_t size, const cpu_set_t *mask) { return store(&own, mask); }

int pthread_getaffinity_np(pthread_t self, size_t size, cpu_set_t *mask) {
    return sched_getaffinity(0, size, mask) ? errno : 0;
}

int pthread_setaffinity_np(pthread_t self, size_t size, const cpu_set_t *mask) {
    return store(&own, mask) ? errno : 0;
}

int pthread_attr_setaffinity_np(pthread_attr_t *attributes, size_t size, const cpu_set_t *mask) {
    return store(&next_child, mask) ? errno : 0;
}

struct start {
    void *(*run)(void *), *argument;
    unsigned long mask;
};

static void *begin(void *boxed) {
    struct start start = *(struct start *)boxed;
    free(boxed);
    own = start.mask;
    return start.run(start.argument);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument) {
    struct start *start = malloc(sizeof *start);
    *start = (struct start){run, argument, next_child ? next_child : own};
    next_child = 0;
    return REAL(pthread_create)(thread, attributes, begin, start);
}

long syscall(long number, ...) {
    long word[6];
    va_list words;
    va_start(words, number);
    for (int at = 0; at < 6; at++) word[at] = va_arg(words, long);
    va_end(words);
    if (number == SYS_sched_setaffinity) return store(&own, (void *)word[2]);
    if (number == SYS_sched_getaffinity) return sched_getaffinity(0, word[1], (void *)word[2]) ? -1 : (long)sizeof own;
    return REAL(syscall)(number, word[0], word[1], word[2], word[3], word[4], word[5]);
}

long sysconf(int name) {
    return name == _SC_NPROCESSORS_CONF || name == _SC_NPROCESSORS_ONLN ? CPUS : REAL(sysconf)(name);
}

FILE *fopen(const char *path, const char *mode) {
    int cpu;
    char name[32];
    int is_siblings = sscanf(path, "/sys/devices/system/cpu/cpu%d/topology/%31[a-z]_siblings_list", &cpu, name) == 2;
    if (!is_siblings && strcmp(path, "/proc/cpuinfo")) return REAL(fopen)(path, mode);

    FILE *file = tmpfile();
    if (is_siblings) {
        int step = strcmp(name, "thread") ? 2 : CORES;
        for (cpu %= step; cpu < CPUS; cpu += step) fprintf(file, "%d%c", cpu, cpu + step < CPUS ? ',' : '\n');
    } else {
        for (cpu = 0; cpu < CPUS; cpu++)
            fprintf(file, "processor\t: %d\nphysical id\t: %d\ncore id\t: %d\n\n", cpu, cpu % 2, cpu % CORES / 2);
    }
    rewind(file);
    return file;
}
