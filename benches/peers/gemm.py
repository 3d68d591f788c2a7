"""Strassen and the GEMM beside OpenBLAS, MKL, BLIS, faer and matrixmultiply."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from ctypes.util import find_library
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_info

from harness import Arena, Timing
from sampling import first_touch, median_seconds, pin_threads

Array = NDArray[np.float64]
Matrix = NDArray[np.floating[Any]]
Product = Callable[[Matrix, Matrix, Matrix], object]
TYPES: dict[str, np.dtype[np.floating[Any]]] = {
    "f64": np.dtype(np.float64),
    "f32": np.dtype(np.float32),
}
ROW_MAJOR, NO_TRANSPOSE = 101, 111
SMALL_REPEATS = 41


def repetition(n: int) -> tuple[int, int]:
    """Warm-up runs and timed runs in one round. Short turns see the same state of the machine."""
    return int(n < 4096), max(1, min(50, 4096**3 // n**3 // 4))


def describe(info: dict[str, Any]) -> str:
    return f"{info['version']}, {info['architecture']} kernels, {info['num_threads']} threads"


def openblas_version() -> str:
    return describe(next(info for info in threadpool_info() if info["internal_api"] == "openblas"))


def address(array: Matrix) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def find_mkl() -> Path | None:
    return next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"), None)


def find_blis(build: Path) -> Path | str | None:
    return next((build / "blis").rglob("libblis.so.*"), None) or find_library("blis")


def load_blis(path: str) -> ctypes.CDLL:
    """BLIS takes plain C on a CPU that is newer than itself, so it is then told what to use."""
    blis = ctypes.CDLL(path)
    blis.bli_arch_string.restype = ctypes.c_char_p
    # It chooses once for each process, so another is asked.
    query = "import ctypes, sys; b = ctypes.CDLL(sys.argv[1]); b.bli_init()"
    query += "; print(b.bli_arch_query_id())"
    chosen = int(subprocess.check_output([sys.executable, "-c", query, path]))
    names = [blis.bli_arch_string(number) for number in range(chosen + 1)]
    flags = Path("/proc/cpuinfo").read_text().split()
    if names[chosen] == b"generic" and "avx2" in flags:
        os.environ["BLIS_ARCH_TYPE"] = str(
            names.index(b"skx" if "avx512f" in flags else b"haswell")
        )
    blis.bli_init()
    return blis


def blas_product(library: ctypes.CDLL, precision: str) -> Product:
    is_double = precision == "f64"
    gemm = library.cblas_dgemm if is_double else library.cblas_sgemm
    one, zero = map(ctypes.c_double if is_double else ctypes.c_float, (1, 0))

    def product(a: Matrix, b: Matrix, c: Matrix) -> None:
        n, layout = len(a), (ROW_MAJOR, NO_TRANSPOSE, NO_TRANSPOSE)
        gemm(*layout, n, n, n, one, address(a), n, address(b), n, zero, address(c), n)

    return product


def load(name: str, precision: str, build: Path) -> tuple[Product, str]:
    if name == "openblas":
        return lambda a, b, c: np.matmul(a, b, out=c), openblas_version()
    if name == "mkl":
        return blas_product(ctypes.CDLL(str(find_mkl())), precision), version("mkl")
    if name == "blis":
        blis = load_blis(str(find_blis(build)))
        info = next(info for info in threadpool_info() if info["internal_api"] == "blis")
        return blas_product(blis, precision), describe(info)
    function = ctypes.CDLL(str(build / "release/libmanycore_peers.so"))[f"{name}_product"]
    return lambda a, b, c: function(ctypes.c_size_t(len(a)), *map(address, (a, b, c))), ""


def aligned_random(rows: int, columns: int, precision: str) -> Matrix:
    """Starts on a cache line, and has each thread's rows on its node, as ours do."""
    room = np.empty(rows * columns + 16, TYPES[precision])
    start = -room.ctypes.data % 64 // room.itemsize
    matrix = room[start:][: rows * columns].reshape(rows, columns)

    def fill(own: slice) -> None:
        np.random.default_rng(own.start).random(out=matrix[own], dtype=matrix.dtype)

    first_touch(rows, fill)
    return matrix


