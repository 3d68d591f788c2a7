"""One whole force evaluation beside falcON, and the price of small errors and of vortex elements."""

import subprocess
from pathlib import Path
from statistics import median

import numpy as np

from gemm import Array
from harness import Arena, Contender, Timing
from sampling import median_seconds, pin_threads

SAMPLE = 2000
# This brings falcON's error near that of our default.
FALCON_THETA = 0.35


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
    """The RMS relative error of a sample, against direct summation in NumPy."""
    exact = np.load(table.with_suffix(".exact.npy"))
    squares = ((accelerations[: len(exact)] - exact) ** 2).sum(axis=1) / (exact**2).sum(axis=1)
    return f"error {np.sqrt(squares.mean()):.1e}"


def time_falcon(table: Path) -> Timing:
    """It has one thread, and works in `f32`."""
    from tambora.dynamics.forces.self_gravity.falcON._falcon import gravity

    bodies, found = np.load(table), []
    mass, position = bodies[:, 0].copy(), bodies[:, 1:4].copy()
    pin_threads(lambda: gravity(position[:SAMPLE], mass[:SAMPLE], 0.0))
    seconds = median_seconds(
        lambda: found.append(gravity(position, mass, 0.0, theta=FALCON_THETA)[0]), 0, 1
    )
    return Timing(seconds, shown=error_note(table, found[0]))


def ours(arena: Arena, table: Path, options: str) -> Contender:
    saved = table.with_suffix(".found.npy")
    options += f" --steps 0 --softening 0 --save-accelerations {saved}"
    run = arena.ours(f"barnes-hut --bodies {table} {options}")
    return lambda: Timing(run().seconds, shown=error_note(table, np.load(saved)))


def generate(arena: Arena, size: str, suffix: str) -> Path:
    table = arena.build / f"plummer-{size}{suffix}"
    command = [str(arena.manycore), "generate", "barnes-hut", "--size", size, "--save", str(table)]
    subprocess.run(command, check=True, capture_output=True)
    return table


def barnes_hut(arena: Arena) -> None:
    choices = {"default": "", "f64": "--precision f64", "accuracy 1e-3": "--accuracy 1e-3"}
    for size in arena.sizes or ["1e6"]:
        table = generate(arena, size, ".npy")
        make_reference(table)
        with arena.process() as peer:
            arena.race(
                f"{size} Plummer bodies, on one thread",
                {
                    name: ours(arena, table, f"{options} --threads 1 --repeats 2")
                    for name, options in choices.items()
                },
                {"falcON": peer(time_falcon, table)},
            )


def accuracy(arena: Arena) -> None:
    """How many default evaluations of the same bodies each choice takes."""
    choices = {error: f"--accuracy {error}" for error in ["1e-3", "1e-5", "1e-7"]}
    choices["f64"] = "--precision f64"
    for size in arena.sizes or ["1e6"]:
        for model in ["uniform", "plummer", "galaxies"]:
            command = f"barnes-hut --model {model} --size {size} --steps 0 --warmup 0"
            costly = {
                name: arena.ours(f"{command} {options} --repeats 1", "error {force_error:.1e}")
                for name, options in choices.items()
            }
            default = {"default": arena.ours(f"{command} --repeats 5")}
            arena.race(f"{model}, {size} bodies", costly, default, as_cost=True)


def vortex(arena: Arena) -> None:
    """How many default evaluations of gravity on as many Plummer bodies each model takes."""
    for size in arena.sizes or ["1e6"]:
        options = f"--size {size} --steps 0 --repeats 3"
        models = {
            model: arena.ours(f"vortex --model {model} {options}", "error {velocity_error:.1e}")
            for model in ["tangle", "rings"]
        }
        gravity = {"gravity": arena.ours(f"barnes-hut {options}")}
        arena.race(f"{size} elements", models, gravity, as_cost=True)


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
