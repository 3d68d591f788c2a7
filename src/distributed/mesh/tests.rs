use super::*;
use crate::affinity::{Placement, Team};

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

/// Sums that tell the two ends of an edge apart, and whose bits show the order of their terms.
fn sums(team: &Team, mesh: &Mesh, orders: Strategy) -> Vec<[f64; 2]> {
    let job = &Job::alone(team);
    let mut domain = Domain::new(job, mesh, orders).unwrap();
    let numbers = domain.on_nodes(job, |node| node as f64).unwrap();
    let mut weights = domain.on_edges(job, |edge| edge as f64).unwrap();
    let mut sums = domain.on_nodes(job, |_| [f64::NAN; 2]).unwrap();
    let numbers = numbers.view();
    domain.for_edges(job, &mut weights, |_, [first, _], weight| *weight += numbers[first]).unwrap();
    let weights = weights.view();
    let body = |edge: Edge, [a, b]: [Node; 2]| {
        [[weights[edge], numbers[b].sqrt()], [-2.0 * weights[edge], numbers[a].sqrt()]]
    };
    domain.sum_edges(job, &mut sums, body).unwrap();
    let count =
        |node: Node, _: &mut _| [1, usize::from(domain.number(node) as f64 == numbers[node])];
    let counts =
        domain.reduce_nodes(job, &mut sums, count, [0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
    assert_eq!(counts.unwrap(), [mesh.nodes; 2]);
    domain.gather(job, &sums).unwrap()
}

#[test]
fn every_order_gives_the_plain_sums_with_the_same_bits_on_any_team() {
    let (one, many) = (team(1), team(7));
    for nodes in [0, 1, 5, 700] {
        let mut mesh = Mesh::generate(&one, nodes, 1).unwrap();
        mesh.edges.retain(|ends| !ends.contains(&3) && !ends.contains(&699));
        let mut expected = vec![0.0; nodes];
        for (edge, &[a, b]) in mesh.edges.iter().enumerate() {
            expected[a as usize] += (edge + a as usize) as f64;
            expected[b as usize] -= 2.0 * (edge + a as usize) as f64;
        }
        for orders in Strategy::all() {
            let found = sums(&one, &mesh, orders);
            assert_eq!(found.iter().map(|sum| sum[0]).collect_vec(), expected, "{orders:?}");
            assert_eq!(sums(&many, &mesh, orders), found, "{orders:?}");
        }
    }
}

#[test]
fn what_does_not_belong_together_is_refused() {
    let (two, three) = (team(2), team(3));
    let (job, mut mesh) = (&Job::alone(&two), Mesh::new(2, vec![[0, 1]]).unwrap());
    let [one, other] = [(); 2].map(|()| Domain::new(job, &mesh, Strategy::default()).unwrap());
    let values = one.on_nodes(job, |node| node).unwrap();
    assert!(other.gather(job, &values).unwrap_err().to_string().contains("another domain"));
    assert!(
        one.gather(&Job::alone(&three), &values).unwrap_err().to_string().contains("2 threads")
    );
    let refusal = |mesh: &Mesh, orders: &str| {
        Domain::new(job, mesh, orders.parse().unwrap()).err().unwrap().to_string()
    };
    assert!(refusal(&mesh, "hilbert+none").contains("coordinates"));
    mesh.edges.push([1, 2]);
    assert!(refusal(&mesh, "none+none").contains("[1, 2]"));
    assert!("hilbert".parse::<Strategy>().is_err());
}
