"""One whole force evaluation beside pytreegrav, REBOUND's tree and fmm3dpy, on the same bodies.

Nothing is softened, since pytreegrav's kernel is not Plummer's. Every error printed is the RMS
relative error on one sample of bodies, against direct summation in NumPy.
"""

import ctypes
import subprocess
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np

from gemm import Array
from harness import Arena, Contender, Timing, median_seconds

SAMPLE = 2000
THETA = 0.7
# REBOUND's opening rule is looser; this brings its error near the others'.
REBOUND_THETA = 0.5
# fmm3dpy errs far less than it is asked to: with this, by under 1e-7 on 1e6 bodies.
FMM_TOLERANCE = 1e-4


def make_reference(table: Path) -> None:
    bodies = np.load(table)
    mass, axes = bodies[:, 0].copy(), bodies[:, 1:4].T.copy()
    rows = []
    for target in range(min(SAMPLE, len(mass))):
        offsets = axes - axes[:, [target]]
        squared = np.einsum("ij,ij->j", offsets, offsets)
        squared[target] = np.inf
        rows.append(offsets @ (mass / (squared * np.sqrt(squared))))
    np.save(table.with_suffix(".exact.npy"), rows)


def error_note(table: Path, accelerations: Array) -> str:
    exact = np.load(table.with_suffix(".exact.npy"))
    squares = ((accelerations[: len(exact)] - exact) ** 2).sum(axis=1) / (exact**2).sum(axis=1)
    return f"error {np.sqrt(squares.mean()):.2e}"


@cache
def compile_pytreegrav() -> None:
    import pytreegrav

    position = np.random.default_rng(1).random((20000, 3))
    pytreegrav.Accel(position, np.ones(20000), theta=THETA, parallel=True, method="tree")


def time_pytreegrav(table: Path) -> Timing:
    import pytreegrav

    compile_pytreegrav()
    bodies = np.load(table)
    mass, position = bodies[:, 0].copy(), bodies[:, 1:4].copy()
    start = time.perf_counter()
    found = pytreegrav.Accel(position, mass, theta=THETA, parallel=True, method="tree")
    return Timing(time.perf_counter() - start, error_note(table, found))


@cache
def time_rebound(table: Path) -> Timing:
    """Measured once, being far the slowest."""
    import rebound

    bodies = np.load(table)
    simulation = rebound.Simulation()
    simulation.root_size = 2.01 * abs(bodies[:, 1:4]).max()
    simulation.gravity, simulation.opening_angle2 = "tree", REBOUND_THETA**2
    for mass, x, y, z in bodies[:, :4]:
        simulation.add(m=mass, x=x, y=y, z=z)
    evaluate = rebound.clibrebound.reb_simulation_update_acceleration
    seconds = median_seconds(lambda: evaluate(ctypes.byref(simulation)), 0, 1)
    found = np.array([(p.ax, p.ay, p.az) for p in simulation.particles[:SAMPLE]])
    return Timing(seconds, f"{error_note(table, found)}; one thread, as its wheel is built")


@cache
def time_fmm3dpy(table: Path, tolerance: float) -> Timing:
    """Measured once, since it takes minutes. Its kernel is 1/(4πr)."""
    import fmm3dpy

    bodies = np.load(table)
    mass, axes = bodies[:, 0].copy(), np.asfortranarray(bodies[:, 1:4].T)
    start, busy = time.perf_counter(), time.process_time()
    found = fmm3dpy.lfmm3d(eps=tolerance, sources=axes, charges=mass, pg=2).grad.T * 4 * np.pi
    seconds = time.perf_counter() - start
    cpus = (time.process_time() - busy) / seconds
    return Timing(seconds, f"{error_note(table, found)}; eps {tolerance:g}, {cpus:.1f} CPUs busy")


