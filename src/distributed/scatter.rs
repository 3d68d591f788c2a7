//! The scatter on a piece of a mesh. Only the owners need the sums, so none go back to the ghosts.

use anyhow::Result;

use super::Ranks;
use super::mesh::ghosts::Ghosts;
use super::mesh::piece::Piece;
use crate::affinity::Team;
use crate::data::Untraced;
use crate::kernels::locality::scatter::Scatter;
use crate::kernels::ordering::Strategy;
use crate::simd::Isa;

pub struct PieceScatter {
    pub kernel: Scatter,
    pub ghosts: Ghosts,
}

impl PieceScatter {
    /// `values(edge, side)` is what an edge of the whole mesh adds to its node on that side.
    pub fn new(
        ranks: &Ranks,
        team: &Team,
        piece: &Piece,
        strategy: Strategy,
        isa: Isa,
        values: &(dyn Fn(usize, usize) -> [f64; 3] + Sync),
    ) -> Result<Self> {
        let values = |edge: usize, side| values(piece.edges[edge] as usize, side);
        let kernel = Scatter::new(team, &piece.mesh, strategy, isa, &values)?;
        Ok(Self { ghosts: Ghosts::new(ranks, piece, &kernel.layout), kernel })
    }

    /// Computes the sums from zero, `sweeps` times.
    pub fn sweep(&mut self, ranks: &Ranks, team: &Team, sweeps: usize) -> Result<()> {
        for _ in 0..sweeps {
            self.kernel.sweep(team, 1, &mut Untraced::each(team.threads()))?;
            self.ghosts.collect(ranks, &mut self.kernel.sums);
        }
        Ok(())
    }
}
