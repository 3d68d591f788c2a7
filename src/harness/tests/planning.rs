use super::fake::*;
use crate::affinity::{Placement, Policy, Topology};
use crate::harness::plan::{Plan, Repetition, Sweep};
use crate::harness::session::conditions::warnings_for;
use crate::record::Machine;

fn on_phi(threads: usize, policies: &[Policy]) -> Sweep {
    let place = |&policy: &Policy| {
        (policy.to_string(), Placement::new(&Topology::phi(), policy, threads).unwrap())
    };
    let one = sweep([World::new().fake("a", &[1.0])], Repetition::default());
    Sweep { placements: policies.iter().map(place).collect(), ..one }
}

#[test]
fn equal_placements_and_shared_cases_are_planned_once() {
    use Policy::{Balanced, Compact, Scatter};
    let cases = plan([
        on_phi(60, &[Balanced]),
        on_phi(240, &[Balanced, Compact, Scatter]),
        on_phi(60, &[Balanced, Compact, Scatter, Scatter]),
    ]);
    let names = cases.iter().map(|c| format!("{} {} {:?}", c.threads(), c.affinity, c.same_as));
    assert_eq!(
        names.collect::<Vec<_>>(),
        [
            r#"60 balanced ["scatter"]"#,
            r#"240 balanced ["compact"]"#,
            "240 scatter []",
            "60 compact []"
        ]
    );
}

#[test]
fn too_many_cases_are_refused_across_sweeps_too() {
    let world = World::new();
    let sized = |size| world.fake("a", &[1.0]).with(|fake| fake.size = size);
    let mut plan = Plan::default();
    plan.add(sweep((0..10_000).map(sized), Repetition::default())).unwrap();
    let error = plan.add(sweep([sized(10_000)], Repetition::default())).unwrap_err();
    assert!(error.to_string().contains("10001 cases, and the limit is 10000"));
}

#[test]
fn each_condition_warns_only_when_it_touches_the_cases() {
    let mut machine = Machine {
        cpu_quota: Some(240.0),
        governor: Some("performance".to_owned()),
        ..Machine::detect(&Topology::phi())
    };
    let warnings = |machine: &Machine, threads| {
        warnings_for(machine, &plan([on_phi(threads, &[Policy::Compact])])).join("\n")
    };
    assert_eq!(warnings(&machine, 240), "");
    assert!(warnings(&machine, 241).contains("oversubscribed"));

    machine.cpu_quota = Some(4.5);
    machine.cpus.iter_mut().for_each(|cpu| cpu.kind = usize::from(cpu.id > 4));
    assert_eq!(warnings(&machine, 4), "");
    assert!(warnings(&machine, 5).contains("quota of 4.5 CPUs"));
    assert!(warnings(&machine, 5).contains("different kinds of core"));

    machine.governor = Some("powersave".to_owned());
    assert!(warnings(&machine, 1).contains("governor is powersave"));
}
