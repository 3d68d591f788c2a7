//! Linux perf events.

use std::path::Path;
use std::sync::LazyLock;
use std::{fs, io};

use perf_event::events::Hardware;
use perf_event::{Builder, CountAndTime, Counter};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::events::{Counts, EVENTS};
use crate::affinity::parse_cpu_list;

/// The performance monitoring unit of one kind of core on a hybrid processor.
#[derive(Debug, PartialEq)]
struct Pmu {
    type_id: u32,
    cpus: Vec<usize>,
}

/// Running counters on the thread that opened them, in user mode. Each event has one for each kind
/// of core that the thread may run on.
pub struct Events([Vec<Counter>; EVENTS.len()]);

impl Events {
    /// `cpu` is the thread's, if it is bound.
    pub fn hardware(cpu: Option<usize>) -> io::Result<Self> {
        static PMUS: LazyLock<Vec<Pmu>> =
            LazyLock::new(|| pmus(Path::new("/sys/bus/event_source/devices")));
        let type_ids = type_ids_for(&PMUS, cpu);
        let open = |event| {
            let on = |&type_id: &u32| {
                let mut builder = Builder::new(event);
                // The upper half of a generic event names its PMU. Zero means the P-cores'.
                builder.attrs_mut().config |= u64::from(type_id) << 32;
                builder.observe_self().enabled(true).build()
            };
            type_ids.iter().map(on).collect::<io::Result<_>>()
        };
        Ok(Self([
            open(Hardware::CPU_CYCLES)?,
            open(Hardware::INSTRUCTIONS)?,
            open(Hardware::CACHE_MISSES)?,
        ]))
    }

    pub fn read(self) -> io::Result<Counts> {
        let mut counts = Counts::default();
        for (count, mut counters) in counts.iter_mut().zip(self.0) {
            let readings: io::Result<Vec<_>> =
                counters.iter_mut().map(Counter::read_count_and_time).collect();
            *count = total(&readings?).ok_or_else(|| {
                io::Error::other("none was free on some CPU; stop other profilers")
            })?;
        }
        Ok(counts)
    }
}

/// Intel's are `cpu_core`, `cpu_atom` and `cpu_lowpower`. Other processors have none of that form.
fn pmus(devices: &Path) -> Vec<Pmu> {
    let pmu = |folder: fs::DirEntry| {
        folder.file_name().to_str()?.strip_prefix("cpu_")?;
        let read = |file| fs::read_to_string(folder.path().join(file)).ok();
        Some(Pmu {
            type_id: read("type")?.trim().parse().ok()?,
            cpus: parse_cpu_list(&read("cpus")?).ok()?,
        })
    };
    fs::read_dir(devices).into_iter().flatten().flatten().filter_map(pmu).collect()
}

fn type_ids_for(pmus: &[Pmu], cpu: Option<usize>) -> Vec<u32> {
    let serving = pmus.iter().filter(|pmu| cpu.is_none_or(|cpu| pmu.cpus.contains(&cpu)));
    let type_ids: Vec<_> = serving.map(|pmu| pmu.type_id).collect();
    if type_ids.is_empty() { vec![0] } else { type_ids }
}

/// Each counter runs only while the thread is on its kind of core. Their sum is scaled up where the
/// kernel had to share the hardware among more events than it holds.
fn total(readings: &[CountAndTime]) -> Option<f64> {
    let sum = |field: fn(&CountAndTime) -> u64| readings.iter().map(field).sum::<u64>() as f64;
    let enabled = readings.iter().map(|reading| reading.time_enabled).max()? as f64;
    let running = sum(|reading| reading.time_running);
    (running > 0.0).then(|| sum(|reading| reading.count) * (enabled / running).max(1.0))
}

/// Each counter is a file, and a large team needs more than the usual soft limit of 1024.
pub fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If this fails, opening the counters reports it.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_counts_on_the_pmus_of_the_cores_that_it_may_use() {
        let devices = tempfile::tempdir().unwrap();
        assert_eq!(type_ids_for(&pmus(devices.path()), Some(3)), [0]);
        for (name, type_id, cpus) in
            [("cpu_core", 4, "0-7"), ("cpu_atom", 10, "8-15"), ("uncore", 12, "0")]
        {
            let folder = devices.path().join(name);
            fs::create_dir(&folder).unwrap();
            fs::write(folder.join("type"), format!("{type_id}\n")).unwrap();
            fs::write(folder.join("cpus"), format!("{cpus}\n")).unwrap();
        }
        let mut pmus = pmus(devices.path());
        pmus.sort_by_key(|pmu| pmu.type_id);
        let type_ids = [Some(0), Some(8), None].map(|cpu| type_ids_for(&pmus, cpu));
        assert_eq!(type_ids, [&[4][..], &[10], &[4, 10]]);
    }

    #[test]
    fn time_on_another_kind_of_core_is_not_taken_for_time_lost() {
        let reading = |count, time_running| CountAndTime { count, time_enabled: 100, time_running };
        assert_eq!(total(&[reading(700, 70), reading(150, 30)]), Some(850.0));
        assert_eq!(total(&[reading(0, 0), reading(150, 50)]), Some(300.0));
        assert_eq!(total(&[reading(0, 0)]), None);
    }
}
