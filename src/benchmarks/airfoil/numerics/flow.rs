//! The scheme of Jameson, Schmidt and Turkel, in four stages with local time steps.
//!
//! The four conserved values of a node fill one vector of AVX2, or two of NEON.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};

use super::{Boundary, Dual};
use crate::Result;
use crate::distributed::Job;
use crate::distributed::mesh::{Domain, Edge, Node, Values};
use crate::kernels::ordering::Strategy;

pub const GAMMA: f64 = 1.4;
const COURANT: f64 = 3.0;
const STAGES: [f64; 4] = [1.0 / 4.0, 1.0 / 3.0, 1.0 / 2.0, 1.0];
/// With a quarter of this, the flow blows up or stalls on about half of all ordinary meshes.
const FOURTH_DIFFERENCES: f64 = 1.0 / 32.0;

/// The free stream, whose density and speed of sound are 1.
#[derive(Clone, Copy, Debug)]
pub struct Stream {
    pub mach: f64,
    pub degrees: f64,
}

impl Stream {
    /// Density, momentum and energy.
    pub fn conserved(self) -> [f64; 4] {
        let (Self { mach, .. }, (sine, cosine)) = (self, self.degrees.to_radians().sin_cos());
        [1.0, mach * cosine, mach * sine, 1.0 / (GAMMA * (GAMMA - 1.0)) + mach * mach / 2.0]
    }
}

/// A node's state and what follows from it, in one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct State {
    /// W: the conserved values, with the pressure added to the energy.
    carried: [f64; 4],
    velocity: [f64; 2],
    pressure: f64,
    sound: f64,
}

impl State {
    #[inline(always)]
    fn new([density, x, y, energy]: [f64; 4]) -> Self {
        let volume = 1.0 / density;
        let pressure = (GAMMA - 1.0) * (energy - 0.5 * volume * (x * x + y * y));
        let (carried, velocity) = ([density, x, y, energy + pressure], [x * volume, y * volume]);
        Self { carried, velocity, pressure, sound: (GAMMA * pressure * volume).sqrt() }
    }

    #[inline(always)]
    fn conserved(&self) -> [f64; 4] {
        from_fn(|k| self.carried[k] - if k == 3 { self.pressure } else { 0.0 })
    }

    /// The flux through a face, and the speed of the fastest wave times the face's length.
    fn flux(&self, [x, y]: [f64; 2]) -> ([f64; 4], f64) {
        let (through, push) = (self.velocity[0] * x + self.velocity[1] * y, [0.0, x, y, 0.0]);
        (
            from_fn(|k| through * self.carried[k] + self.pressure * push[k]),
            through.abs() + self.sound * x.hypot(y),
        )
    }

    /// A wall passes only pressure. The far field takes Rusanov's flux against the `free` stream.
    #[cold]
    fn boundary_flux(
        &self,
        &Boundary { normal: [x, y], open }: &Boundary,
        free: &Self,
    ) -> ([f64; 4], f64) {
        let [(inner, speed), (outer, free_speed)] = [self, free].map(|state| state.flux([x, y]));
        if open == 0.0 {
            return ([0.0, self.pressure * x, self.pressure * y, 0.0], speed);
        }
        let (speed, here, there) = (speed.max(free_speed), self.conserved(), free.conserved());
        (from_fn(|k| (inner[k] + outer[k] - speed * (there[k] - here[k])) / 2.0), speed)
    }
}

pub struct Flow {
    pub domain: Domain,
    stream: Stream,
    /// Half of each normal, which takes the means of both ends, and its length.
    pub faces: Values<Edge, [f64; 3]>,
    pub boundaries: Values<Node, Boundary>,
    /// That of the iteration's start, and that of its last stage.
    pub states: [Values<Node, State>; 2],
    /// The sums of the differences of W, and of the differences and the sums of the pressure.
    pub differences: Values<Node, [f64; 6]>,
    /// The sums of the fluxes and of the waves' speeds.
    pub fluxes: Values<Node, [f64; 5]>,
    pub iterations: usize,
    /// The first node whose density or pressure was not positive, counted from 1.
    pub blown_up: Option<usize>,
}

