//! A case's placement, as the variables that give it to an OpenMP program.

use itertools::Itertools;

use crate::record::MachineCpu;
use crate::report::case::{Case, policies};

/// One line for any runtime, and one for those of Intel and LLVM.
pub fn lines(case: &Case) -> Vec<String> {
    let machine = case.machine.map_or(&[][..], |machine| &machine.cpus);
    let named = policies(case).find(|name| ["balanced", "compact", "scatter"].contains(name));
    let (standard, kmp) = match (&case.cpus[..], named) {
        ([], _) => ("OMP_PROC_BIND=false".to_owned(), "none".to_owned()),
        (cpus, Some(policy)) => (places(cpus, machine), format!("granularity=fine,{policy}")),
        (cpus, None) => (places(cpus, machine), proclist(cpus)),
    };
    let export = |binding| format!("export OMP_NUM_THREADS={} {binding}", case.threads);
    vec![export(standard), export(format!("KMP_AFFINITY={kmp}"))]
}

fn places(cpus: &[usize], machine: &[MachineCpu]) -> String {
    let interval = |(first, count, stride): Run| match count {
        1 => format!("{{{first}}}"),
        _ => format!("{{{first}}}:{count}:{stride}"),
    };
    let listed = || format!("'{}'", runs(cpus).into_iter().map(interval).join(","));
    let places = named_places(cpus, machine).map_or_else(listed, str::to_owned);
    format!("OMP_PLACES={places} OMP_PROC_BIND=close")
}

/// The places that put each thread on the same core, when they are taken in order.
fn named_places(cpus: &[usize], machine: &[MachineCpu]) -> Option<&'static str> {
    let core = |cpu: &MachineCpu| (cpu.package, cpu.core);
    let cores = machine.iter().map(core).dedup().collect_vec();
    let each = if cpus.len() > cores.len() { cpus.len().checked_div(cores.len())? } else { 1 };
    let is_in_turn = cpus.iter().enumerate().all(|(thread, &id)| {
        let own = machine.iter().find(|cpu| cpu.id == id).map(core);
        own.is_some() && own == cores.get(thread / each).copied()
    });
    let is_compact = machine.iter().map(|cpu| cpu.id).take(cpus.len()).eq(cpus.iter().copied());
    if is_in_turn { Some("cores") } else { is_compact.then_some("threads") }
}

fn proclist(cpus: &[usize]) -> String {
    let range = |(first, count, stride): Run| match count {
        1 => first.to_string(),
        _ => format!("{first}-{}:{stride}", first + (count - 1) * stride),
    };
    format!(
        "'granularity=fine,explicit,proclist=[{}]'",
        runs(cpus).into_iter().map(range).join(",")
    )
}

/// A first CPU, a count and a stride.
type Run = (usize, usize, usize);

fn runs(cpus: &[usize]) -> Vec<Run> {
    let mut runs = Vec::<Run>::new();
    for &cpu in cpus {
        match runs.last_mut() {
            Some((first, count @ 1, stride)) if cpu > *first => {
                (*count, *stride) = (2, cpu - *first)
            }
            Some((first, count @ 2.., stride))
                if cpu.checked_sub(*first) == count.checked_mul(*stride) =>
            {
                *count += 1
            }
            _ => runs.push((cpu, 1, 1)),
        }
    }
    runs
}
