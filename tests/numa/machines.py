"""The emulated machines, and what a process on each should see."""

from dataclasses import dataclass, field

MIB = 1 << 20


@dataclass(frozen=True)
class Hardware:
    """CPUs are numbered core after core, and dealt evenly to the first `cpu_nodes` nodes."""

    packages: int
    cores_per_package: int
    threads_per_core: int
    cpu_nodes: int
    node_mib: tuple[int, ...]

    @property
    def cpus(self) -> int:
        return self.packages * self.cores_per_package * self.threads_per_core

    def node_of(self, cpu: int) -> int:
        return cpu * self.cpu_nodes // self.cpus

    def package_of(self, cpu: int) -> int:
        return cpu * self.packages // self.cpus

    def qemu_options(self) -> list[str]:
        shape = f"sockets={self.packages},cores={self.cores_per_package}"
        options = ["-smp", f"{self.cpus},{shape},threads={self.threads_per_core}"]
        options += ["-m", f"{sum(self.node_mib)}M"]
        for node, size in enumerate(self.node_mib):
            cpus = [cpu for cpu in range(self.cpus) if self.node_of(cpu) == node]
            with_cpus = f",cpus={cpus[0]}-{cpus[-1]}" if cpus else ""
            options += ["-object", f"memory-backend-ram,id=ram{node},size={size}M"]
            options += ["-numa", f"node,nodeid={node},memdev=ram{node}{with_cpus}"]
        return options


@dataclass(frozen=True)
class Machine:
    """Hardware, and the part of it that a cgroup allows."""

    name: str
    hardware: Hardware
    cpus: list[int]
    memory_nodes: list[int]
    # Four CPUs, as widely spread as the allowed memory is.
    spread: list[int]
    cpu_quota: float | None = None
    cgroup: dict[str, str] = field(default_factory=dict)


TWO_PACKAGES = Hardware(2, 4, 2, cpu_nodes=4, node_mib=(1024,) * 4)

SERVER = Machine("server", TWO_PACKAGES, list(range(16)), [0, 1, 2, 3], spread=[0, 4, 8, 12])
# The second node stands for MCDRAM.
PHI = Machine(
    "phi",
    Hardware(1, 16, 4, cpu_nodes=1, node_mib=(2048, 512)),
    list(range(64)),
    [0, 1],
    spread=[0, 16, 32, 48],
)
# CPUs 8 and 9 are allowed, and the memory of their node is not.
CONTAINER = Machine(
    "container",
    TWO_PACKAGES,
    [4, 5, 6, 7, 8, 9, 12, 13, 14],
    [1, 3],
    spread=[4, 12, 6, 14],
    cpu_quota=6.0,
    cgroup={
        "cpuset.cpus": "4-9,12-14",
        "cpuset.mems": "1,3",
        "cpu.max": "600000 100000",
        "memory.max": str(1400 * MIB),
    },
)
MACHINES = [SERVER, PHI, CONTAINER]
