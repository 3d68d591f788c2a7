//! The sweeps across ranks. The root alone holds the whole mesh, to cut it and to check the sums.

use std::rc::Rc;

use anyhow::Result;
use serde_json::json;

use super::check::{check, values};
use super::run::{Dealt, Run, save};
use crate::affinity::Team;
use crate::benchmarks::shared::locality::REORDER_SECONDS;
use crate::data::memory::{self, Census};
use crate::distributed::Ranks;
use crate::distributed::mesh::piece::Piece;
use crate::distributed::scatter::PieceScatter;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::ordering::Strategy;
use crate::record::Check;
use crate::record::metrics::EDGE_CUT;
use crate::simd::Isa;

pub struct Prepared {
    run: Run,
    ranks: Ranks,
    dealt: Rc<Dealt>,
    scatter: PieceScatter,
}

impl Prepared {
    pub fn new(run: &Run, ranks: &Ranks, team: &Team, isa: Isa) -> Result<Self> {
        let load = || {
            // METIS and the pieces together need less than a whole case would.
            memory::require(run.held_bytes(), "partitioning the mesh on the first rank")?;
            run.input.mesh(team)
        };
        let dealt = run.input.dealt.get(|| {
            let whole = ranks.agree(ranks.is_root().then(load).transpose())?;
            Ok(Dealt { piece: Piece::scatter(ranks, whole.as_deref())?, whole })
        })?;
        let seed = run.input.seed;
        let values = &|edge, side| values(seed, edge, side);
        let scatter =
            PieceScatter::new(ranks, team, &dealt.piece, run.orders.strategy, isa, values)?;
        Ok(Self { run: run.clone(), ranks: ranks.clone(), dealt, scatter })
    }

    fn sums(&self) -> Option<Vec<[f64; 3]>> {
        self.dealt.piece.gather(&self.ranks, |node| self.scatter.kernel.sum(node))
    }
}

impl Trial for Prepared {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.scatter.sweep(&self.ranks, team, self.run.sweeps)
    }

    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let (Self { run, ranks, scatter, .. }, Dealt { whole, piece }) = (&*self, &*self.dealt);
        let checked = whole.as_ref().zip(self.sums());
        let checked = checked.map(|(mesh, sums)| check(mesh, run.input.seed, |node| sums[node]));
        let mut counts =
            [piece.edges.len(), piece.cut_edges(), scatter.ghosts.len()].map(|n| n as u64);
        ranks.sum(&mut counts);
        let [edges, cut, ghosts] = counts;
        // Only the root's verdict is recorded.
        let mut assessment =
            run.assessment(checked.unwrap_or(Check::new(0.0, 0.0)), edges, seconds);
        assessment.metrics.extend([EDGE_CUT.is(cut), ("ghost_nodes".into(), json!(ghosts))]);
        if run.orders.strategy != Strategy::NONE {
            let seconds = ranks.max(scatter.kernel.layout.reordering.as_secs_f64());
            assessment.metrics.extend([REORDER_SECONDS.is(seconds)]);
        }
        Ok(assessment)
    }

    fn list_pages(&self, census: &mut Census) {
        self.scatter.kernel.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        self.sums().map_or(Ok(()), |sums| save(output, &sums))
    }
}
