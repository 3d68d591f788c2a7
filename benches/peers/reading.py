"""The file readers beside SciPy's and NumPy's.

Ours is a whole process, which reads the file and plans a run on it. A peer's time is its call alone.
"""

import subprocess
from pathlib import Path

import numpy as np
import scipy.io

from harness import Arena, Contender, Timing
from jacobi import dominant, poisson3d
from nbody import generate
from sampling import median_seconds, seconds_of


def time_mmread(path: Path) -> Timing:
    return Timing(median_seconds(lambda: scipy.io.mmread(path).tocsr(), 0, 1))


def time_loadtxt(path: Path) -> Timing:
    return Timing(median_seconds(lambda: np.loadtxt(path), 0, 1))


def process(arena: Arena, *arguments: object) -> Contender:
    command = [str(word) for word in (arena.manycore, *arguments)]
    return lambda: Timing(
        seconds_of(lambda: subprocess.run(command, check=True, capture_output=True))
    )


def write_matrices(arena: Arena, n: int) -> dict[str, Path]:
    """Short numbers by rows, and one triangle of long ones by columns, as SuiteSparse has them."""
    stencil = poisson3d(n)
    weights = dominant(stencil.shape[0], *stencil.nonzero())
    paths = {name: arena.build / f"{name}-{n}.mtx" for name in ["general", "symmetric"]}
    scipy.io.mmwrite(paths["general"], stencil, symmetry="general")
    scipy.io.mmwrite(paths["symmetric"], (weights + weights.T).tocsc(), symmetry="symmetric")
    return paths


def reading(arena: Arena) -> None:
    for size in arena.sizes or ["1e6"]:
        for name, path in write_matrices(arena, int(float(size))).items():
            with arena.process() as peer:
                arena.race(
                    f"Matrix Market, {name}, {size} rows",
                    {"manycore": process(arena, "jacobi", "--matrix", path, "--dry-run")},
                    {"mmread": peer(time_mmread, path)},
                )
            path.unlink()
        table = generate(arena, size, ".txt")
        with arena.process() as peer:
            arena.race(
                f"A table of {size} bodies",
                {"manycore": process(arena, "barnes-hut", "--bodies", table, "--dry-run")},
                {"loadtxt": peer(time_loadtxt, table)},
            )
        table.unlink()
