use super::*;
use crate::affinity::{Placement, Team};
use crate::data::Mesh;
use crate::distributed::Job;
use crate::kernels::ordering::Strategy;

const STREAM: Stream = Stream { mach: 0.6, degrees: 0.0 };

fn team() -> Team {
    Team::new(&Placement::unpinned(3)).unwrap()
}

/// A square round an inner node, with a triangle that runs clockwise, one twice, and a spare node.
fn square() -> Mesh {
    let positions = [[0., 0.], [1., 0.], [1., 1.], [0., 1.], [0.3, 0.6], [2., 2.], [2., 1.]];
    Mesh {
        nodes: 7,
        positions: Some(positions.map(|[x, y]| [x, y, 5.0]).into()),
        triangles: vec![[0, 1, 4], [1, 4, 2], [2, 3, 4], [3, 0, 4], [4, 0, 1]],
        ..Mesh::default()
    }
}

#[test]
fn the_faces_of_every_generated_cell_close_round_it() {
    for size in [1, 50, 333, 5000] {
        let dual = Dual::new(&team(), naca0012(&team(), size).unwrap()).unwrap();
        assert!(dual.mesh.nodes.abs_diff(size) < 32 + size / 50);
        let mut sums = Vec::from_iter(dual.boundaries.iter().map(|boundary| boundary.normal));
        for (&[a, b], normal) in dual.mesh.edges.iter().zip(&dual.normals) {
            for (node, sign) in [(a as usize, 1.0), (b as usize, -1.0)] {
                sums[node] = [0, 1].map(|axis| sums[node][axis] + sign * normal[axis]);
            }
        }
        assert!(sums.as_flattened().iter().all(|sum| sum.abs() < 1e-13));
        let [wall] = &dual.walls[..] else { panic!("one wall") };
        let thickest = wall
            .iter()
            .map(|&node| dual.mesh.positions.as_ref().unwrap()[node as usize][1])
            .fold(0.0, f64::max);
        assert!((0.05..0.0601).contains(&thickest), "{thickest}");
    }
}

#[test]
fn without_a_wall_the_free_stream_stays() {
    let (team, stream) = (team(), Stream { degrees: 30.0, ..STREAM });
    let (job, dual) = (&Job::alone(&team), Dual::new(&team, square()).unwrap());
    assert_eq!((dual.mesh.edges.len(), dual.walls.len()), (8, 0));
    let mut flow = Flow::new(job, &dual, Strategy::default(), stream).unwrap();
    assert!((0..5).all(|_| flow.iterate(job).unwrap() < 1e-14));
    for state in flow.gather(job).unwrap() {
        assert!(state.iter().zip(stream.conserved()).all(|(a, b)| (a - b).abs() < 1e-14));
    }
}

#[test]
fn lift_follows_the_angle_as_thin_airfoil_theory_says() {
    let team = Team::new(&Placement::unpinned(1)).unwrap();
    let (job, dual) =
        (&Job::alone(&team), Dual::new(&team, naca0012(&team, 600).unwrap()).unwrap());
    let lift = |degrees, iterations| {
        let mut flow =
            Flow::new(job, &dual, Strategy::default(), Stream { degrees, ..STREAM }).unwrap();
        (0..iterations).for_each(|_| _ = flow.iterate(job).unwrap());
        flow.forces(job).unwrap()[0]
    };
    assert!(lift(0.0, 20).abs() < 1e-12);
    // 2πα over the Prandtl-Glauert factor is 0.274. So coarse a mesh loses some of it.
    let found = lift(2.0, 500);
    assert!((0.23..0.32).contains(&found), "{found}");
}

#[test]
fn a_quadrangle_is_cut_through_a_reflex_or_a_straight_angle() {
    // The other diagonal is the shorter one.
    for tip in [0.5, 0.0] {
        let positions = [[tip, 0.], [0., -1.], [9., 0.], [0., 1.]].map(|[x, y]| [x, y, 0.]);
        for corners in [[0, 1, 2, 3], [1, 2, 3, 0], [3, 2, 1, 0], [2, 1, 0, 3]] {
            let (positions, quadrangles) = (Some(positions.into()), vec![corners]);
            let mesh = Mesh { nodes: 4, positions, quadrangles, ..Mesh::default() };
            assert!(Dual::new(&team(), mesh).unwrap().mesh.edges.contains(&[0, 2]));
        }
    }
    let collapsed = Mesh { triangles: vec![], quadrangles: vec![[0, 1, 4, 4]], ..square() };
    assert_eq!(Dual::new(&team(), collapsed).unwrap().mesh.triangles.len(), 1);
}

#[test]
fn a_bad_mesh_is_refused_with_its_cause() {
    let refusal = |change: fn(&mut Mesh, &mut [[f64; 3]])| {
        let (mut mesh, mut positions) = (square(), square().positions.unwrap());
        change(&mut mesh, &mut positions);
        Dual::new(&team(), Mesh { positions: Some(positions), ..mesh }).err().unwrap().to_string()
    };
    assert!(refusal(|_, at| at[2][2] = 5.1).contains("not flat: node 3"));
    assert!(refusal(|_, at| at[4][1] = 0.0).contains("triangle 1 is degenerate"));
    assert!(refusal(|mesh, _| mesh.triangles.push([2, 2, 5])).contains("triangle 6 is degenerate"));
    assert!(refusal(|_, at| at[4][1] = -1.0).contains("overlap"));
    assert!(refusal(|mesh, _| mesh.triangles.clear()).contains("no closed boundary"));
    assert!(refusal(|mesh, _| mesh.triangles.push([2, 6, 5])).contains("meets itself at node 3"));
    assert!(refusal(|mesh, _| mesh.quadrangles.push([0, 2, 5, 5])).contains("quadrangle 1 is"));
    assert!(refusal(|mesh, _| mesh.triangles = vec![[0, 1, 4], [2, 6, 5]]).contains("separate"));
    assert!(refusal(|mesh, _| mesh.solids = 2).contains("2 solid elements"));
}
