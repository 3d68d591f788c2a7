"""The whole suite, through to its report."""

from collections import Counter

from openmp import RUNTIMES
from user import ONCE, User


def smoke_study(user: User) -> None:
    machine, nodes = user.machine, user.nodes_of(user.machine.cpus)
    answer = user.run("manycore bench --preset smoke --output study")
    assert "skipped" not in answer.stderr and "lie elsewhere" not in answer.stderr, answer.stderr
    assert ("cgroup quota" in answer.stderr) == (machine.cpu_quota is not None), answer.stderr
    records = user.run("cat study/results.jsonl").json_lines()
    assert all(record["check"]["passed"] for record in records)
    assert all(set(record["cpus"]) <= set(machine.cpus) for record in records)

    # Only the thread study has both `static` and one thread.
    scaling = [record for record in records if record["variant"] == "static"]
    assert len({record["threads"] for record in scaling}) >= 4
    sizes = Counter(user.nodes_of([cpu])[0] for cpu in machine.cpus).values()
    for record in scaling:
        # `distrib` gives a node its share of the threads, which may round to none for a small one.
        is_enough = record["threads"] * min(sizes) >= sum(sizes) or min(sizes) == max(sizes)
        expected = min(record["threads"], len(nodes) if is_enough else len(nodes) - 1)
        used = len(user.nodes_of(record["cpus"]))
        assert expected <= used <= record["threads"], record
    placed = [record for record in records if record["variant"] == "costzones" and record["cpus"]]
    footprints = {(record["threads"], frozenset(record["cpus"])) for record in placed}
    assert len(footprints) > len({threads for threads, _ in footprints}), footprints
    interleaved = [record for record in records if record["memory"] == "interleave"]
    assert len(interleaved) == (len(nodes) > 1)

    for variant, name in [("bandwidth", "gbytes_per_second"), ("latency", "nanoseconds")]:
        [probe] = [
            r["metrics"] for r in records if (r["benchmark"], r["variant"]) == ("numa", variant)
        ]
        assert (probe["cpu_nodes"], probe["memory_nodes"]) == (nodes, machine.memory_nodes), probe
        assert [len(row) for row in probe[f"node_{name}"]] == [len(machine.memory_nodes)] * len(
            nodes
        )
        assert [
            node for node, count in enumerate(probe["pages_by_node"]) if count
        ] == machine.memory_nodes
    page = user.run("cat study/report.html").stdout
    user.guest.console.with_suffix(".html").write_text(page)
    for words in ["every check passed", "bandwidth between nodes", "latency between nodes"]:
        assert words in page, words
    assert ("memory polic" in page) == (len(nodes) > 1)


def own_program(user: User) -> None:
    """The stencil's threads are seen where each policy sent them, under either runtime."""
    for runtime in RUNTIMES:
        options = "--threads 3 --affinity compact,distrib --memory interleave"
        line = f"manycore run {options} {ONCE} --json -- stencil-{runtime} 300 600"
        records = user.run(f"KMP_AFFINITY=disabled {line}").json_lines()
        assert len(records) == 2, records
        for record in records:
            metrics = record["metrics"]
            assert metrics["placement"] == "held", record
            assert record["cpus"] == metrics["asked_cpus"], record
    options = f"--threads 1 --memory node:{user.machine.memory_nodes[-1]} {ONCE}"
    user.run(f"manycore run {options} --expect 'policy: bind' -- numactl --show")


CHECKS = [smoke_study, own_program]
