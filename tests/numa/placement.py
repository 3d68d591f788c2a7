"""The topology, and where the threads go."""

from user import ONCE, User

POLICIES = "compact,scatter,balanced,distrib"


def topology(user: User) -> None:
    machine, hardware = user.machine, user.machine.hardware
    [found] = user.run("manycore topology --json").json_lines()
    assert found["source"] == user.source, found["source"]
    cores = sorted({cpu // hardware.threads_per_core for cpu in machine.cpus})
    expected = [
        [
            cpu,
            cores.index(cpu // hardware.threads_per_core),
            hardware.package_of(cpu),
            hardware.node_of(cpu),
        ]
        for cpu in machine.cpus
    ]
    cpus = [[cpu[key] for key in ["id", "core", "package", "numa"]] for cpu in found["cpus"]]
    assert cpus == expected, cpus
    assert found["numa_nodes"] == len(user.nodes_of(machine.cpus))
    assert found["memory_nodes"] == machine.memory_nodes, found["memory_nodes"]
    assert found["cpu_quota"] == machine.cpu_quota, found["cpu_quota"]


def threads_go_where_place_says(user: User) -> None:
    cpus = len(user.machine.cpus)
    options = f"--affinity {POLICIES} --threads 1,3,{cpus // 2},{cpus},{cpus + 3}"
    planned = user.run(f"manycore place {options} --json").json_lines()
    read_back = {
        (policy, record["threads"]): record["cpus"]
        for record in user.records(f"manycore barrier --size 1 {options}")
        for policy in [record["affinity"], *record["same_as"]]
    }
    assert read_back == {(case["affinity"], case["threads"]): case["cpus"] for case in planned}
    assert read_back["compact", cpus] == user.machine.cpus
    assert user.nodes_of(read_back["distrib", cpus // 2]) == user.nodes_of(user.machine.cpus)


def idle_nodes_are_told_of(user: User) -> None:
    def told(options: str) -> list[str]:
        lines = user.run(f"manycore barrier --size 1 {ONCE} {options}").stderr.splitlines()
        return [line for line in lines if "idle" in line and "--affinity distrib" in line]

    nodes = len(user.nodes_of(user.machine.cpus))
    assert len(told("--threads 2,3")) == (nodes > 1)
    assert not told("--threads 2,3 --affinity distrib") and not told("--threads 1,max")


CHECKS = [topology, threads_go_where_place_says, idle_nodes_are_told_of]
