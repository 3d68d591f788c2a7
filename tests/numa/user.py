"""Someone who runs manycore on a guest."""

from typing import Any

from guest import Answer, Guest
from machines import Machine

# What makes manycore take the topology from each source. Once hwloc is pointed at another machine,
# it reads sysfs as a build without hwloc does.
SOURCES = {"hwloc": "true", "sysfs": "export HWLOC_SYNTHETIC=pu:1"}
ONCE = "--repeats 1 --warmup 0"


class User:
    def __init__(self, guest: Guest, machine: Machine, source: str) -> None:
        self.guest, self.machine, self.source = guest, machine, source
        guest.run(f"mkdir {source}")
        self.login = f"cd {source} && {SOURCES[source]} && {self.cgroup('job', machine.cgroup)}"

    def cgroup(self, name: str, settings: dict[str, str]) -> str:
        """Makes a control group, and returns the shell command that enters it."""
        folder = f"/sys/fs/cgroup/{name}"
        writes = [f"echo '{value}' >{folder}/{file}" for file, value in settings.items()]
        self.guest.run(" && ".join([f"mkdir -p {folder}", *writes]))
        return f"echo $$ >{folder}/cgroup.procs"

    def run(self, line: str, expect: int | None = 0) -> Answer:
        return self.guest.run(f"{self.login} || exit; {line}", expect)

    def records(self, line: str) -> list[Any]:
        """Runs each case of a benchmark once. There must be some, and all must pass."""
        records = self.run(f"{line} {ONCE} --json").json_lines()
        assert records and all(record["check"]["passed"] for record in records), line
        return records

    def refuses(self, line: str, cause: str) -> None:
        message = self.run(line, expect=2).stderr
        assert cause in message, f"`{line}` said: {message}"

    def nodes_of(self, cpus: list[int]) -> list[int]:
        return sorted({self.machine.hardware.node_of(cpu) for cpu in cpus})
