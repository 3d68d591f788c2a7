"""OpenMP's variables, beside what LLVM's and GNU's runtimes make of them."""

import shlex
import subprocess
from pathlib import Path

from user import User

# The library to link for each runtime. LLVM's also serves the calls that GCC emits.
RUNTIMES = {"libomp": "-l:libomp.so.5", "libgomp": "-lgomp"}
BOTH, LLVM, GNU = list(RUNTIMES), ["libomp"], ["libgomp"]

# Each is a thread count, the variables, and the runtimes that must agree with us. Where the
# standard leaves a choice and the two differ, that is LLVM's alone. The CPUs named are allowed on
# every machine, or left out by design.
Setting = tuple[int, str, list[str]]

NAMES = ["threads", "cores", "ll_caches", "sockets", "threads(5)", "cores(3)"]
LISTS = ["{4,5},{12,13},{6,7}", "{4:2}:3:2", "{12:2},{8:2}:3:-2", "{4:3:2},{5:3:2}", "4:6"]
FINE = ["compact,1,0", "compact,1,3", "compact,0,2", "compact,2", "scatter,1", "scatter,0,3"]

SETTINGS: list[Setting] = [
    # libgomp 12 makes a place of the first last-level cache alone.
    *(
        (2, f"OMP_PLACES={places} OMP_PROC_BIND=close", LLVM if places == "ll_caches" else BOTH)
        for places in NAMES + LISTS
    ),
    *((3, f"OMP_PLACES={places} OMP_PROC_BIND=spread", LLVM) for places in NAMES + LISTS),
    *((7, f"OMP_PLACES={places} OMP_PROC_BIND=close", LLVM) for places in NAMES + LISTS),
    *((5, f"KMP_AFFINITY=granularity=fine,{order}", LLVM) for order in FINE),
    (2, "OMP_PLACES=threads(8) OMP_PROC_BIND=spread", BOTH),
    (6, "OMP_PLACES=cores(3) OMP_PROC_BIND=spread", BOTH),
    (6, "OMP_PLACES=cores(3) OMP_PROC_BIND=close", BOTH),
    (2, "OMP_PLACES=cores OMP_PROC_BIND=primary", BOTH),
    (3, "OMP_PLACES=sockets OMP_PROC_BIND=master", BOTH),
    (2, "OMP_PLACES=cores OMP_PROC_BIND=close,spread", BOTH),
    (3, "OMP_PLACES=cores OMP_PROC_BIND=false", BOTH),
    (8, "OMP_PLACES=threads OMP_PROC_BIND=close OMP_THREAD_LIMIT=3", BOTH),
    (2, "OMP_PLACES=cores OMP_PROC_BIND=close OMP_WAIT_POLICY=passive", BOTH),
    (3, "OMP_PLACES={4:4,!5} OMP_PROC_BIND=close", GNU),
    (3, "OMP_PLACES={4}:4,!{5} OMP_PROC_BIND=close", GNU),
    # Debian builds libomp without hwloc, so it does not know the nodes.
    (2, "OMP_PLACES=numa_domains OMP_PROC_BIND=close", GNU),
    (3, "OMP_PLACES=numa_domains OMP_PROC_BIND=primary", GNU),
    (3, "OMP_PLACES={4},{100},{6},{8} OMP_PROC_BIND=close", LLVM),
    (3, "OMP_PLACES=cores", LLVM),
    (3, "OMP_PROC_BIND=true", LLVM),
    (4, "OMP_PROC_BIND=close", LLVM),
    (4, "GOMP_CPU_AFFINITY='12 4 5-9:2'", BOTH),
    (5, "GOMP_CPU_AFFINITY=6,4", LLVM),
    (2, "GOMP_CPU_AFFINITY=6,4 OMP_PLACES=cores", LLVM),
    (3, "KMP_AFFINITY=compact GOMP_CPU_AFFINITY=6,4 OMP_PLACES=cores", LLVM),
    (3, "KMP_AFFINITY=noverbose OMP_PLACES=cores OMP_PROC_BIND=close", LLVM),
    (5, "KMP_AFFINITY=gran=fine,noduplicates,scatter", LLVM),
    (5, "KMP_AFFINITY=noduplicates,compact", LLVM),
    (4, "KMP_AFFINITY=granularity=core,compact,1,1", LLVM),
    (4, "KMP_AFFINITY=granularity=fine,logical,1", LLVM),
    (4, "KMP_AFFINITY=granularity=fine,physical,1", LLVM),
    (5, "KMP_AFFINITY=gran=fine,explicit,proclist=[7,4,{5,6}]", LLVM),
    (4, "KMP_AFFINITY=gran=fine,explicit,proclist=[7-4:-1]", LLVM),
    (3, "KMP_AFFINITY='gran=fine,explicit,proclist=[5 6]'", LLVM),
    (3, "KMP_HW_SUBSET=1s,c,1t KMP_AFFINITY=gran=fine,compact", LLVM),
    (2, "KMP_HW_SUBSET=1s,1co1 KMP_AFFINITY=gran=fine,compact", LLVM),
    (3, "KMP_HW_SUBSET=:3c,1t KMP_AFFINITY=gran=fine,compact", LLVM),
    (2, "KMP_PLACE_THREADS=2c,1t OMP_PLACES=threads OMP_PROC_BIND=close", LLVM),
]


def build_oracles(folder: Path) -> dict[str, Path]:
    """For each runtime: under its name, a program that prints its threads' masks; and the stencil."""
    here, compiled, programs = Path(__file__).parent, folder / "program.o", {}
    for prefix, source in [("", here / "masks.c"), ("stencil-", here / "../../examples/stencil.c")]:
        subprocess.run(["gcc", "-O", "-fopenmp", "-c", source, "-o", compiled], check=True)
        for name, library in RUNTIMES.items():
            program = programs[prefix + name] = folder / (prefix + name)
            subprocess.run(["gcc", compiled, library, "-lm", "-o", program], check=True)
    return programs


def agree(cpus: list[int], masks: list[list[int]]) -> bool:
    """Each thread is inside its place, and those of one place take as many CPUs as they can."""
    if len(cpus) != len(masks) or any(cpu not in mask for cpu, mask in zip(cpus, masks)):
        return False
    guests = [[cpu for cpu, other in zip(cpus, masks) if other == mask] for mask in masks]
    return all(len(set(own)) == min(len(own), len(mask)) for own, mask in zip(guests, masks))


def variables_mean_what_they_do_in_openmp(user: User) -> None:
    faults = []
    for threads, variables, runtimes in SETTINGS:
        assignments = shlex.join([f"OMP_NUM_THREADS={threads}", *shlex.split(variables)])
        programs = ["manycore barrier --size 1 --repeats 1 --warmup 0 --json", *runtimes]
        line = " && ".join(f"env {assignments} {program}" for program in programs)
        record, *answers = user.run(line).json_lines()
        for runtime, masks in zip(runtimes, answers, strict=True):
            is_free = not record["cpus"] and masks == [user.machine.cpus] * record["threads"]
            if not is_free and not agree(record["cpus"], masks):
                faults.append(f"{assignments}: we have {record['cpus']}, {runtime} has {masks}")
    assert not faults, "\n".join(faults)


CHECKS = [variables_mean_what_they_do_in_openmp]
