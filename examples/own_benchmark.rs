//! A benchmark of your own: heat leaves a square plate through its edges. Try it with
//! `--variant all --threads sweep`, or with `bench`, `report` and `compare`.

use std::f64::consts::PI;

use manycore::affinity::{Team, touches};
use manycore::data::{Matrix, split_mut};
use manycore::distributed::Job;
use manycore::harness::*;

const STEPS: i32 = 20;

/// The stencil goes through blocks of so many columns, on a plate of `size` points a side.
#[derive(Clone, Copy)]
struct Heat {
    size: usize,
    block: usize,
}

impl Benchmark for Heat {
    type Options = ();
    type Variant = usize;

    fn describe() -> Description {
        Description::new("heat", "A five-point stencil, by whole rows or in narrow blocks")
    }
    fn variants() -> Vec<(&'static str, usize)> {
        vec![("rows", usize::MAX), ("blocks", 64)]
    }
    fn workloads(_: (), request: &Request<usize>) -> Result<Vec<Self>> {
        let of_size = |size| request.variants.iter().map(move |&block| Self { size, block });
        Ok(request.sizes_or(1000).into_iter().flat_map(of_size).collect())
    }
    fn variant(&self) -> usize {
        self.block
    }
    fn params(&self) -> Value {
        json!({ "size": self.size })
    }
    fn memory(&self, _threads: usize) -> u64 {
        (16.0 * (self.size as f64 + 2.0).powi(2)) as u64
    }
    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let plate = || Matrix::from_rows(job.team(), self.size + 2, self.size + 2, |_, _| ());
        Ok(Box::new(Plates(*self, plate()?, plate()?)))
    }
}

/// The temperatures now and after the next step, with their cold edges.
struct Plates(Heat, Matrix, Matrix);

/// A step shrinks this pattern by cos(7π/(n + 1)), and leaves its shape.
fn wave(n: usize, i: usize, j: usize) -> f64 {
    let sine = |at: usize| (7.0 * PI * (at % (n + 1)) as f64 / (n + 1) as f64).sin();
    sine(i) * sine(j)
}

impl Trial for Plates {
    fn reset(&mut self, team: &Team) -> Result<()> {
        let n = self.0.size;
        Ok(self.1.update_rows(team, |i, row| (1..=n).for_each(|j| row[j] = wave(n, i, j)))?)
    }
    fn run(&mut self, team: &Team) -> Result<()> {
        let &mut Self(Heat { size: n, block }, ref mut old, ref mut new) = self;
        for _ in 0..STEPS {
            let inner_rows = &mut new.as_mut_slice()[n + 2..(n + 1) * (n + 2)];
            team.region_with(split_mut(inner_rows, team.threads(), n + 2), |worker, rows| {
                touches(|log| worker.share(n).for_each(|i| log.read(old.row(i + 1))));
                touches(|log| log.write(rows));
                for left in (1..=n).step_by(block) {
                    for (row, i) in rows.chunks_mut(n + 2).zip(worker.share(n)) {
                        let (above, here, below) = (old.row(i), old.row(i + 1), old.row(i + 2));
                        for j in left..left.saturating_add(block).min(n + 1) {
                            row[j] = 0.25 * (above[j] + below[j] + here[j - 1] + here[j + 1]);
                        }
                    }
                }
            })?;
            std::mem::swap(old, new);
        }
        Ok(())
    }
    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let n = self.0.size;
        let decay = (7.0 * PI / (n + 1) as f64).cos().powi(STEPS);
        let slip = |at| self.1[(at / n + 1, at % n + 1)] - decay * wave(n, at / n + 1, at % n + 1);
        let error = (0..n * n).map(|at| slip(at).powi(2)).sum::<f64>().sqrt() / n as f64;
        let updates = (n * n) as f64 * f64::from(STEPS);
        let (check, rate) = (Check::new(error, 1e-13), updates / seconds / 1e9);
        Ok(Assessment::new(check, rate, "Gupdate/s").with_bytes(16.0 * updates))
    }
    fn list_pages(&self, census: &mut Census) {
        [&self.1, &self.2].into_iter().for_each(|plate| census.shares(plate.as_slice()));
    }
}

fn main() -> std::process::ExitCode {
    manycore::Suite::new().with::<Heat>().run()
}