def ours(arena: Arena, table: Path, options: str) -> Contender:
    saved = table.with_suffix(".found.npy")
    options += f" --steps 0 --softening 0 --save-accelerations {saved}"
    run = arena.ours(f"barnes-hut --bodies {table} {options}")
    return lambda: Timing(run().seconds, error_note(table, np.load(saved)))


def generate(arena: Arena, size: str, suffix: str) -> Path:
    table = arena.build / f"plummer-{size}{suffix}"
    command = [str(arena.manycore), "generate", "barnes-hut", "--size", size, "--save", str(table)]
    subprocess.run(command, check=True, capture_output=True)
    return table


def barnes_hut(arena: Arena) -> None:
    for size in arena.sizes or ["1e6"]:
        table = generate(arena, size, ".npy")
        make_reference(table)
        with arena.process() as peer:
            arena.race(
                f"Barnes-Hut, {size} Plummer bodies",
                {
                    precision: ours(arena, table, f"--precision {precision} --repeats 5")
                    for precision in ["mixed", "f64"]
                },
                {"pytreegrav": peer(time_pytreegrav, table), "rebound": peer(time_rebound, table)},
            )


def accuracy(arena: Arena) -> None:
    """Small errors: beside our own default, and beside the fast multipole method."""
    for size in arena.sizes or ["1e6"]:
        table = generate(arena, size, ".npy")
        make_reference(table)
        title = f"Barnes-Hut with --accuracy, {size} Plummer bodies"
        asked = {
            error: ours(arena, table, f"--accuracy {error} --warmup 0 --repeats 1")
            for error in ["1e-3", "1e-4", "1.5e-5", "1e-7"]
        }
        finest = {"1e-7": asked.pop("1e-7")}
        arena.race(title, asked, {"default": ours(arena, table, "--repeats 5")})
        if find_spec("fmm3dpy"):
            with arena.process() as peer:
                fmm = peer(time_fmm3dpy, table, FMM_TOLERANCE)
                arena.race(title, finest, {"fmm3dpy": fmm})


def scaling(arena: Arena) -> None:
    """All the threads beside one. The FMA probe shares nothing, so it shows what the CPUs allow."""
    evaluation = "barnes-hut --size 1e6 --steps 0 --variant"
    commands = {
        "costzones": f"{evaluation} costzones",
        "dynamic": f"{evaluation} dynamic",
        "FMA probe": "fma --size 6e8 --variant f64",
    }

    def rates(command: str, threads: int) -> list[float]:
        [record] = arena.run(f"{command} --threads {threads} --repeats 7")
        work = record["metrics"]["rate"] * record["seconds"]["median"]
        return [work / seconds for seconds in record["seconds"]["samples"]]

    print("\nAll the threads over one; Barnes-Hut has 1e6 Plummer bodies")
    for name, command in commands.items():
        one: list[list[float]] = []
        team: list[list[float]] = []
        for found, threads in arena.turns([(one, 1), (team, len(arena.cpus))]):
            found.append(rates(command, threads))
        ratios = [median(many) / median(few) for many, few in zip(team, one, strict=True)]
        fastest = max(map(max, team)) / max(map(max, one))
        spread = f"({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"  {name:<16}{median(ratios):.3f}× {spread}; {fastest:.3f}× in the fastest runs")


def loading(arena: Arena) -> None:
    """`generate --bodies` is a whole process that reads a table, and writes it again as npy."""

    def race(table: Path) -> None:
        command = [str(arena.manycore), "generate", "barnes-hut", "--bodies", str(table)]
        command += ["--save", str(table.with_suffix(".npy"))]

        def convert() -> None:
            subprocess.run(command, check=True, capture_output=True)

        arena.race(
            f"Loading {table.name}",
            {"manycore": lambda: Timing(median_seconds(convert, 0, 1))},
            {"loadtxt": lambda: Timing(median_seconds(lambda: np.loadtxt(table), 0, 1))},
        )
        table.unlink()

    for size in arena.sizes or ["1e5", "1e6"]:
        race(generate(arena, size, ".txt"))
