"""Memory policies and limits, and where the pages go."""

import re
from typing import Any

from machines import MIB, SERVER
from user import ONCE, User

# On four threads, each owns 4 MB and little more: where huge pages do the most harm.
BENCHMARKS = [
    "jacobi --size 1420 --iterations 1 --variant relaxed,paired",
    "jacobi --input poisson3d --size 180k --iterations 1",
    "jacobi --matrix system.mtx --iterations 1",
    "strassen --shape 1420x16x1420 --variant gemm --gemm native,matrixmultiply",
    "strassen --shape 1420x16x1420 --variant fused,classic --levels 3",
    "scatter --size 84k --sweeps 1",
    "layout --size 20k --steps 1 --variant raw,property-major",
    "bandwidth --size 16M --passes 1",
]
# These take minutes to emulate, and so run only once, on the most nodes.
SLOW_BENCHMARKS = [
    "barnes-hut --size 112k --steps 0 --theta 2 --check-bodies 1",
    "moldyn --size 27k --steps 1 --variant hilbert+hilbert",
    "sph --size 108k --steps 1",
]
SMALL = "jacobi --size 1420 --iterations 1"


def on_four(user: User) -> str:
    return f"--threads 4 --cpus {','.join(map(str, user.machine.spread))}"


def shares(record: Any) -> dict[int, float]:
    """Each node's share of a case's bytes, where it has any."""
    by_node = record["metrics"]["pages_by_node"]
    return {node: count / sum(by_node) for node, count in enumerate(by_node) if count}


def assert_even(record: Any, nodes: list[int]) -> None:
    found = shares(record)
    assert list(found) == nodes and min(found.values()) > 0.6 / len(nodes), (record, nodes)


def pages_lie_with_their_owners(user: User) -> None:
    user.run("manycore generate jacobi --input poisson3d --size 180k --save system.mtx")
    runs_all = user.machine == SERVER and user.source == "hwloc"
    for benchmark in BENCHMARKS + SLOW_BENCHMARKS * runs_all:
        for record in user.records(f"manycore {benchmark} {on_four(user)} --isa scalar"):
            metrics = record["metrics"]
            assert record["memory"] == "local" and sum(metrics["pages_by_node"]) > 15e6, record
            assert metrics["local_share"] >= 0.95, (benchmark, metrics["local_share"])
            assert_even(record, user.nodes_of(user.machine.spread))


def balancing_moves_nothing(user: User) -> None:
    def is_balanced(launcher: str) -> bool:
        """Whether the kernel sampled or moved any page during a product."""
        product = f"manycore strassen --size 400 --variant gemm {on_four(user)} --repeats 4"
        counts = "grep -E 'numa_(pte_updates|pages_migrated)' /proc/vmstat"
        lines = user.run(f"{counts}; {launcher} {product} >table && {counts}").stdout.splitlines()
        return lines[:2] != lines[2:]

    assert is_balanced("numactl --balancing --membind=all"), "the kernel is not balancing at all"
    assert not is_balanced("")


def policies_are_swept(user: User) -> None:
    in_use, last = user.nodes_of(user.machine.spread), user.machine.memory_nodes[-1]
    sweep = f"manycore {SMALL} {on_four(user)} --memory local,interleave,node:{last}"
    records = {record["memory"]: record for record in user.records(sweep)}
    assert list(records) == ["local", "interleave", f"node:{last}"]
    assert_even(records["interleave"], in_use)
    assert abs(records["interleave"]["metrics"]["local_share"] - 1 / len(in_use)) < 0.2
    assert shares(records[f"node:{last}"]) == {last: 1}
    expected = (last in in_use) / len(in_use)
    assert abs(records[f"node:{last}"]["metrics"]["local_share"] - expected) < 0.01
    user.refuses(f"manycore {SMALL} --memory node:7", "there is no node 7")
    if 0 not in user.machine.memory_nodes:
        user.refuses(f"manycore {SMALL} --memory node:0", "does not allow the memory of node 0")


def an_inherited_policy_is_kept(user: User) -> None:
    nodes, case = user.machine.memory_nodes, f"manycore {SMALL} {on_four(user)}"
    for option, name in [("membind", "node"), ("preferred", "preferred")]:
        [record] = user.records(f"numactl --{option}={nodes[-1]} {case}")
        assert record["memory"] == f"{name}:{nodes[-1]}" and shares(record) == {nodes[-1]: 1}
    [record] = user.records(f"numactl --interleave=all {case}")
    assert record["memory"].startswith("interleave:"), record["memory"]
    assert_even(record, nodes)
    [record] = user.records(f"numactl --membind={nodes[-1]} {case} --memory local")
    assert record["memory"] == "local" and record["metrics"]["local_share"] >= 0.95


def the_kernel_counts_the_same_bytes(user: User) -> None:
    node = user.machine.memory_nodes[-1]
    case = f"manycore jacobi --size 3000 --iterations 5 --threads 2 --memory node:{node}"
    watch = (
        "while cat /proc/$!/numa_maps >now && [ -s now ]; do echo; grep anon= now; sleep 0.1; done"
    )
    listings = user.run(f"{case} {ONCE} --json >record & {watch}; wait").stdout.split("\n\n")
    [record] = user.run("cat record").json_lines()
    most = max(sum(map(int, re.findall(rf" N{node}=(\d+)", listing))) for listing in listings)
    assert 1 <= 4096 * most / record["metrics"]["pages_by_node"][node] < 1.3, (most, record)


def only_usable_memory_counts(user: User) -> None:
    machine, node = user.machine, user.machine.memory_nodes[-1]

    def needing(mib: float) -> str:
        return f"manycore jacobi --size {int((mib * MIB / 8) ** 0.5)} --threads 1 --iterations 1"

    node_mib = machine.hardware.node_mib[node]
    too_large, cause = needing(node_mib), f"that it may use ({node})"
    user.run(f"{too_large} --dry-run")
    user.refuses(f"numactl --membind={node} {too_large}", cause)
    user.refuses(f"{too_large} --memory node:{node}", cause)
    one_node = user.cgroup("one-node", {"cpuset.mems": str(node)})
    user.refuses(f"{one_node}; {too_large}", cause)
    if limit := machine.cgroup.get("memory.max"):
        user.refuses(needing(1.05 * int(limit) / MIB), "is available")

    # All that is said to be available can be had.
    probe = f"numactl --membind={node} manycore bandwidth --threads 1 --passes 1 --isa scalar"
    [megabytes] = re.findall(
        r"([\d.]+) MB available", user.run(f"{probe} --size 1 --dry-run").stderr
    )
    assert float(megabytes) > 0.6 * node_mib, megabytes
    user.records(f"{probe} --size {int(0.98 * float(megabytes)) - 5}M")


CHECKS = [
    pages_lie_with_their_owners,
    balancing_moves_nothing,
    policies_are_swept,
    an_inherited_policy_is_kept,
    the_kernel_counts_the_same_bytes,
    only_usable_memory_counts,
]
