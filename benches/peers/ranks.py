"""Barnes-Hut on MPI ranks beside one process, and what the ranks exchange. All on this machine."""

import json
import subprocess
from typing import Any

from harness import Arena, Contender, Timing

MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none"
    " --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"
)
MISSING = "\nThe comparisons of ranks need `make build-mpi` first, with Open MPI."


def launch(arena: Arena, ranks: int, arguments: str) -> dict[str, Any]:
    command = [*MPIRUN.split(), "-n", str(ranks), str(arena.manycore_mpi), *arguments.split()]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=True)
    record: dict[str, Any] = json.loads(done.stdout)
    return record


def ranks(arena: Arena) -> None:
    if not arena.manycore_mpi.exists():
        print(MISSING)
        return

    def contender(count: int, arguments: str) -> Contender:
        return lambda: Timing(launch(arena, count, arguments)["seconds"]["median"])

    for steps in [0, 4]:
        arguments = f"barnes-hut --size 1e6 --steps {steps} --repeats 3"
        arena.race(
            f"Barnes-Hut, 1e6 Plummer bodies, {steps} steps",
            {"two ranks": contender(2, arguments)},
            {"one rank": contender(1, arguments)},
        )


def traffic(arena: Arena) -> None:
    """A run of four steps has one more than a run of three, and the same before it."""
    if not arena.manycore_mpi.exists():
        print(MISSING)
        return
    print("\nBytes that the mean and the busiest rank receive in Barnes-Hut's fourth step")
    for count in [2, 4, 8, 16]:
        for bodies in [int(float(size)) for size in arena.sizes or ["15625", "62500", "250000"]]:
            arguments = f"barnes-hut --size {count * bodies} --threads 1 --repeats 1 --warmup 0"
            three, four = (
                launch(arena, count, f"{arguments} --steps {steps}")["metrics"] for steps in [3, 4]
            )
            totals = (run["communication_bytes_by_rank"] for run in [three, four])
            step = [after - before for before, after in zip(*totals, strict=True)]
            mean, most = sum(step) / count, max(step)
            print(f"  {count:>2} ranks of {bodies:>7} bodies{mean:>12.0f}{most:>12.0f}", flush=True)
