//! The variables that put an OpenMP program's threads on chosen CPUs.

use std::fmt;

/// The settings that place an OpenMP program's threads alike in GNU's and LLVM's runtimes. They
/// print as lines for a POSIX shell.
///
/// The places list CPUs by number, since the runtimes order named ones, such as `cores`, differently.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Exports {
    threads: usize,
    places: String,
}

impl Exports {
    /// Thread `t` is bound to the `t`-th of `cpus`, which may repeat.
    pub fn pinned(cpus: &[usize]) -> Self {
        Self { threads: cpus.len(), places: intervals(cpus, |cpu| format!("{{{cpu}}}")) }
    }

    /// Each of `threads` may run on any CPU of `mask`.
    pub fn floating(threads: usize, mask: &[usize]) -> Self {
        Self { threads, places: format!("{{{}}}", intervals(mask, |cpu| cpu.to_string())) }
    }

    /// The shell's command that unsets the variables that would outrank the settings, or shrink the team.
    pub fn unset_command() -> String {
        "unset KMP_AFFINITY GOMP_CPU_AFFINITY KMP_HW_SUBSET KMP_PLACE_THREADS OMP_THREAD_LIMIT \
         OMP_DYNAMIC"
            .to_owned()
    }

    /// The shell's command that makes the settings.
    pub fn export_command(&self) -> String {
        let Self { threads, places } = self;
        format!("export OMP_NUM_THREADS={threads} OMP_PLACES='{places}' OMP_PROC_BIND=close")
    }
}

impl fmt::Display for Exports {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}\n{}", Self::unset_command(), self.export_command())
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
    use crate::{Bind, Placement, Policy, Topology};

    #[test]
    fn runs_of_cpus_become_intervals() {
        assert_eq!(Exports::pinned(&[0, 4, 8, 12, 1, 1, 0]).places, "{0}:4:4,{1},{1},{0}");
        let free = Exports::floating(9, &[0, 2, 4, 7]).to_string();
        let (unset, export) = free.split_once('\n').unwrap();
        assert!(unset.starts_with("unset KMP_AFFINITY "), "{unset}");
        assert_eq!(export, "export OMP_NUM_THREADS=9 OMP_PLACES='{0:3:2,7}' OMP_PROC_BIND=close");
    }

    #[test]
    fn the_places_read_back_as_the_same_cpus() {
        let phi = Topology::phi();
        for &policy in Policy::ALL {
            for threads in [1, 2, 7, 60, 90, 240, 500] {
                let placement = Placement::new(&phi, policy, threads).unwrap();
                let Some(cpus) = placement.cpus() else { continue };
                let places = Exports::pinned(cpus).places.parse().unwrap();
                let read = Placement::on_places(&phi, &places, Bind::Close, threads).unwrap();
                assert_eq!(read.cpus(), Some(cpus), "{policy} {threads}");
            }
        }
    }
}
