//! `--gemm blas`, against a small BLAS that is built here in the forms that real ones take.

use std::path::Path;
use std::process::Command;

use tempfile::tempdir;

use crate::common::{Ends, manycore};

/// `INT`, the names and `SLIP`, an error in every entry, come from the compiler's command line.
/// Under `MISCHIEF` it changes the masks of threads, as OpenMP runtimes do.
const SOURCE: &str = r#"
#ifdef __linux__
#define _GNU_SOURCE
#include <sched.h>
#include <stdlib.h>
static void stay_here(void) {
    cpu_set_t mask = {0};
    CPU_SET(sched_getcpu(), &mask);
    sched_setaffinity(0, sizeof mask, &mask);
}
__attribute__((constructor)) static void load(void) {
    if (getenv("OMP_PROC_BIND") || getenv("BLIS_IC_NT")) abort();
    if (getenv("MISCHIEF")) stay_here();
}
void SET_THREADS(int threads) { if (getenv("MISCHIEF") && *getenv("MISCHIEF") == '2') stay_here(); }
#else
void SET_THREADS(int threads) {}
#endif
char *CONFIG(void) { return "OpenBLAS 0.3.21 DYNAMIC_ARCH Zen MAX_THREADS=32"; }
#define GEMM(name, real) \
void name(char *ta, char *tb, INT *m, INT *n, INT *k, real *alpha, real *a, INT *lda, \
          real *b, INT *ldb, real *beta, real *c, INT *ldc) { \
    for (INT j = 0; j < *n; j++) for (INT i = 0; i < *m; i++) { \
        real sum = SLIP, *to = c + i + j * *ldc; \
        for (INT p = 0; p < *k; p++) sum += a[i + p * *lda] * b[p + j * *ldb]; \
        *to = *alpha * sum + (*beta ? *beta * *to : 0); \
    } \
}
GEMM(DGEMM, double)
GEMM(SGEMM, float)
"#;

fn build(folder: &Path, integer: &str, (prefix, suffix): (&str, &str), slip: &str) {
    std::fs::write(folder.join("blas.c"), SOURCE).unwrap();
    let names = format!(
        "-DDGEMM={prefix}dgemm_{suffix} -DSGEMM={prefix}sgemm_{suffix} -DSET_THREADS={prefix}openblas_set_num_threads{suffix} -DCONFIG={prefix}openblas_get_config{suffix}"
    );
    let arguments =
        format!("-shared -fPIC blas.c -o blas.so -DINT={integer} -DSLIP={slip} {names}");
    Command::new("cc").current_dir(folder).args(arguments.split(' ')).exits(0);
}

const PRODUCTS: &str = "strassen --blas blas.so --shape 45x37x51 --levels 1 --variant reordered,gemm --precision f64,f32 --threads 3 --repeats 1 --json";

#[test]
fn any_integer_width_and_the_known_prefixes_work() {
    let folder = tempdir().unwrap();
    for (integer, affixes) in [("int", ("", "")), ("long", ("", "")), ("long", ("scipy_", "64_"))] {
        build(folder.path(), integer, affixes, "0");
        let records = manycore(&folder, PRODUCTS).exits(0).records();
        assert_eq!(records.len(), 4);
        assert!(
            records[0]["metrics"]["blas_threads"]
                .as_str()
                .unwrap()
                .contains("openblas_set_num_threads")
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_library_cannot_move_threads_unnoticed() {
    let folder = tempdir().unwrap();
    build(folder.path(), "int", ("", ""), "0");
    let planned =
        manycore(".", "place --threads 3 --bind close --json").exits(0).records().remove(0);
    let variables = [("OMP_PROC_BIND", "close"), ("BLIS_IC_NT", "2"), ("MISCHIEF", "1")];
    let records = manycore(&folder, PRODUCTS).envs(variables).exits(0).records();
    assert!(records.iter().all(|record| record["cpus"] == planned["cpus"]), "{records:?}");

    if planned["cpus"][0] != planned["cpus"][2] {
        let mut unbound = manycore(&folder, &format!("{PRODUCTS} --affinity none"));
        unbound.env("MISCHIEF", "2").refuses("a library in this process");
    }
}

#[test]
fn openblas_gets_no_more_threads_than_it_has_buffers() {
    let folder = tempdir().unwrap();
    build(folder.path(), "long", ("scipy_", "64_"), "0");
    let command = "strassen --blas blas.so --size 20 --variant gemm --repeats 1 --threads";
    manycore(&folder, &format!("{command} 64")).exits(0);
    manycore(&folder, &format!("{command} 65")).refuses("at most 64 threads at once, not 65");
}

#[test]
fn unknown_names_and_wrong_answers_are_refused() {
    let folder = tempdir().unwrap();
    build(folder.path(), "int", ("other_", ""), "0");
    manycore(&folder, PRODUCTS).refuses("it has no dgemm_");
    build(folder.path(), "int", ("", ""), "1");
    manycore(&folder, PRODUCTS).refuses("a test product came out wrong");
}

/// The error spares the small product that is tried on loading.
#[test]
fn a_failed_check_exits_with_1() {
    let folder = tempdir().unwrap();
    build(folder.path(), "int", ("", ""), "(*k>2)*1e-9");
    let records =
        manycore(&folder, "strassen --blas blas.so --size 20 --variant gemm --repeats 1 --json")
            .exits(1)
            .records();
    assert_eq!(records[0]["check"]["passed"], false);
}