impl Flow {
    /// The free stream on the first rank's `dual`.
    pub fn new(job: &Job, dual: &Dual, orders: Strategy, stream: Stream) -> Result<Self> {
        let (domain, free) =
            (Domain::new(job, &dual.mesh, orders)?, State::new(stream.conserved()));
        let halved = |[x, y]: [f64; 2]| [x / 2.0, y / 2.0, x.hypot(y) / 2.0];
        Ok(Self {
            faces: domain.on_edges(job, |edge| halved(dual.normals[edge]))?,
            boundaries: domain.on_nodes(job, |node| dual.boundaries[node])?,
            states: [domain.on_nodes(job, |_| free)?, domain.on_nodes(job, |_| free)?],
            differences: domain.on_nodes(job, |_| [0.0; 6])?,
            fluxes: domain.on_nodes(job, |_| [0.0; 5])?,
            iterations: 0,
            blown_up: None,
            domain,
            stream,
        })
    }

    pub fn restart(&mut self, job: &Job) -> Result<()> {
        let free = State::new(self.stream.conserved());
        (self.iterations, self.blown_up) = (0, None);
        self.domain.for_nodes(job, &mut self.states[0], move |_, state| *state = free)
    }

    /// Does one iteration, and gives the norm of the density's residual before it. Once the flow has
    /// blown up, that means nothing.
    pub fn iterate(&mut self, job: &Job) -> Result<f64> {
        self.iterations += 1;
        let squares = self.stage::<0>(job)?;
        self.stage::<1>(job)?;
        self.stage::<2>(job)?;
        self.stage::<3>(job)?;
        Ok(squares.sqrt())
    }

    /// Iterates until `last` is done, the flow blows up, or `is_enough` holds for a residual.
    pub fn iterate_until(
        &mut self,
        job: &Job,
        last: usize,
        mut is_enough: impl FnMut(f64) -> bool + Send,
    ) -> Result<()> {
        job.lead(|job| {
            while self.iterations < last
                && self.blown_up.is_none()
                && !is_enough(self.iterate(job)?)
            {}
            Ok(())
        })
    }

    fn stage<const STAGE: usize>(&mut self, job: &Job) -> Result<f64> {
        match job.isa.name() {
            "scalar" => self.sum_fluxes::<false>(job, STAGE.min(1))?,
            _ => self.sum_fluxes::<true>(job, STAGE.min(1))?,
        }
        let (domain, free, is_last) =
            (&self.domain, State::new(self.stream.conserved()), STAGE == 3);
        let (fluxes, boundaries, [start, latest]) =
            (self.fluxes.view(), self.boundaries.view(), &mut self.states);
        let (written, other) =
            if is_last { (start, latest.view()) } else { (latest, start.view()) };
        let [squares, failed] = domain.reduce_nodes(
            job,
            written,
            #[inline(always)]
            move |node, state| {
                let (sums, boundary) = (&fluxes[node], &boundaries[node]);
                let (mut residual, mut speeds) = (from_fn::<_, 4, _>(|k| sums[k]), sums[4]);
                if boundary.normal != [0.0; 2] {
                    let (flux, speed) = if STAGE == 0 || is_last { &other[node] } else { &*state }
                        .boundary_flux(boundary, &free);
                    (residual, speeds) = (from_fn(|k| residual[k] + flux[k]), speeds + speed);
                }
                // A node that no triangle uses has no speeds, and no residual either.
                let step = STAGES[STAGE] * COURANT / (speeds + f64::MIN_POSITIVE);
                let start = if is_last { &*state } else { &other[node] }.conserved();
                *state = State::new(from_fn(|k| start[k] - step * residual[k]));
                let is_sound = state.carried[0] > 0.0 && state.pressure > 0.0;
                [
                    residual[0] * residual[0],
                    if is_sound { 0.0 } else { domain.number(node) as f64 + 1.0 },
                ]
            },
            [0.0; 2],
            #[inline(always)]
            |a, b| [a[0] + b[0], greater(a[1], b[1])],
        )?;
        self.blown_up = self.blown_up.or((failed > 0.0).then_some(failed as usize));
        Ok(squares)
    }

