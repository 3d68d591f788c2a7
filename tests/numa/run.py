"""Boots each machine, and runs every check on it with each source of the topology."""

import argparse
import os
import shutil
import sys
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openmp
import pages
import placement
import study
from guest import Guest, pack_root
from machines import MACHINES, Machine
from user import SOURCES, User

CHECKS = [*placement.CHECKS, *openmp.CHECKS, *pages.CHECKS, *study.CHECKS]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manycore", type=Path, required=True, help="a build with hwloc")
    parser.add_argument("--folder", type=Path, required=True, help="holds vmlinuz; gets the logs")
    parser.add_argument("--machine", choices=[machine.name for machine in MACHINES])
    parser.add_argument("--source", choices=SOURCES)
    parser.add_argument("--check", choices=[check.__name__ for check in CHECKS])
    return parser.parse_args()


def passes(check: Callable[[User], None], user: User) -> bool:
    start, fault = time.monotonic(), ""
    try:
        check(user)
    except AssertionError:
        fault = traceback.format_exc()
    verdict, seconds = "FAILED" if fault else "ok", time.monotonic() - start
    line = f"{verdict:6} {user.machine.name:9} {user.source} {check.__name__} ({seconds:.0f} s)\n"
    print(line + fault, end="", flush=True)
    return not fault


def examine(machine: Machine, options: argparse.Namespace) -> list[bool]:
    """Whether each check passed on a guest of this kind."""
    folder, console = options.folder, options.folder / f"{machine.name}.log"
    checks = [check for check in CHECKS if options.check in (None, check.__name__)]
    sources = [source for source in SOURCES if options.source in (None, source)]
    with Guest(machine.hardware, folder / "vmlinuz", folder / "root.cpio", console) as guest:
        users = [User(guest, machine, source) for source in sources]
        return [passes(check, user) for user in users for check in checks]


def main() -> int:
    options = parse_arguments()
    if not __debug__:
        sys.exit("The checks are assertions, which this Python is set to skip.")
    programs = {"manycore": options.manycore} | openmp.build_oracles(options.folder)
    for tool in ["busybox", "numactl"]:
        programs[tool] = Path(shutil.which(tool) or tool)
    pack_root(programs, options.folder / "root.cpio")

    machines = [machine for machine in MACHINES if options.machine in (None, machine.name)]
    with ThreadPoolExecutor(max_workers=len(os.sched_getaffinity(0))) as pool:
        guests = [pool.submit(examine, machine, options) for machine in machines]
        results = [passed for guest in guests for passed in guest.result()]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
