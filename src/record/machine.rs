//! `machine.json`: where and how a folder of results was made. It names no host and no user.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Result, bail, ensure};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::SCHEMA;
use crate::affinity::{Topology, cpu_quota};
use crate::data::memory;
use crate::simd::Isa;

/// The fields that must agree between a study and its resumption.
const IDENTITY: [&str; 14] = [
    "cpu",
    "architecture",
    "isas",
    "packages",
    "numa_nodes",
    "cores",
    "cpus",
    "cache_bytes",
    "cpu_quota",
    "governor",
    "huge_pages",
    "kernel",
    "compiler",
    "version",
];

/// The machine and the program behind a folder of results. Absent fields read as empty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Machine {
    pub schema: u32,
    /// The simulated machine, with any rates that the user set. The topology below is then its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulated: Option<String>,
    /// The processor's model name.
    pub cpu: String,
    pub architecture: String,
    /// The instruction sets that the kernels can use, widest first.
    pub isas: Vec<String>,
    pub packages: usize,
    pub numa_nodes: usize,
    pub cores: usize,
    /// The hardware threads that the process was allowed.
    pub cpus: Vec<MachineCpu>,
    /// All last-level caches together; zero if their size is unknown.
    pub cache_bytes: u64,
    pub memory_bytes: u64,
    /// The CPUs' worth of time that a cgroup allows.
    pub cpu_quota: Option<f64>,
    pub governor: Option<String>,
    /// The transparent huge page setting.
    pub huge_pages: Option<String>,
    pub kernel: String,
    pub compiler: String,
    pub version: String,
    pub command: Vec<String>,
    /// When the study began, in RFC 3339.
    pub started: String,
    /// What may have biased the measurements, each with its remedy.
    pub warnings: Vec<String>,
}

/// A hardware thread and the parts of the machine that hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct MachineCpu {
    pub id: usize,
    pub core: usize,
    pub package: usize,
    pub numa: usize,
    /// The L3 cache, or the package where there is none.
    pub l3: usize,
    pub kind: usize,
}

impl Machine {
    pub fn detect(topology: &Topology) -> Self {
        let cpus = topology.cpus().iter().map(|cpu| MachineCpu {
            id: cpu.id,
            core: cpu.core,
            package: cpu.package,
            numa: cpu.numa,
            l3: cpu.l3.unwrap_or(cpu.package),
            kind: cpu.kind,
        });
        let system = rustix::system::uname();
        let kernel = [system.sysname(), system.release()].map(|part| part.to_string_lossy());
        Self {
            schema: SCHEMA,
            simulated: None,
            cpu: read("/proc/cpuinfo").as_deref().and_then(model).unwrap_or("unknown".to_owned()),
            architecture: env::consts::ARCH.to_owned(),
            isas: Isa::available().iter().map(Isa::to_string).collect(),
            packages: topology.packages(),
            numa_nodes: topology.numa_nodes(),
            cores: topology.cores(),
            cpus: cpus.collect(),
            cache_bytes: topology.last_level_cache_bytes(),
            memory_bytes: memory::total(),
            cpu_quota: cpu_quota(),
            governor: governors(topology),
            huge_pages: read("/sys/kernel/mm/transparent_hugepage/enabled")
                .and_then(|choices| Some(choices.split(['[', ']']).nth(1)?.to_owned())),
            kernel: kernel.join(" "),
            compiler: env!("MANYCORE_COMPILER").to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            command: anonymous(env::args_os().map(PathBuf::from), env::home_dir().as_deref()),
            started: format!("{:.0}", jiff::Timestamp::now()),
            warnings: Vec::new(),
        }
    }

    /// Names the first difference from `now`. Identical nodes of a cluster count as one machine.
    pub fn check_same(&self, now: &Self) -> Result<()> {
        ensure!(
            self.simulated == now.simulated,
            "its times are {}, and this command's are {}",
            self.kind_of_time(),
            now.kind_of_time()
        );
        let fault = "it was made on another machine or with another build";
        let [then_fields, now_fields] = [serde_json::to_value(self)?, serde_json::to_value(now)?];
        for name in IDENTITY {
            match (&then_fields[name], &now_fields[name]) {
                (then, now) if then == now => {}
                _ if name == "cpus" => bail!("{fault}: the allowed CPUs differ"),
                (then, now) => bail!("{fault}: {name} was {then}, and is {now} now"),
            }
        }
        // The kernel keeps a little more or less for itself on each boot.
        let [then, now] = [self.memory_bytes, now.memory_bytes];
        ensure!(
            then.abs_diff(now) <= then / 20,
            "{fault}: memory was {}, and is {} now",
            memory::display(then),
            memory::display(now)
        );
        Ok(())
    }

    pub fn kind_of_time(&self) -> String {
        self.simulated.as_ref().map_or("measured".into(), |name| format!("simulated on {name}"))
    }
}

fn read(path: &str) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

/// Arm processors give numbers in place of a name.
fn model(cpuinfo: &str) -> Option<String> {
    let field = |name: &str| {
        let mut fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
    };
    field("model name").or_else(|| field("cpu")).or_else(|| {
        Some(format!("implementer {} part {}", field("CPU implementer")?, field("CPU part")?))
    })
}

fn governors(topology: &Topology) -> Option<String> {
    let of = |id| read(&format!("/sys/devices/system/cpu/cpu{id}/cpufreq/scaling_governor"));
    let names = topology.cpus().iter().filter_map(|cpu| of(cpu.id)).sorted().dedup();
    names.reduce(|all, name| format!("{all} and {name}"))
}

/// The command line without the program's folder, and with `~` for the home folder.
fn anonymous(mut arguments: impl Iterator<Item = PathBuf>, home: Option<&Path>) -> Vec<String> {
    let program = arguments.next().and_then(|path| Some(PathBuf::from(path.file_name()?)));
    let home = home.filter(|home| home.parent().is_some()).map(|home| home.join(""));
    let shown = |argument: PathBuf| match &home {
        Some(home) => argument.to_string_lossy().replacen(&*home.to_string_lossy(), "~/", 1),
        None => argument.to_string_lossy().into_owned(),
    };
    program.into_iter().chain(arguments).map(shown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_names_no_user() {
        let typed = ["/home/user/bin/jacobi", "--matrix=/home/user/a.mtx", "/home/users/b"];
        let shown = anonymous(typed.map(PathBuf::from).into_iter(), Some(Path::new("/home/user")));
        assert_eq!(shown, ["jacobi", "--matrix=~/a.mtx", "/home/users/b"]);
    }

    #[test]
    fn a_later_start_and_slightly_less_memory_are_the_same_machine() {
        let then = Machine { memory_bytes: 1000, ..Machine::default() };
        let now = Machine { memory_bytes: 990, started: "later".to_owned(), ..then.clone() };
        assert!(then.check_same(&now).is_ok());
        let fault = |now| then.check_same(&now).unwrap_err().to_string();
        assert!(fault(Machine { memory_bytes: 500, ..then.clone() }).contains("memory was"));
        assert!(fault(Machine { cores: 4, ..then.clone() }).contains("cores was 0, and is 4"));
    }
}
