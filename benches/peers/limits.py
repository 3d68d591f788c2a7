"""The probes beside likwid-bench, and the barrier and the region beside libgomp's and libomp's."""

import os
import re
import shutil
import subprocess
from ctypes.util import find_library
from pathlib import Path

from harness import Arena, Contender, Timing

BARRIERS = 200_000


def ours(arena: Arena, arguments: str, amount: float) -> Contender:
    """The time for `amount` of the rate's unit."""

    def contender() -> Timing:
        metrics = arena.run(f"{arguments} --repeats 15")[0]["metrics"]
        return Timing(amount / metrics["rate"], f"{metrics['rate']:.1f} {metrics['rate_unit']}")

    return contender


def likwid(kernel: str, workgroup: str, unit: str) -> Contender:
    """The time for 10⁹ flops or bytes."""

    def contender() -> Timing:
        command = ["likwid-bench", "-t", kernel, "-W", workgroup]
        # Huge pages, as our buffers ask for.
        environment = os.environ | {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
        printed = subprocess.check_output(
            command, env=environment, stderr=subprocess.DEVNULL, text=True
        )
        rate = float(re.findall(rf"^M{unit}/s:\s*(\S+)", printed, re.MULTILINE)[0]) / 1e3
        return Timing(1 / rate, f"{rate:.1f} G{unit}/s, {kernel}")

    return contender


def probes(arena: Arena) -> None:
    isa = arena.run("fma --repeats 1")[0]["isa"]
    if not shutil.which("likwid-bench") or isa not in ["avx512", "avx2"]:
        print("\nThe probes need likwid-bench and AVX2 for a comparison.")
        return
    width, threads = "avx512" if isa == "avx512" else "avx", len(arena.cpus)
    for title, arguments, kernel, size, unit in [
        ("FMA peak", "fma", f"peakflops_{width}_fma", f"{16 * threads}kB", "Flops"),
        ("Read", "bandwidth --variant read --size 2e9", f"load_{width}", "2GB", "Byte"),
        ("Triad", "bandwidth --variant triad --size 2e9", f"stream_{width}_fma", "2GB", "Byte"),
    ]:
        peer = likwid(kernel, f"N:{size}:{threads}", unit)
        arena.race(title, {"manycore": ours(arena, arguments, 1)}, {"likwid": peer})


def barrier(arena: Arena) -> None:
    compiled, source = arena.build / "barrier.o", Path(__file__).with_name("barrier.c")
    flags = ["-O2", "-fopenmp", f"-DCOUNT={BARRIERS}"]
    subprocess.run(["gcc", *flags, "-c", source, "-o", compiled], check=True)
    runtimes = {"libgomp": "-fopenmp"}
    if libomp := find_library("omp"):
        # LLVM's runtime has GNU's entry points too.
        runtimes["libomp"] = f"-l:{libomp}"

    def peer(runtime: str, variant: str) -> Contender:
        program = str(arena.build / f"barrier-{runtime}")
        subprocess.run(["gcc", compiled, runtimes[runtime], "-o", program], check=True)
        arguments = r"run --affinity balanced --repeats 3 --seconds (\S+)"
        command = ["--", program, variant]
        return lambda: Timing(arena.run(arguments, *command)[0]["seconds"]["median"] / BARRIERS)

    for variant in ["barrier", "region"]:
        own = ours(arena, f"barrier --variant {variant}", 1e-6)
        peers = {runtime: peer(runtime, variant) for runtime in runtimes}
        arena.race(f"One {variant}", {"manycore": own}, peers)
