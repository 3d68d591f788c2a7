"""Moldyn's orders beside the unordered run, and the cache simulator beside cachegrind."""

import re
import shutil
import subprocess

from harness import Arena

ONCE = "--threads 1 --repeats 1 --warmup 0"


def moldyn(arena: Arena) -> None:
    note = "reordering {reorder_seconds:.3g} s, one pass {pass_seconds:.3g} s"
    for size in arena.sizes or ["256000", "2e6"]:
        options = f"moldyn --size {size} --repeats 1 --variant"
        arena.race(
            f"Moldyn, {size} particles",
            {"hilbert+hilbert": arena.ours(f"{options} hilbert+hilbert", note)},
            {"none+none": arena.ours(f"{options} none+none")},
        )


def misses(arena: Arena) -> None:
    records = arena.run(f"moldyn --variant published --simulate-cache o2 --steps 1 {ONCE}")
    unordered = records[0]["metrics"]["misses"]
    print("\nMoldyn's simulated misses on o2, over the unordered run's: L1, L2, TLB")
    for record in records[1:]:
        ratios = (count / unordered[name] for name, count in record["metrics"]["misses"].items())
        print(f"  {record['variant']:<20}" + "".join(f"{ratio:>10.3g}" for ratio in ratios))


def cachegrind(arena: Arena) -> None:
    """A run of 20 steps has 19 more force passes than a run of one, and little else."""
    if not shutil.which("valgrind"):
        print("\nThe cache simulator needs valgrind for a comparison.")
        return
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=yes", "--D1=32768,2,32"]
    valgrind += ["--cachegrind-out-file=/dev/null", str(arena.manycore)]

    def counted(arguments: str) -> int:
        done = subprocess.run(valgrind + arguments.split(), capture_output=True, check=True)
        return int(re.findall(rb"D1  misses:\s*([\d,]+)", done.stderr)[0].replace(b",", b""))

    print("\nL1 misses in one force pass of moldyn on o2")
    # Valgrind has no AVX-512.
    isa = arena.run("fma --repeats 1")[0]["isa"].replace("avx512", "avx2")
    for variant in ["none+none", "hilbert+hilbert"]:
        options = f"moldyn --size 50000 --variant {variant} --isa {isa} {ONCE}"
        theirs = (counted(f"{options} --steps 20") - counted(f"{options} --steps 1")) / 19
        ours = arena.run(f"{options} --simulate-cache o2")[0]["metrics"]["misses"]["l1"]
        print(f"  {variant:<16}{ours:>10} simulated, {ours / theirs:.3f}× cachegrind's")
