//! The user's own BLAS, loaded at run time.
//!
//! It is called through the Fortran interface, where integers go by address. On a little-endian
//! machine a 64-bit integer reads the same as a 32-bit one, so both kinds of build work unasked.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use crate::kernels::gemm::operands::shape::Shape;
use crate::kernels::gemm::operands::view::{RawView, View, ViewMut};
use crate::simd::Real;
use crate::{Error, Result};

/// Tried in turn when the user names no library.
const USUAL_NAMES: [&str; 8] = [
    "libopenblas.so.0",
    "libopenblas64.so.0",
    "libmkl_rt.so",
    "libmkl_rt.so.3",
    "libmkl_rt.so.2",
    "libblis-mt.so",
    "libblis.so.4",
    "libblas.so.3",
];
/// The Python wheels of OpenBLAS prefix their symbols, and 64-bit-integer builds may add a suffix.
const AFFIXES: [(&str, &str); 5] =
    [("", ""), ("", "64_"), ("", "_64"), ("scipy_", ""), ("scipy_", "64_")];
const THREAD_SETTERS: [&str; 3] =
    ["openblas_set_num_threads", "MKL_Set_Num_Threads", "bli_thread_set_num_threads"];
/// Variables that would make a BLAS, or its OpenMP runtime, bind our threads or start its own, even
/// with its thread count set to 1.
const REMOVED_VARIABLES: [&str; 11] = [
    "OMP_PROC_BIND",
    "OMP_PLACES",
    "GOMP_CPU_AFFINITY",
    "KMP_HW_SUBSET",
    "KMP_PLACE_THREADS",
    "MKL_DOMAIN_NUM_THREADS",
    "BLIS_JC_NT",
    "BLIS_PC_NT",
    "BLIS_IC_NT",
    "BLIS_JR_NT",
    "BLIS_IR_NT",
];
/// Variables that keep a BLAS on the calling thread. Affinity is `disabled` because even under
/// `none`, LLVM's runtime resets the mask of each thread that calls it.
const SET_VARIABLES: [(&str, &str); 7] = [
    ("KMP_AFFINITY", "disabled"),
    ("OMP_NUM_THREADS", "1"),
    ("OPENBLAS_NUM_THREADS", "1"),
    ("OPENBLAS_MAIN_FREE", "1"),
    ("BLIS_NUM_THREADS", "1"),
    ("MKL_NUM_THREADS", "1"),
    ("MKL_THREADING_LAYER", "SEQUENTIAL"),
];

type Pointer = *const c_void;
/// `?gemm`, with the lengths of its two strings at the end, as Fortran compilers pass them.
type Gemm = unsafe extern "C" fn(
    &u8,
    &u8,
    &i64,
    &i64,
    &i64,
    Pointer,
    Pointer,
    &i64,
    Pointer,
    &i64,
    Pointer,
    *mut c_void,
    &i64,
    usize,
    usize,
);
type SetThreads = unsafe extern "C" fn(i64);
type GetConfig = unsafe extern "C" fn() -> *const c_char;

/// A BLAS library that has multiplied a test matrix correctly. It is never unloaded, because its
/// threads may outlive any handle.
#[derive(Debug)]
pub struct Blas {
    name: String,
    dgemm: Gemm,
    sgemm: Gemm,
    set_threads: Option<(String, Mutex<SetThreads>)>,
    /// The most threads that may call it at once, if the library says.
    most_callers: Option<usize>,
}

