//! Closed filaments: their elements, their motion, and the splitting of stretched segments.

use bytemuck::{Pod, Zeroable};

use super::{Element, Field, along, length};
use crate::Result;
use crate::affinity::Worker;
use crate::data::{Buffer, edges_of, split_at_edges};
use crate::distributed::Job;

/// A point of a filament, and the segment from it to the next.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Node {
    pub position: [f64; 3],
    pub circulation: f64,
    pub first_length: f64,
    /// Never falls from one node to the next.
    pub filament: usize,
}

/// The whole filaments that one rank holds.
pub struct Filaments {
    pub nodes: Buffer<Node>,
    pub elements: Buffer<Element>,
    moved: Buffer<Node>,
}

impl Filaments {
    pub fn new() -> Result<Self> {
        Ok(Self {
            nodes: Buffer::zeroed(0)?,
            elements: Buffer::zeroed(0)?,
            moved: Buffer::zeroed(0)?,
        })
    }

    /// A step of the midpoint rule. It shows the field to `evaluated` after each of its two evaluations.
    pub fn step(
        &mut self,
        job: &Job,
        field: &mut Field,
        dt: f64,
        mut evaluated: impl FnMut(&Field),
    ) -> Result<()> {
        let Self { nodes, elements, moved } = self;
        for (is_first, time) in [(true, dt / 2.0), (false, dt)] {
            let (start, now) = (&nodes[..], if is_first { &nodes[..] } else { &moved[..] });
            elements.refill(job.team(), now.len(), |at| Element {
                target: now[at].position,
                ..element(now, at)
            })?;
            let velocities = field.velocities(job, elements)?;
            moved.refill(job.team(), start.len(), |at| Node {
                position: along(start[at].position, time, velocities[at]),
                ..start[at]
            })?;
            evaluated(field);
        }
        self.split(job)
    }

    /// Makes the elements, each of which wants the velocity at its own position.
    pub fn make_elements(&mut self, job: &Job) -> Result<()> {
        let nodes = &self.nodes[..];
        self.elements.refill(job.team(), nodes.len(), |at| element(nodes, at))
    }

    /// Takes the moved nodes, and a new one in the middle of each segment that has doubled.
    fn split(&mut self, job: &Job) -> Result<()> {
        let (team, moved) = (job.team(), &self.moved[..]);
        let with_middle = |at: usize| {
            let (node, segment) = (moved[at], segment(moved, at));
            let middle = || Node { position: along(node.position, 0.5, segment), ..node };
            [node].into_iter().chain((length(segment) >= 2.0 * node.first_length).then(middle))
        };
        let of_worker = |worker: &Worker| worker.share(moved.len()).flat_map(with_middle);
        let edges = edges_of(team.region(|worker| of_worker(worker).count())?);
        self.nodes.reuse(team, edges[team.threads()])?;
        team.region_with(split_at_edges(&mut self.nodes, &edges), |worker, nodes| {
            of_worker(worker).enumerate().for_each(|(at, node)| nodes[at] = node);
        })?;
        Ok(())
    }
}

fn segment(nodes: &[Node], at: usize) -> [f64; 3] {
    let Node { position, filament, .. } = nodes[at];
    let next = nodes.get(at + 1).filter(|next| next.filament == filament);
    let first = || &nodes[nodes.partition_point(|node| node.filament < filament)];
    along(next.unwrap_or_else(first).position, -1.0, position)
}

fn element(nodes: &[Node], at: usize) -> Element {
    let (node, segment) = (&nodes[at], segment(nodes, at));
    let position = along(node.position, 0.5, segment);
    Element { position, strength: segment.map(|value| node.circulation * value), target: position }
}
