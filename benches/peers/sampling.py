"""Gives a peer what our own runs get: pinned threads, local pages and undisturbed samples."""

import os
import statistics
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

# A sample that lost more than this share of its time is taken again.
DISTURBED = 0.05
# The shortest sample. Quicker work is repeated within one.
LEAST_SECONDS = 2e-4


@cache
def team_cpus() -> list[int]:
    """In the order of our threads. A peer's process has them from `Arena.process`."""
    return [int(cpu) for cpu in os.environ["PEER_CPUS"].split(",")]


def thread_times() -> dict[int, tuple[float, float]]:
    """For each thread of this process, the seconds that it has run and has waited for a CPU."""
    times = {}
    for task in Path("/proc/self/task").iterdir():
        ran, waited, _ = (task / "schedstat").read_text().split()
        times[int(task.name)] = (int(ran) / 1e9, int(waited) / 1e9)
    return times


def stolen_seconds() -> list[float]:
    """What the host has taken from each CPU of the team."""
    rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    names = {f"cpu{cpu}" for cpu in team_cpus()}
    return [int(row[8]) / os.sysconf("SC_CLK_TCK") for row in rows if row[0] in names]


def pin_threads(work: Callable[[], object]) -> None:
    """Runs `work`, and binds the threads that were busiest in it, one to each CPU."""
    before = thread_times()
    work()
    ran = {thread: own[0] - before.get(thread, (0, 0))[0] for thread, own in thread_times().items()}
    busiest = sorted(ran, key=ran.__getitem__)[-len(team_cpus()) :]
    for thread, cpu in zip(sorted(busiest), team_cpus(), strict=False):
        os.sched_setaffinity(thread, [cpu])


def first_touch(rows: int, fill: Callable[[slice], object]) -> None:
    """Has a thread on each CPU `fill` its share of the rows, which puts their pages on its node."""
    cpus = team_cpus()

    def own(index: int) -> None:
        os.sched_setaffinity(0, [cpus[index]])
        fill(slice(rows * index // len(cpus), rows * (index + 1) // len(cpus)))

    threads = [threading.Thread(target=own, args=[index]) for index in range(len(cpus))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def seconds_of(work: Callable[[], object], calls: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def median_seconds(work: Callable[[], object], warmup: int, repeats: int) -> float:
    """Takes up to twice the `repeats`, and keeps those that lost the least."""
    quickest = min((seconds_of(work) for _ in range(warmup)), default=LEAST_SECONDS)
    calls = max(1, round(LEAST_SECONDS / quickest))
    samples: list[tuple[float, float]] = []
    while len(samples) < 2 * repeats and sum(lost <= DISTURBED for lost, _ in samples) < repeats:
        threads, stolen = thread_times(), stolen_seconds()
        seconds = seconds_of(work, calls)
        waits = [own[1] - threads.get(thread, own)[1] for thread, own in thread_times().items()]
        waits += [after - before for before, after in zip(stolen, stolen_seconds(), strict=True)]
        samples.append((max(waits) / (calls * seconds), seconds))
    return statistics.median(seconds for _, seconds in sorted(samples)[:repeats])
