//! The variables that put an OpenMP program's threads on chosen CPUs.

use std::fmt;

use crate::Placement;

/// The variables from which rayon and the usual BLAS libraries take their thread counts.
const LIBRARY_COUNTS: [&str; 4] =
    ["RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"];

/// The settings that place an OpenMP program's threads alike in GNU's and LLVM's runtimes, and
/// give rayon and BLAS libraries the same count. They print as lines for a POSIX shell.
///
/// The places list CPUs by number, since the runtimes order named ones, such as `cores`, differently.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Exports {
    threads: usize,
    places: Option<String>,
}

impl Exports {
    /// The variables that would outrank the settings, or shrink the team.
    pub const OVERRULING: [&str; 14] = [
        "KMP_AFFINITY",
        "GOMP_CPU_AFFINITY",
        "KMP_HW_SUBSET",
        "KMP_PLACE_THREADS",
        "OMP_THREAD_LIMIT",
        "OMP_DYNAMIC",
        "KMP_ALL_THREADS",
        "KMP_DEVICE_THREAD_LIMIT",
        "MKL_DOMAIN_NUM_THREADS",
        "BLIS_JC_NT",
        "BLIS_PC_NT",
        "BLIS_IC_NT",
        "BLIS_JR_NT",
        "BLIS_IR_NT",
    ];

    /// The threads go where those of `placement` do.
    pub fn of(placement: &Placement) -> Self {
        let floating = || Self::floating(placement.threads(), placement.mask());
        placement.cpus().map_or_else(floating, Self::pinned)
    }

    /// Only the count is set.
    pub fn unplaced(threads: usize) -> Self {
        Self { threads, places: None }
    }

    /// Thread `t` is bound to the `t`-th of `cpus`, which may repeat.
    pub fn pinned(cpus: &[usize]) -> Self {
        Self { threads: cpus.len(), places: Some(intervals(cpus, |cpu| format!("{{{cpu}}}"))) }
    }

    /// Each of `threads` may run on any CPU of `mask`.
    pub fn floating(threads: usize, mask: &[usize]) -> Self {
        Self { threads, places: Some(format!("{{{}}}", intervals(mask, |cpu| cpu.to_string()))) }
    }

    /// The names and values to set.
    pub fn variables(&self) -> Vec<(String, String)> {
        let all = [self.of_openmp(), self.of_libraries()].concat();
        all.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }

    /// The shell's commands that unset the [overruling](Self::OVERRULING) variables.
    pub fn unset_commands() -> Vec<String> {
        let lines = [0..6, 6..9, 9..14].map(|names| Self::OVERRULING[names].join(" "));
        lines.map(|names| format!("unset {names}")).into()
    }

    /// The shell's commands that make the settings.
    pub fn export_commands(&self) -> [String; 2] {
        [self.of_openmp(), self.of_libraries()].map(|variables| {
            let assignments = variables.into_iter().map(|(name, value)| match name {
                "OMP_PLACES" => format!(" {name}='{value}'"),
                _ => format!(" {name}={value}"),
            });
            format!("export{}", assignments.collect::<String>())
        })
    }

    fn of_openmp(&self) -> Vec<(&'static str, String)> {
        let places = self.places.iter().cloned();
        let placing =
            places.flat_map(|places| [("OMP_PLACES", places), ("OMP_PROC_BIND", "close".into())]);
        [("OMP_NUM_THREADS", self.threads.to_string())].into_iter().chain(placing).collect()
    }

    fn of_libraries(&self) -> Vec<(&'static str, String)> {
        let counts = LIBRARY_COUNTS.map(|name| (name, self.threads.to_string()));
        // MKL would otherwise stop at one thread for each core.
        counts.into_iter().chain([("MKL_DYNAMIC", "false".into())]).collect()
    }
}

impl fmt::Display for Exports {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .write_str(&[&Self::unset_commands()[..], &self.export_commands()].concat().join("\n"))
    }
}

/// Writes each run of `cpus` that rises in equal steps as `first:count:stride`.
fn intervals(mut cpus: &[usize], first: fn(usize) -> String) -> String {
    let mut runs = Vec::new();
    while let Some(&start) = cpus.first() {
        let stride = cpus.get(1).map_or(0, |next| next.saturating_sub(start));
        let is_step = |pair: &&[usize]| stride > 0 && pair[1].checked_sub(pair[0]) == Some(stride);
        let count = 1 + cpus.windows(2).take_while(is_step).count();
        runs.push(match count {
            1 => first(start),
            _ => format!("{}:{count}:{stride}", first(start)),
        });
        cpus = &cpus[count..];
    }
    runs.join(",")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bind, Policy, Topology};

    #[test]
    fn runs_of_cpus_become_intervals() {
        assert_eq!(Exports::pinned(&[0, 4, 8, 12, 1, 1, 0]).places.unwrap(), "{0}:4:4,{1},{1},{0}");
        let free = Exports::floating(9, &[0, 2, 4, 7]).to_string();
        assert!(free.starts_with("unset KMP_AFFINITY "), "{free}");
        assert!(
            free.contains(
                "\nexport OMP_NUM_THREADS=9 OMP_PLACES='{0:3:2,7}' OMP_PROC_BIND=close\n"
            )
        );
    }

    #[test]
    fn the_places_read_back_as_the_same_cpus() {
        let phi = Topology::phi();
        for &policy in Policy::ALL {
            for threads in [1, 2, 7, 60, 90, 240, 500] {
                let placement = Placement::new(&phi, policy, threads).unwrap();
                let Some(cpus) = placement.cpus() else { continue };
                let places = Exports::pinned(cpus).places.unwrap().parse().unwrap();
                let read = Placement::on_places(&phi, &places, Bind::Close, threads).unwrap();
                assert_eq!(read.cpus(), Some(cpus), "{policy} {threads}");
            }
        }
    }
}