impl Blas {
    /// Loads the library at `path`, or else the first of the usual ones that the system has.
    ///
    /// The first call overwrites OpenMP's variables. So it comes after they have been read, and is
    /// refused while the process has other threads.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        if cfg!(target_endian = "big") {
            return Err(Error::Unsupported("loading a BLAS needs a little-endian machine".into()));
        }
        static IS_CLEAN: OnceLock<bool> = OnceLock::new();
        if !IS_CLEAN.get_or_init(clean_environment) {
            return Err(Error::Unsupported(
                "a BLAS can be loaded only before the process starts other threads".into(),
            ));
        }
        // A library may still bind the thread that loads it, and teams inherit the main thread's CPUs.
        std::thread::scope(|scope| {
            let loader = std::thread::Builder::new().spawn_scoped(scope, || Self::search(path));
            let refusal = |error| Error::Unsupported(format!("cannot load a BLAS: {error}"));
            loader.map_err(refusal)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    fn search(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) if path.is_file() => Self::open(&Path::new(".").join(path)),
            Some(name) => Self::open(name),
            None => USUAL_NAMES
                .iter()
                .find_map(|name| Self::open(Path::new(name)).ok())
                .ok_or_else(|| {
                    Error::Unsupported(format!(
                        "found none of {}; name a library with --blas",
                        USUAL_NAMES.join(", ")
                    ))
                }),
        }
    }

    fn open(path: &Path) -> Result<Self> {
        let refuse = |cause: &str| {
            Error::Unsupported(format!("cannot use {} as a BLAS: {cause}", path.display()))
        };
        // SAFETY: loading runs the library's own start-up code, which the user asked for.
        let library = unsafe { libloading::Library::new(path) }.map_err(|error| {
            refuse(
                &std::error::Error::source(&error)
                    .map_or_else(|| error.to_string(), ToString::to_string),
            )
        })?;
        let library = Box::leak(Box::new(library));
        let (Some((_, dgemm)), Some((_, sgemm))) =
            (find(library, "dgemm_"), find(library, "sgemm_"))
        else {
            return Err(refuse(
                "it has no dgemm_ and sgemm_, with or without the prefix scipy_ or the suffix 64_",
            ));
        };
        let set_threads = THREAD_SETTERS.iter().find_map(|name| find(library, name));
        let blas = Self {
            name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            dgemm,
            sgemm,
            set_threads: set_threads.map(|(name, function)| (name, Mutex::new(function))),
            most_callers: openblas_buffers(library),
        };
        blas.use_one_thread();
        if blas.multiplies::<f64>() && blas.multiplies::<f32>() {
            Ok(blas)
        } else {
            Err(refuse("a test product came out wrong"))
        }
    }

    /// The library's file name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The function that turns the library's own threads off, if it has one.
    pub fn thread_control(&self) -> Option<&str> {
        self.set_threads.as_ref().map(|(name, _)| name.as_str())
    }

    /// Refuses a team that would overrun the library's buffers.
    pub fn admit(&self, threads: usize) -> Result<()> {
        match self.most_callers {
            Some(most) if threads > most => Err(Error::Unsupported(format!(
                "{} serves at most {most} threads at once, not {threads}; take fewer, or an OpenBLAS built with a larger NUM_THREADS",
                self.name
            ))),
            _ => Ok(()),
        }
    }

    /// Keeps this thread's calls on this thread. Some builds remember that for each caller.
    pub fn use_one_thread(&self) {
        if let Some((_, function)) = &self.set_threads {
            let function = function.lock().unwrap_or_else(PoisonError::into_inner);
            // SAFETY: each of these setters takes one integer, in a register; the lock is ours.
            unsafe { function(1) };
        }
    }

    /// `c = alpha·a·b + beta·c`. Row-major C is column-major Cᵀ = BᵀAᵀ, so the operands swap.
    pub fn gemm<T: Real>(&self, alpha: T, a: View<T>, b: View<T>, beta: T, c: ViewMut<T>) {
        let (a, b, c) = (a.raw(), b.raw(), c.raw());
        let Shape { m, k, n } = Shape::of(a, b, c);
        let [m, k, n, lda, ldb, ldc] =
            [m, k, n, a.stride(), b.stride(), c.stride()].map(|extent| {
                i64::from(i32::try_from(extent).expect("`Strassen::new` limits the extents"))
            });
        let [a, b, c] = [a, b, c].map(|raw| raw.address(0, 0).cast::<c_void>());
        let [alpha, beta] = [&alpha, &beta].map(|scalar| std::ptr::from_ref(scalar).cast());
        let gemm = if size_of::<T>() == size_of::<f64>() { self.dgemm } else { self.sgemm };
        // SAFETY: the views may be read and written as their types say, and `Shape::of` has
        // checked their extents.
        unsafe { gemm(&b'N', &b'N', &n, &m, &k, alpha, b, &ldb, a, &lda, beta, c, &ldc, 1, 1) };
    }

    fn multiplies<T: Real>(&self) -> bool {
        let (a, b) = ([1.0, 2.0].map(T::narrow), [3.0, 4.0, 5.0, 6.0, 7.0, 8.0].map(T::narrow));
        let mut c = [T::zero(); 3];
        // SAFETY: all three arrays are local.
        let views = unsafe {
            (
                RawView::of(&a, 1, 2).read(),
                RawView::of(&b, 2, 3).read(),
                RawView::of_mut(&mut c, 1, 3).write(),
            )
        };
        self.gemm(T::one(), views.0, views.1, T::zero(), views.2);
        c == [15.0, 18.0, 21.0].map(T::narrow)
    }
}

/// Removes and sets the variables that a BLAS reads. Returns whether it could, which needs this
/// thread to be the only one.
fn clean_environment() -> bool {
    // The system lists a thread for a moment after it has been joined.
    let is_alone = (0..1000).any(|_| {
        let is_alone = num_threads::is_single_threaded() == Some(true);
        std::thread::sleep(Duration::from_millis(if is_alone { 0 } else { 1 }));
        is_alone
    });
    if is_alone {
        // SAFETY: there is no other thread to read the environment, and only this one could start one.
        unsafe {
            REMOVED_VARIABLES.iter().for_each(|name| std::env::remove_var(name));
            SET_VARIABLES.iter().for_each(|(name, value)| std::env::set_var(name, value));
        }
    }
    is_alone
}

/// How many threads can call OpenBLAS at once. Each holds one buffer, and it has two for each
/// thread that it was built for, and at least 50.
fn openblas_buffers(library: &'static libloading::Library) -> Option<usize> {
    let (_, get_config) = find::<GetConfig>(library, "openblas_get_config")?;
    // SAFETY: it takes nothing, and returns a static string.
    let config = unsafe { CStr::from_ptr(get_config()) }.to_string_lossy();
    let threads =
        config.split(' ').find_map(|word| word.strip_prefix("MAX_THREADS=")?.parse().ok());
    Some((2 * threads.unwrap_or(1usize)).max(50))
}

/// The function `name` under any of the known affixes, with its full name.
fn find<F: Copy>(library: &'static libloading::Library, name: &str) -> Option<(String, F)> {
    AFFIXES.iter().find_map(|(prefix, suffix)| {
        let name = format!("{prefix}{name}{suffix}");
        // SAFETY: the callers ask for standard functions with their standard types.
        let function = *unsafe { library.get::<F>(name.as_bytes()) }.ok()?;
        Some((name, function))
    })
}

#[test]
fn the_environment_is_left_alone_beside_other_threads() {
    let beside_this_one = std::thread::spawn(|| Blas::load(None).unwrap_err().to_string());
    assert!(beside_this_one.join().unwrap().contains("before the process starts other threads"));
    assert_eq!(std::env::var_os("OPENBLAS_MAIN_FREE"), None);
}
