"""Times manycore beside other libraries, in alternation, on the same CPUs."""

import argparse
import json
import os
import subprocess
from pathlib import Path

import gemm
import jacobi
import limits
import locality
import nbody
import ranks
from harness import Arena

COMPARISONS = {
    "strassen": gemm.strassen,
    "f32": gemm.single,
    "avx2": gemm.avx2,
    "levels": gemm.levels,
    "jacobi": jacobi.dense,
    "sparse": jacobi.sparse,
    "barnes-hut": nbody.barnes_hut,
    "accuracy": nbody.accuracy,
    "scaling": nbody.scaling,
    "loading": nbody.loading,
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(COMPARISONS)}")
    parser.add_argument("--threads", default="max", help="for every contender (default: max)")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each takes (default: 5)")
    parser.add_argument("--sizes", type=words, default=[], help="instead of the usual ones")
    parser.add_argument("--peers", type=words, default=[], help="these alone, where they take part")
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
    for name in options.only or COMPARISONS:
        COMPARISONS[name](arena)


if __name__ == "__main__":
    main()
