//! Closed filaments: their elements, their motion, and the splitting of stretched segments.

use std::f64::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::{Element, Field, along, length};
use crate::Result;
use crate::affinity::Worker;
use crate::data::{Buffer, edges_of, split_at_edges, split_mut};
use crate::distributed::Job;
use crate::error::require;

/// The third-order Runge-Kutta rule of Shu and Osher. A stage takes an Euler step from the stage
/// before, and goes this share of the way from the start to there.
const STAGES: [f64; 3] = [1.0, 1.0 / 4.0, 2.0 / 3.0];
/// The radians that the fastest wave may turn in a substep. The rule lets no wave grow up to √3.
const LONGEST_TURN: f64 = 1.0;
const MOST_SUBSTEPS: f64 = 1000.0;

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

    /// How many equal substeps make a step of `dt` short enough for the `core`.
    pub fn substeps(&self, job: &Job, core: f64, dt: f64) -> Result<usize> {
        let longest = LONGEST_TURN / self.fastest_wave(job, core)?;
        let substeps = (dt.abs() / longest).ceil().max(1.0);
        require!(
            substeps <= MOST_SUBSTEPS,
            "so thin a core needs steps of {longest:.1e}, and a step is split into {MOST_SUBSTEPS} at most; raise --core or lower --dt"
        );
        Ok(substeps as usize)
    }

    /// A bound on the angular frequency of the filaments' waves. Short ones turn with the core, at
    /// Γ/(2πδ²), unless the segments are too long to carry them.
    fn fastest_wave(&self, job: &Job, core: f64) -> Result<f64> {
        let nodes = &self.nodes[..];
        let frequency = |at: usize| {
            let squared_width = (length(segment(nodes, at)).powi(2) / 2.0).max(core * core);
            nodes[at].circulation.abs() / (TAU * squared_width)
        };
        let of_worker =
            |worker: &Worker| worker.share(nodes.len()).map(frequency).fold(0.0, f64::max);
        Ok(job.combine(job.team().region(of_worker)?, 0.0, f64::max))
    }

    /// Advances by one substep. It shows the field to `evaluated` after each evaluation.
    pub fn advance(
        &mut self,
        job: &Job,
        field: &mut Field,
        dt: f64,
        mut evaluated: impl FnMut(&Field),
    ) -> Result<()> {
        let (team, start, moved) = (job.team(), &self.nodes[..], &mut self.moved);
        moved.refill(team, start.len(), |at| start[at])?;
        for share in STAGES {
            self.elements.refill(team, start.len(), |at| Element {
                target: moved[at].position,
                ..element(moved, at)
            })?;
            let velocities = field.velocities(job, &self.elements)?;
            team.region_with(split_mut(moved, team.threads(), 1), |worker, moved| {
                for (node, at) in moved.iter_mut().zip(worker.share(start.len())) {
                    let (from, to) = (start[at].position, along(node.position, dt, velocities[at]));
                    node.position = along(from, share, along(to, -1.0, from));
                }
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
