"""Jacobi beside a loop of OpenBLAS dgemv, and beside MKL's bare product for sparse systems."""

import ctypes
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial

from gemm import address, aligned_random, find_mkl, openblas_version
from harness import Arena, Timing
from sampling import median_seconds, pin_threads

ITERATIONS = 100
SPARSE_ITERATIONS = 24
NO_TRANSPOSE, GENERAL = 10, 20


def time_loop(matrix: Any, repeats: int, note: str) -> Timing:
    inverse, rhs = 1 / matrix.diagonal(), np.ones(matrix.shape[0])

    def solve(iterations: int) -> None:
        x = np.zeros_like(rhs)
        for _ in range(iterations):
            step = matrix @ x
            np.subtract(rhs, step, out=step)
            step *= inverse
            x += step

    pin_threads(lambda: solve(4))
    return Timing(median_seconds(lambda: solve(ITERATIONS), 0, repeats), note)


def time_dgemv(n: int, repeats: int) -> Timing:
    matrix = aligned_random(n, n, "f64")
    np.fill_diagonal(matrix, matrix.sum(axis=1) / 0.92)
    return time_loop(matrix, repeats, openblas_version())


class Description(ctypes.Structure):
    _fields_ = (("type", ctypes.c_int), ("mode", ctypes.c_int), ("diagonal", ctypes.c_int))


def time_mkl(path: Path) -> Timing:
    """The product alone, after MKL has inspected the matrix and chosen its own storage."""
    mkl, matrix = ctypes.CDLL(str(find_mkl())), scipy.sparse.load_npz(path)
    n, handle, kind = matrix.shape[0], ctypes.c_void_p(), Description(GENERAL)
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    arrays = map(address, (starts, starts[1:], columns, matrix.data))
    assert mkl.mkl_sparse_d_create_csr(ctypes.byref(handle), 0, n, n, *arrays) == 0
    assert mkl.mkl_sparse_set_mv_hint(handle, NO_TRANSPOSE, kind, 1_000_000) == 0
    assert mkl.mkl_sparse_optimize(handle) == 0
    x, y = np.random.default_rng(1).random(n), np.ones(n)
    one, zero = ctypes.c_double(1), ctypes.c_double(0)

    def products() -> None:
        for _ in range(SPARSE_ITERATIONS):
            mkl.mkl_sparse_d_mv(NO_TRANSPOSE, one, handle, kind, address(x), zero, address(y))

    pin_threads(products)
    seconds = median_seconds(products, 0, 3)
    np.testing.assert_allclose(y, matrix @ x, atol=1e-9)
    mkl.mkl_sparse_destroy(handle)
    return Timing(seconds, version("mkl"))


def poisson3d(n: int) -> Any:
    side = round(n ** (1 / 3))
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    cube = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line, format="csr")
    cube.eliminate_zeros()
    return cube


def dominant(n: int, rows: Any, columns: Any) -> Any:
    """Random weights at these places, and a diagonal that outweighs them."""
    weights = np.random.default_rng(2).random(len(rows)) * (rows != columns)
    others = scipy.sparse.csr_matrix((weights, (rows, columns)), shape=(n, n))
    return (scipy.sparse.diags(1 + others @ np.ones(n)) - others).tocsr()


def mesh(n: int) -> Any:
    """The tetrahedra between random points, in reverse Cuthill-McKee order."""
    tetrahedra = scipy.spatial.Delaunay(np.random.default_rng(1).random((n, 3)))
    starts, neighbours = tetrahedra.vertex_neighbor_vertices
    matrix = dominant(n, np.repeat(np.arange(n), np.diff(starts)), neighbours)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return matrix[order][:, order].sorted_indices()


def uneven(n: int) -> Any:
    """Rows of 1 to 5000 entries by a power law, scattered about the diagonal."""
    random = np.random.default_rng(1)
    rows = np.repeat(np.arange(n), np.minimum(random.zipf(1.9, n), 5000))
    return dominant(n, rows, (rows + random.integers(-20_000, 20_000, len(rows))) % n)


def dense(arena: Arena) -> None:
    for n in map(int, arena.sizes or ["1920", "7680"]):
        repeats = max(1, min(15, 7680**2 // n**2))
        options = f"--size {n} --iterations {ITERATIONS} --warmup 0 --repeats {repeats}"
        ours = {
            name: arena.ours(f"jacobi --variant {name} {options}", "{rate:.1f} GB/s")
            for name in ["paired", "sync", "relaxed"]
        }
        with arena.process() as peer:
            arena.race(f"Dense, n = {n}", ours, {"dgemv": peer(time_dgemv, n, repeats)})


def sparse(arena: Arena) -> None:
    if not find_mkl():
        print("\nMKL has no build for this machine.")
        return
    systems = [(poisson3d, 10**6), (poisson3d, 8 * 10**6), (mesh, 500_000), (uneven, 10**6)]
    for make, n in systems:
        path = arena.build / f"{make.__name__}-{n}.npz"
        if not path.exists():
            scipy.sparse.save_npz(path, make(n), compressed=False)
        options = f"--matrix {path} --iterations {SPARSE_ITERATIONS} --repeats 3"
        notes = {"sync": "", "relaxed": "", "wavefront": "depth {depth}"}
        ours = {
            name: arena.ours(f"jacobi --variant {name} {options}", note)
            for name, note in notes.items()
        }
        with arena.process() as peer:
            title = f"{make.__name__}, {n:,} rows"
            arena.race(title, ours, {"mkl": peer(time_mkl, path)})
