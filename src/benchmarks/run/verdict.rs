//! Whether a program's busy threads were where they were sent.

use itertools::Itertools;

use super::keeper::Sighting;
use crate::affinity::{Placement, format_cpu_list};
use crate::record::metrics::{HELD, UNBOUND, UNSEEN, VIOLATED};
use crate::report::text;

/// A program is judged by its widest phase that lasts this share of its busy time. A shorter one
/// may be a library's threads starting up.
const PHASE_SHARE: f64 = 0.1;
/// Seconds. A program that was busy for less may have been seen only before its parallel part.
const TIME_TO_WIDEN: f64 = 0.05;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Verdict {
    pub name: &'static str,
    /// Those that threads were bound to, one each.
    pub cpus: Vec<usize>,
    /// What went wrong, and what would cure it.
    pub fault: Option<String>,
}

const NOT_SEEN: Verdict = Verdict { name: UNSEEN, cpus: Vec::new(), fault: None };

impl Verdict {
    pub fn of(sightings: &[Sighting], placement: &Placement) -> Self {
        let (asked, busy_time) =
            (placement.threads(), sightings.iter().map(|seen| seen.seconds).sum::<f64>());
        let width = |seen: &Sighting| seen.masks.len().min(asked);
        let lasts = |least: usize| {
            let wide = sightings.iter().filter(|seen| width(seen) >= least);
            wide.map(|seen| seen.seconds).sum::<f64>() >= PHASE_SHARE * busy_time
        };
        let widest = sightings.iter().map(width).filter(|&width| lasts(width)).max().unwrap_or(0);
        let phases = sightings.iter().filter(|seen| width(seen) == widest);
        match phases.max_by(|a, b| a.seconds.total_cmp(&b.seconds)) {
            Some(seen) if widest == asked || busy_time >= TIME_TO_WIDEN => {
                Self::of_masks(&seen.masks, placement)
            }
            _ => NOT_SEEN,
        }
    }

    /// Of the runs in which the threads were seen.
    pub fn commonest(verdicts: &[Self]) -> Self {
        let counts = verdicts.iter().filter(|verdict| verdict.name != UNSEEN).counts();
        let ranked = counts
            .into_iter()
            .max_by_key(|&(verdict, count)| (count, verdict.name, &verdict.fault));
        ranked.map_or(NOT_SEEN, |(verdict, _)| verdict.clone())
    }

    fn of_masks(masks: &[Vec<usize>], placement: &Placement) -> Self {
        let (asked, given) = (placement.threads(), placement.mask());
        let bound =
            masks.iter().filter(|mask| mask.len() == 1).flatten().copied().sorted().collect_vec();
        let reach = masks.iter().flatten().copied().sorted().dedup().collect_vec();
        let (busy, seen) = (text::count(masks.len(), "busy thread"), format_cpu_list(&reach));
        let is_as_sent = placement.cpus().is_some_and(|cpus| cpus.iter().sorted().eq(&bound));
        let fault = match () {
            _ if is_as_sent && masks.len() == asked => {
                return Self {
                    name: HELD,
                    cpus: placement.cpus().unwrap_or_default().to_vec(),
                    fault: None,
                };
            }
            _ if reach.len() == 1 && masks.len().min(given.len()) > 1 => format!(
                "Its {busy} were stacked on CPU {seen}. An OpenMP runtime binds the main thread, and \
                 threads or processes that it starts by other means inherit that CPU: add --env \
                 OMP_PROC_BIND=false. If the program binds them itself, turn that off."
            ),
            _ if masks.len() != asked => format!(
                "It had {busy}, {} than the {asked} asked for. If it takes its thread count from an \
                 argument or a variable of its own, put {{threads}} there. If it is meant to use \
                 OpenMP, build it with -fopenmp.",
                if masks.len() < asked { "fewer" } else { "more" }
            ),
            _ if masks.iter().any(|mask| mask != given) && !is_partly_bound(masks, given) => {
                format!(
                    "Its threads were on CPUs {seen}, and not bound as sent to {}. The program or a script \
                 around it sets masks or OpenMP variables itself; turn that off.",
                    format_cpu_list(given)
                )
            }
            _ => {
                let fault = "Its threads kept to their CPUs, but were not bound one to each. Only an \
                             OpenMP runtime follows OMP_PLACES: use an OpenMP build of the program or \
                             its BLAS, or study thread counts alone, with --affinity none.";
                let fault = placement.cpus().map(|_| fault.to_owned());
                return Self { name: UNBOUND, cpus: Vec::new(), fault };
            }
        };
        Self { name: VIOLATED, cpus: bound, fault: Some(fault) }
    }
}

/// Whether some threads float on the `given` CPUs, and the others are within them.
fn is_partly_bound(masks: &[Vec<usize>], given: &[usize]) -> bool {
    masks.iter().any(|mask| mask == given) && masks.iter().flatten().all(|cpu| given.contains(cpu))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::{Policy, Topology};

    /// For two threads that were sent to CPUs 5 and 1, and seen in these phases.
    fn judge(phases: &[(f64, &[&[usize]])]) -> Verdict {
        let sighting = |&(seconds, masks): &(f64, &[&[usize]])| Sighting {
            seconds,
            masks: masks.iter().map(|mask| mask.to_vec()).collect(),
        };
        let placement = Placement::explicit(&Topology::phi(), &[5, 1], 2).unwrap();
        Verdict::of(&phases.iter().map(sighting).collect_vec(), &placement)
    }

    #[test]
    fn a_program_is_judged_by_its_widest_lasting_phase() {
        let held = judge(&[(0.01, &[&[1, 5], &[5]]), (5.0, &[&[5]]), (1.0, &[&[1], &[5]])]);
        assert_eq!(held, Verdict { name: HELD, cpus: vec![5, 1], fault: None });
        assert_eq!(judge(&[(0.01, &[&[1], &[5]]), (1.0, &[&[5]])]).name, VIOLATED);
        assert_eq!([judge(&[]), judge(&[(0.004, &[&[5]])])], [NOT_SEEN; 2]);
    }

    #[test]
    fn each_fault_is_named() {
        let cases: [(&[&[usize]], _, _); 6] = [
            (&[&[5], &[5]], VIOLATED, "stacked on CPU 5"),
            (&[&[5]], VIOLATED, "1 busy thread, fewer than the 2"),
            (&[&[1, 5], &[1, 5], &[1, 5]], VIOLATED, "3 busy threads, more than the 2"),
            (&[&[2], &[3]], VIOLATED, "on CPUs 2-3, and not bound as sent to 1,5"),
            (&[&[0, 1, 5], &[0, 1, 5]], VIOLATED, "on CPUs 0-1,5"),
            (&[&[1, 5], &[1, 5]], UNBOUND, "not bound one to each"),
        ];
        for (masks, name, words) in cases {
            let verdict = judge(&[(1.0, masks)]);
            assert!(
                verdict.name == name && verdict.fault.as_ref().unwrap().contains(words),
                "{verdict:?}"
            );
        }
    }

    #[test]
    fn threads_that_were_sent_nowhere_may_float() {
        let placement = Placement::new(&Topology::phi(), Policy::None, 2).unwrap();
        let seen = Sighting { seconds: 1.0, masks: vec![(0..240).collect(); 2] };
        assert_eq!(Verdict::of(&[seen], &placement), Verdict { name: UNBOUND, ..NOT_SEEN });
    }
}
