//! The sweeps over one mesh in one order, as the harness runs them.

use std::rc::Rc;

use anyhow::Result;

use super::check::{check, values};
use super::run::{Run, save};
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Mesh, Untraced};
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::locality::scatter::Scatter;
use crate::kernels::ordering::Strategy;
use crate::simd::Isa;

fn build(
    team: &Team,
    mesh: &Mesh,
    seed: u64,
    strategy: Strategy,
    isa: Isa,
) -> crate::Result<Scatter> {
    Scatter::new(team, mesh, strategy, isa, &|edge, side| values(seed, edge, side))
}

pub struct Prepared {
    run: Run,
    isa: Isa,
    mesh: Rc<Mesh>,
    scatter: Scatter,
}

impl Prepared {
    pub fn new(run: &Run, team: &Team, isa: Isa) -> Result<Self> {
        let mesh = run.input.mesh(team)?;
        let scatter = build(team, &mesh, run.input.seed, run.orders.strategy, isa)?;
        Ok(Self { run: run.clone(), isa, mesh, scatter })
    }
}

impl Trial for Prepared {
    fn run(&mut self, team: &Team) -> Result<()> {
        Ok(self.scatter.sweep(team, self.run.sweeps, &mut Untraced::each(team.threads()))?)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (mesh, seed) = (&*self.mesh, self.run.input.seed);
        let check = check(mesh, seed, |node| self.scatter.sum(node));
        let assessment = self.run.assessment(check, mesh.edges.len() as u64, seconds);
        let build = |team: &Team, strategy| build(team, mesh, seed, strategy, self.isa);
        let (orders, reordering) = (self.run.orders, self.scatter.layout.reordering);
        Ok(assessment.with(orders.payoff(team, &mut self.scatter, reordering, build)?))
    }

    fn bytes_moved(&self) -> f64 {
        self.run.bytes(self.mesh.edges.len() as u64)
    }

    fn list_pages(&self, census: &mut Census) {
        self.scatter.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        save(output, &Vec::from_iter((0..self.mesh.nodes).map(|node| self.scatter.sum(node))))
    }
}
