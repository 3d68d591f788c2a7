//! A case's placement, as lines that give it to an OpenMP program.

#[cfg(test)]
mod tests;

use itertools::Itertools;

use crate::affinity::{Exports, format_cpu_list};
use crate::record::metrics::{
    ALLOWED_CPUS_BY_RANK, COMMAND_LINE, CPUS_BY_RANK, HELD, INTERLEAVED_NODES_BY_RANK, PLACEMENT,
};
use crate::record::{Metric, Record};
use crate::report::text;

/// Where launchers put a process's rank. Those that may run under another come before it.
const RANK_VARIABLES: [&str; 8] = [
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMI_ID",
    "PMI_RANK",
    "PMIX_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "SLURM_PROCID",
];

#[derive(PartialEq, Eq, Hash)]
pub struct JobScript {
    ranks: Vec<Rank>,
    /// A memory policy whose nodes the record does not give.
    unset_policy: Option<String>,
    /// The line that starts the user's program, where that is what was measured.
    program: Option<String>,
}

#[derive(PartialEq, Eq, Hash)]
struct Rank {
    exports: Exports,
    /// The command that sets its memory policy, unless first touch does that.
    numactl: Option<String>,
}

impl JobScript {
    /// `None` where the record does not say which CPUs every rank had.
    pub fn of(record: &Record) -> Option<Self> {
        let program = record.metric(COMMAND_LINE);
        let is_placed = record.metric(PLACEMENT).is_none_or(|verdict| verdict == HELD)
            || record.affinity == "none";
        let exports = match (&record.cpus[..], record.ranks) {
            _ if !is_placed => vec![Exports::unplaced(record.threads)],
            ([], _) => (by_rank(record, ALLOWED_CPUS_BY_RANK)?.iter())
                .map(|mask| Exports::floating(record.threads, mask))
                .collect_vec(),
            (cpus, 1) => vec![Exports::pinned(cpus)],
            _ => by_rank(record, CPUS_BY_RANK)?.iter().map(|cpus| Exports::pinned(cpus)).collect(),
        };
        let numactl = numactl(record);
        let unset_policy = numactl.is_none().then(|| record.memory.clone());
        let program = program.map(|command| {
            let mask = by_rank(record, ALLOWED_CPUS_BY_RANK).filter(|_| is_placed);
            let taskset = mask.map(|mask| format!("taskset -c {}", format_cpu_list(&mask[0])));
            let numactl = numactl.iter().flatten().flatten().cloned();
            text::printable(&taskset.into_iter().chain(numactl).chain([command]).join(" "))
        });
        let ranks = exports.into_iter().zip(numactl.unwrap_or(vec![None; record.ranks]));
        let ranks = ranks.map(|(exports, numactl)| Rank { exports, numactl }).collect();
        Some(Self { ranks, unset_policy, program })
    }

    /// How to use the lines, which are those advised for the benchmarks of these `names`.
    pub fn sentence(&self, names: &str) -> String {
        if self.program.is_some() && self.unset_policy.is_none() {
            return "To run your program as advised, use these lines.".to_owned();
        }
        let how = match &self.ranks[..] {
            [Rank { numactl: None, .. }] => "use these lines".to_owned(),
            [Rank { numactl: Some(command), .. }] => {
                format!("use these lines, and start the program under `{command}`")
            }
            ranks => format!(
                "save these lines as place.sh, and launch `sh place.sh PROGRAM` as the same {} \
                 ranks, with the same options",
                ranks.len()
            ),
        };
        let memory =
            self.unset_policy.iter().map(|name| format!(" They do not set {name} memory."));
        format!("To place threads as advised for {names}, {how}.{}", memory.format(""))
    }

    pub fn lines(&self) -> Vec<String> {
        if let [only] = &self.ranks[..] {
            return only
                .exports
                .to_string()
                .lines()
                .map(str::to_owned)
                .chain(self.program.clone())
                .collect();
        }
        let rank = (RANK_VARIABLES.iter().rev())
            .fold(String::new(), |otherwise, name| format!("${{{name}:-{otherwise}}}"));
        let alike = self.ranks.iter().zip(0_usize..).into_group_map();
        let arms = alike.into_iter().sorted_by_key(|(_, ranks)| ranks[0]).map(|(rank, numbers)| {
            let start = ["exec"].into_iter().chain(rank.numactl.as_deref()).join(" ");
            let (numbers, export) =
                (numbers.iter().join("|"), rank.exports.export_commands().join("; "));
            format!("{numbers}) {export}; {start} \"$@\" ;;")
        });
        let closing = ["*) echo 'no CPUs were measured for this rank' >&2; exit 2 ;;", "esac"];
        let opening = Exports::unset_commands().into_iter().chain([format!("case {rank} in")]);
        opening.chain(arms).chain(closing.map(str::to_owned)).collect()
    }
}

/// For each rank, if the record tells enough.
fn numactl(record: &Record) -> Option<Vec<Option<String>>> {
    let command = |option, nodes: &str| Some(format!("numactl --{option}={nodes}"));
    let (policy, nodes) = record.memory.split_once(':').unwrap_or((&record.memory, ""));
    let is_list =
        !nodes.is_empty() && nodes.chars().all(|c| c.is_ascii_digit() || ",-".contains(c));
    let common = match policy {
        "local" | "first-touch" => None,
        "interleave" if nodes.is_empty() => {
            let lists = by_rank(record, INTERLEAVED_NODES_BY_RANK)?;
            let interleave = |nodes: &Vec<_>| command("interleave", &format_cpu_list(nodes));
            return Some(lists.iter().map(interleave).collect());
        }
        // Each rank may have inherited a policy of its own, and the record has rank 0's.
        _ if !is_list || record.ranks > 1 => return None,
        "node" => command("membind", nodes),
        "preferred" if nodes.contains([',', '-']) => command("preferred-many", nodes),
        "preferred" | "interleave" | "weighted-interleave" => command(policy, nodes),
        _ => return None,
    };
    Some(vec![common; record.ranks])
}

/// A metric that lists some CPUs or nodes for every rank.
fn by_rank(record: &Record, metric: Metric<Vec<Vec<usize>>>) -> Option<Vec<Vec<usize>>> {
    let lists = record.metric(metric)?;
    (lists.len() == record.ranks && lists.iter().all(|list| !list.is_empty())).then_some(lists)
}
