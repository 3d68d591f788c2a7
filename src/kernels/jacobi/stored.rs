//! The rows and the iterates that one team holds: those of a whole system, or of one rank.

use std::ops::Range;

use super::convergence::Distance;
use super::dense::{DenseRows, PairedRows};
use super::part::Part;
use super::scaling::Magnitudes;
use crate::affinity::Team;
use crate::data::SharedVector;
use crate::data::memory::{Census, Owners};
use crate::kernels::shared::norms::{norm, times_power_of_two};
use crate::{Error, Result};

pub struct StoredSystem {
    /// By thread.
    pub parts: Vec<Part>,
    pub iterates: Vec<SharedVector>,
    /// Which of them the last solve ended on.
    pub answer: usize,
    /// The iterates are those of b times 2 to this power, which keeps them within the number range.
    pub exponent: i32,
    /// Where each row of the system is stored, if they were renumbered.
    pub places: Option<Vec<u32>>,
}

impl StoredSystem {
    /// Readies loaded parts for their first sweep: scales b, and tells each part the norms of the
    /// whole. `first` is the system's number for the row that the parts call 0, and `gather` gives
    /// every rank's value of a number. Makes `count` iterates, on the pages of their `owners`.
    pub fn new(
        team: &Team,
        mut parts: Vec<Part>,
        first: usize,
        gather: impl Fn(f64) -> Vec<f64>,
        (count, owners): (u64, &Owners),
    ) -> Result<Self> {
        if let Some(row) = parts.iter().filter_map(|part| part.equations().zero_diagonal).min() {
            return Err(Error::Input(format!(
                "row {} has a zero on the diagonal, by which Jacobi divides",
                first + row + 1
            )));
        }
        let magnitudes = team.region_with(&parts, |_, part| part.equations().magnitudes())?;
        let exponent = Magnitudes::join(magnitudes).across(&gather).exponent()?;
        let norms = team.region_with(&mut parts, |_, part| part.equations_mut().scale(exponent))?;
        let norms =
            [0, 1].map(|at| norm(gather(norm(norms.iter().map(|own| own[at]))).into_iter()));
        parts.iter_mut().for_each(|part| part.equations_mut().set_norms(norms));
        let iterates = (0..count).map(|_| SharedVector::placed(team, owners));
        Ok(Self {
            parts,
            iterates: iterates.collect::<Result<_>>()?,
            answer: 0,
            exponent,
            places: None,
        })
    }

    /// These `rows` of the x of the last solve.
    pub fn solution(&self, rows: Range<usize>) -> Vec<f64> {
        let place = |row: usize| self.places.as_ref().map_or(row, |places| places[row] as usize);
        let x = &self.iterates[self.answer];
        rows.map(|row| times_power_of_two(x[place(row)].get(), -self.exponent)).collect()
    }

    /// What the parts' rows of that x lose to overflow or underflow when they are scaled back.
    pub fn scaling_loss(&self, team: &Team) -> Result<Distance> {
        let (x, exponent) = (&self.iterates[self.answer], self.exponent);
        if exponent == 0 {
            return Ok(Distance::default());
        }
        let kept = |x: f64| times_power_of_two(times_power_of_two(x, -exponent), exponent);
        let losses = team.region_with(&self.parts, |_, part| {
            part.equations().distance(part.own(x).into_iter().map(|x| (x, kept(x))))
        })?;
        Ok(losses.into_iter().sum())
    }

    pub fn list_pages(&self, census: &mut Census) {
        (0..).zip(&self.parts).for_each(|(thread, part)| part.list_pages(census, thread));
        self.iterates.iter().for_each(|x| census.common(x));
    }

    /// The rows of a dense system, in order, so that a check needs no copy of them. Those of other
    /// ranks are empty.
    pub fn dense_rows(&self) -> Vec<&[f64]> {
        let n = self.iterates[0].len();
        let mut rows = vec![&[][..]; n];
        for part in &self.parts {
            if let Part::Dense(DenseRows { matrix, .. }) | Part::Paired(PairedRows { matrix, .. }) =
                part
            {
                let mut stored = matrix.as_slice().chunks_exact(matrix.columns());
                part.for_each_row(|row| {
                    rows[row] = stored.next().map_or(&[], |entries| &entries[..n])
                });
            }
        }
        rows
    }
}
