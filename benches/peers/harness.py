"""Runs contenders in alternation, and reports the median of their ratios round by round."""

import json
import multiprocessing
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from tables import Row

THREAD_VARIABLES = ["OMP", "OPENBLAS", "MKL", "BLIS", "RAYON", "MATMUL", "NUMBA"]
# Libraries keep their threads spinning for up to 0.2 s after a call.
SETTLING_SECONDS = 0.3

Player = TypeVar("Player")


@dataclass
class Timing:
    seconds: float
    note: str = ""
    # What the manual shows beside the ratio.
    shown: str = ""


Contender = Callable[[], Timing]


@dataclass
class Arena:
    """What all comparisons of one run share."""

    manycore: Path
    manycore_mpi: Path
    build: Path
    cpus: list[int]
    rounds: int
    sizes: list[str]
    peers: list[str]
    # Of the races so far.
    rows: list[Row] = field(default_factory=list)

    def run(self, arguments: str, *rest: str) -> list[dict[str, Any]]:
        """The records of a manycore command on these CPUs. A failed check raises."""
        command = [str(self.manycore), *arguments.split(), "--json"]
        if "--threads" not in command:
            command += ["--threads", str(len(self.cpus))]
        command += rest
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
        return [json.loads(line) for line in done.stdout.splitlines()]

    def ours(self, arguments: str, note: str = "") -> Contender:
        """`note` is a format string over the record's metrics."""

        def contender() -> Timing:
            [record] = self.run(arguments)
            return Timing(record["seconds"]["median"], note.format(**record["metrics"]))

        return contender

    @contextmanager
    def process(self, **environment: str) -> Iterator[Callable[..., Contender]]:
        """A fresh interpreter for one peer, with as many threads as we have."""
        saved = dict(os.environ)
        for forced in ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"]:
            os.environ.pop(forced, None)
        os.environ.update({f"{name}_NUM_THREADS": str(len(self.cpus)) for name in THREAD_VARIABLES})
        os.environ.update(environment, PEER_CPUS=",".join(map(str, self.cpus)))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(os.getpid).result()
            os.environ.clear()
            os.environ.update(saved)
            yield lambda function, *arguments: lambda: pool.submit(function, *arguments).result()

    def turns(self, players: list[Player]) -> Iterator[Player]:
        """Each player once a round, in reverse order every other round."""
        for round_number in range(self.rounds):
            yield from players[:: -1 if round_number % 2 else 1]

    def race(
        self,
        title: str,
        ours: dict[str, Contender],
        peers: dict[str, Contender],
        as_cost: bool = False,
    ) -> None:
        """Prints each median time, and how many times as fast each of ours is as the best peer.

        `as_cost` gives how many times as long it takes instead.
        """
        peers = {name: peer for name, peer in peers.items() if name in self.peers} or peers
        contenders = list((ours | peers).items())
        timings: dict[str, list[Timing]] = {name: [] for name, _ in contenders}
        for name, contender in self.turns(contenders):
            time.sleep(SETTLING_SECONDS)
            timings[name].append(contender())

        def ratios(name: str, peer: str) -> list[float]:
            pairs = zip(timings[name], timings[peer], strict=True)
            return [theirs.seconds / mine.seconds for mine, theirs in pairs]

        print(f"\n{title}")
        first = next(iter(ours))
        best = min(peers, key=lambda peer: statistics.median(ratios(first, peer)))
        row = Row(title, best, {})
        for name, results in timings.items():
            middle = sorted(results, key=lambda timing: timing.seconds)[len(results) // 2]
            line = f"  {name:<16}{statistics.median(t.seconds for t in results):>10.4g} s"
            shown = f", {middle.shown}" if middle.shown else ""
            if name in ours:
                found = [1 / own if as_cost else own for own in ratios(name, best)]
                ratio = f"{statistics.median(found):.2f} ({min(found):.2f}–{max(found):.2f})"
                line += f"  {ratio} × {best}"
                row.ratios[name] = ratio + shown
            elif name == best:
                row.peer += shown
            print(f"{line}{shown}  {middle.note}".rstrip(), flush=True)
        self.rows.append(row)
