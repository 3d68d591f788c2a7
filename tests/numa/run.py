"""Boots each machine, and runs every check on it with each source of the topology."""

import argparse
import shutil
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pages
import placement
import study
from guest import Guest, pack_root
from machines import MACHINES, Machine
from user import SOURCES, User

CHECKS = [*placement.CHECKS, *pages.CHECKS, *study.CHECKS]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for source in SOURCES:
        parser.add_argument(f"--{source}", type=Path, required=True, help="that build of manycore")
    parser.add_argument("--folder", type=Path, required=True, help="holds vmlinuz; gets the logs")
    parser.add_argument("--machine", choices=[machine.name for machine in MACHINES])
    parser.add_argument("--source", choices=SOURCES)
    parser.add_argument("--check", choices=[check.__name__ for check in CHECKS])
    return parser.parse_args()


def examine(machine: Machine, source: str, options: argparse.Namespace) -> list[bool]:
    """Whether each check passed, in a guest of its own."""
    name, folder, passed = f"{machine.name}-{source}", options.folder, []
    console = folder / f"{name}.log"
    with Guest(machine.hardware, folder / "vmlinuz", folder / "root.cpio", console) as guest:
        user = User(guest, machine, source)
        for check in CHECKS:
            if options.check not in (None, check.__name__):
                continue
            start, fault = time.monotonic(), ""
            try:
                check(user)
            except AssertionError:
                fault = traceback.format_exc()
            verdict, seconds = "FAILED" if fault else "ok", time.monotonic() - start
            line = f"{verdict:6} {name:16} {check.__name__} ({seconds:.0f} s)\n"
            print(line + fault, end="", flush=True)
            passed.append(not fault)
    return passed


def main() -> int:
    options = parse_arguments()
    if not __debug__:
        sys.exit("The checks are assertions, which this Python is set to skip.")
    programs = {f"manycore-{source}": getattr(options, source) for source in SOURCES}
    for tool in ["busybox", "numactl"]:
        programs[tool] = Path(shutil.which(tool) or tool)
    pack_root(programs, options.folder / "root.cpio")

    machines = [machine for machine in MACHINES if options.machine in (None, machine.name)]
    sources = [source for source in SOURCES if options.source in (None, source)]
    with ThreadPoolExecutor(max_workers=len(SOURCES)) as pool:
        guests = [pool.submit(examine, m, source, options) for m in machines for source in sources]
        results = [passed for guest in guests for passed in guest.result()]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