def time_peer(name: str, n: int, precision: str, build: Path) -> Timing:
    product, note = load(name, precision, build)
    a, b, c = (aligned_random(1024, 1024, precision) for _ in range(3))
    pin_threads(lambda: product(a, b, c))
    a, b, c = (aligned_random(n, n, precision) for _ in range(3))
    seconds = median_seconds(lambda: product(a, b, c), *repetition(n))
    expected = np.einsum("k,kj", a[-1], b, dtype=np.float64)
    np.testing.assert_allclose(c[-1], expected, rtol=1e3 * float(np.finfo(c.dtype).eps))
    return Timing(seconds, f"{2e-9 * n**3 / seconds:.0f} GFLOP/s  {note}")


def time_small(m: int, k: int, n: int) -> Timing:
    """Less the time of NumPy's call, which a product of two rows and columns shows."""
    a, b, c = (aligned_random(1024, 1024, "f64") for _ in range(3))
    pin_threads(lambda: np.dot(a, b, out=c))

    def seconds(m: int, k: int, n: int) -> float:
        a, b, c = (aligned_random(*shape, "f64") for shape in [(m, k), (k, n), (m, n)])
        return median_seconds(partial(np.dot, a, b, c), 3, SMALL_REPEATS)

    return Timing(seconds(m, k, n) - seconds(2, 2, 2), openblas_version())


def race(
    arena: Arena, n: int, precision: str, names: list[str], isa: str, **environment: str
) -> None:
    warmup, repeats = repetition(n)
    options = f"--size {n} --precision {precision} --isa {isa}"
    options += f" --warmup {warmup} --repeats {repeats}"
    note = "{gflops:.0f} GFLOP/s, {levels} levels, {inner_product} inner product"
    variants = ["fused"] * (n >= 2048) + ["gemm"] * (n <= 4096)
    ours = {name: arena.ours(f"strassen --variant {name} {options}", note) for name in variants}
    with ExitStack() as stack:
        processes = {name: stack.enter_context(arena.process(**environment)) for name in names}
        peers = {
            name: peer(time_peer, name, n, precision, arena.build)
            for name, peer in processes.items()
        }
        arena.race(f"{precision}, n = {n}", ours, peers)


def libraries(arena: Arena) -> list[str]:
    found = {"openblas": True, "mkl": find_mkl(), "blis": find_blis(arena.build)}
    return [name for name, library in found.items() if library]


def strassen(arena: Arena) -> None:
    for size in arena.sizes or ["512", "1024", "2048", "4096", "8192"]:
        race(arena, int(size), "f64", [*libraries(arena), "faer", "matrixmultiply"], "auto")


def single(arena: Arena) -> None:
    for size in arena.sizes or ["512", "1024", "2048", "4096"]:
        race(arena, int(size), "f32", libraries(arena), "auto")


def small(arena: Arena) -> None:
    """Small products, and a matrix times a vector either way round."""
    for size in arena.sizes or [
        "16x16x16",
        "47x47x47",
        "110x110x110",
        "3000x3000x1",
        "1x3000x3000",
    ]:
        ours = arena.ours(f"strassen --shape {size} --repeats {SMALL_REPEATS}")
        with arena.process() as peer:
            openblas = peer(time_small, *map(int, size.split("x")))
            arena.race(size.replace("x", "×"), {"fused": ours}, {"openblas": openblas})


def avx2(arena: Arena) -> None:
    if "avx2" not in Path("/proc/cpuinfo").read_text():
        print("\nThis CPU has no AVX2.")
        return
    for size in arena.sizes or ["4096"]:
        for precision in TYPES:
            race(arena, int(size), precision, ["openblas"], "avx2", OPENBLAS_CORETYPE="Haswell")


def levels(arena: Arena) -> None:
    """Automatic levels against our own GEMM, which the suite interleaves."""
    print("\nfused with --levels auto, beside gemm")
    usual = ["256", "512", "768", "1024", "1536", "2048", "4095", "4097", "6000x3000x5000"]
    for size in arena.sizes or usual:
        option = "--shape" if "x" in size else "--size"
        fused, gemm = arena.run(f"strassen {option} {size} --variant fused,gemm --budget 3")
        ratio = gemm["seconds"]["median"] / fused["seconds"]["median"]
        print(f"  {size:<16}{ratio:.3f}×  {fused['metrics']['levels']} levels", flush=True)
