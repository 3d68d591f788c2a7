"""Times manycore beside other libraries, in alternation, on the same CPUs.

At the usual sizes and with all peers, the results replace the tables of docs/performance.md.
"""

import argparse
import json
import os
import platform
import re
import subprocess
from pathlib import Path

import gemm
import jacobi
import limits
import locality
import nbody
import ranks
import reading
import tables
from harness import Arena

COMPARISONS = {
    "strassen": gemm.strassen,
    "f32": gemm.single,
    "small": gemm.small,
    "avx2": gemm.avx2,
    "levels": gemm.levels,
    "jacobi": jacobi.dense,
    "sparse": jacobi.sparse,
    "barnes-hut": nbody.barnes_hut,
    "accuracy": nbody.accuracy,
    "vortex": nbody.vortex,
    "scaling": nbody.scaling,
    "reading": reading.reading,
    "moldyn": locality.moldyn,
    "misses": locality.misses,
    "cachegrind": locality.cachegrind,
    "ranks": ranks.ranks,
    "traffic": ranks.traffic,
    "probes": limits.probes,
    "barrier": limits.barrier,
}


def words(text: str) -> list[str]:
    return text.split(",")


def processor_name() -> str:
    found = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(COMPARISONS)}")
    parser.add_argument("--threads", default="max", help="for every contender (default: max)")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each takes (default: 5)")
    parser.add_argument("--sizes", type=words, default=[], help="instead of the usual ones")
    parser.add_argument("--peers", type=words, default=[], help="these alone, where they take part")
    parser.add_argument("--processor", help="its name in the tables (default: its own)")
    parser.add_argument("--manycore", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--manycore-mpi", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--build", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.only) - set(COMPARISONS):
        parser.error(f"no comparison is called {', '.join(unknown)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")

    place = [options.manycore, "place", "--threads", options.threads, "--affinity", "balanced"]
    cpus = json.loads(subprocess.check_output([*place, "--json"]))["cpus"]
    os.sched_setaffinity(0, cpus)
    print(f"{len(cpus)} threads, {options.rounds} rounds. A ratio above 1 is in our favour.")
    arena = Arena(
        options.manycore,
        options.manycore_mpi,
        options.build,
        cpus,
        options.rounds,
        options.sizes,
        options.peers,
    )
    processor = options.processor or processor_name()
    for name in options.only or COMPARISONS:
        arena.rows.clear()
        COMPARISONS[name](arena)
        if not options.sizes and not options.peers:
            tables.write(name, arena.rows, f"{processor}, {len(cpus)} CPUs, {arena.rounds} rounds")


if __name__ == "__main__":
    main()