    fn sum_fluxes<const FUSED: bool>(&mut self, job: &Job, of: usize) -> Result<()> {
        let states = self.states[of].view();
        self.domain.sum_edges(
            job,
            &mut self.differences,
            #[inline(always)]
            move |_, [i, j]| {
                let (i, j) = (&states[i], &states[j]);
                let ([a, b, c, d], rise) =
                    (from_fn(|k| j.carried[k] - i.carried[k]), j.pressure - i.pressure);
                [
                    [a, b, c, d, rise, j.pressure + i.pressure],
                    [-a, -b, -c, -d, -rise, j.pressure + i.pressure],
                ]
            },
        )?;
        let (states, faces) = (self.states[of].view(), self.faces.view());
        let differences = self.differences.view();
        self.domain.sum_edges(
            job,
            &mut self.fluxes,
            #[inline(always)]
            move |edge, [i, j]| {
                let ((near, far), (i, j)) =
                    ((&differences[i], &differences[j]), (&states[i], &states[j]));
                let [x, y, length] = faces[edge];
                let from = fma::<FUSED>(i.velocity[0], x, i.velocity[1] * y);
                let to = fma::<FUSED>(j.velocity[0], x, j.velocity[1] * y);
                let speed = fma::<FUSED>(i.sound + j.sound, length, from.abs() + to.abs());
                let second = 0.5 * greater(near[4].abs() / near[5], far[4].abs() / far[5]);
                let fourth = speed * greater(FOURTH_DIFFERENCES - second, 0.0);
                // The flux and its damping, gathered by what they multiply.
                let (from, to, pressure) = (
                    fma::<FUSED>(speed, second, from),
                    fma::<FUSED>(-speed, second, to),
                    i.pressure + j.pressure,
                );
                let mut flux = [0.0, pressure * x, pressure * y, 0.0];
                for k in 0..4 {
                    flux[k] = fma::<FUSED>(fourth, far[k] - near[k], flux[k]);
                    flux[k] =
                        fma::<FUSED>(from, i.carried[k], fma::<FUSED>(to, j.carried[k], flux[k]));
                }
                let [a, b, c, d] = flux;
                [[a, b, c, d, speed], [-a, -b, -c, -d, speed]]
            },
        )
    }

    /// The lift and the drag on all walls, over the free stream's dynamic pressure.
    pub fn forces(&mut self, job: &Job) -> Result<[f64; 2]> {
        let (boundaries, Stream { mach, degrees }) = (self.boundaries.view(), self.stream);
        let push = move |node: Node, state: &mut State| {
            let Boundary { normal, open } = boundaries[node];
            normal.map(|part| {
                if open == 0.0 {
                    part * (state.pressure - 1.0 / GAMMA) / (mach * mach / 2.0)
                } else {
                    0.0
                }
            })
        };
        let [x, y] =
            self.domain.reduce_nodes(job, &mut self.states[0], push, [0.0; 2], |a, b| {
                [a[0] + b[0], a[1] + b[1]]
            })?;
        let (sine, cosine) = degrees.to_radians().sin_cos();
        Ok([y * cosine - x * sine, x * cosine + y * sine])
    }

    /// The conserved values of each node. Only the first rank gets any.
    pub fn gather(&self, job: &Job) -> Result<Vec<[f64; 4]>> {
        Ok(self.domain.gather(job, &self.states[0])?.iter().map(State::conserved).collect())
    }
}

/// Without the instruction, a fused one would be a call.
#[inline(always)]
fn fma<const FUSED: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FUSED { a.mul_add(b, c) } else { a * b + c }
}

/// One instruction, where `f64::max` takes four to pass over a NaN.
#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
