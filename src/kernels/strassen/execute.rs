//! Runs a schedule in one region: the whole team works on each step, then meets at a barrier.
#![allow(unsafe_code)]

use std::ops::Range;

use itertools::iproduct;

use super::block::{Block, Store};
use super::schedule::{Gemm, Recursion, Schedule, Step, Sum};
use super::settings::Settings;
use crate::Result;
use crate::affinity::{Team, Worker, touches};
use crate::data::Matrix;
use crate::data::memory::Census;
use crate::kernels::gemm::Shape;
use crate::kernels::gemm::external::library::{self, Library, LibraryThread};
use crate::kernels::gemm::native::{Native, NativeThread};
use crate::kernels::gemm::operands::terms::{Combine, Product, map};
use crate::kernels::gemm::operands::view::RawView;
use crate::kernels::gemm::registers::tile::tile_size;
use crate::kernels::gemm::threads::ownership::Ownership;
use crate::kernels::gemm::unpacked::Unpacked;
use crate::kernels::shared::ranges::steps;
use crate::simd::{Isa, Real};

/// The sums of a step take turns on so many entries, so that each finds the blocks of the one
/// before still in cache.
const ENTRIES_IN_TURN: usize = 4096;

/// A schedule, with the memory and the GEMMs that it names.
pub struct Executor<T> {
    isa: Isa,
    schedule: Schedule,
    temporaries: Vec<Matrix<T>>,
    base: Base<T>,
    /// Which thread first touches each part of C and of the temporaries, and adds to it.
    ownership: Ownership,
}

/// The GEMM under the recursion.
enum Base<T> {
    /// One for each of the schedule's GEMMs.
    Native(Vec<Native<T>>),
    Library(Library),
    /// The whole of a small or thin product.
    Unpacked(Unpacked),
}

/// One thread's handle on one of the schedule's GEMMs.
enum GemmThread<'a, T> {
    Native(NativeThread<'a, T>),
    Library(LibraryThread),
}

impl<T: Real> Executor<T> {
    pub fn new(
        team: &Team,
        settings: &Settings,
        shape: Shape,
        recursion: Recursion,
    ) -> Result<Self> {
        let (isa, schedule) = (settings.isa, Schedule::new(shape, recursion));
        if let Some(Library::Blas(blas)) = &settings.library {
            blas.admit(team.threads())?;
            team.region(|_| blas.use_one_thread())?;
        }
        let is_plain = recursion.levels == 0 && !recursion.winograd_inner;
        let unpacked = Unpacked::new::<T>(isa, shape, team.threads()).filter(|_| is_plain);
        let (base, tile) = match (&settings.library, unpacked) {
            (Some(library), _) => (Base::Library(library.clone()), library::TILE),
            (None, Some(unpacked)) => (Base::Unpacked(unpacked), tile_size::<T>(isa)),
            (None, None) => {
                let plan = |&Gemm { shape, sub_teams, products, winograd_inner }: &Gemm| {
                    Native::new(team, isa, (shape, sub_teams), products, winograd_inner)
                };
                let gemms = schedule.gemms.iter().map(plan).collect::<Result<_>>()?;
                (Base::Native(gemms), tile_size::<T>(isa))
            }
        };
        let ownership = Ownership::new(team.placement(), schedule.gemms[0].shape, tile);
        let mut executor = Self { isa, schedule, temporaries: Vec::new(), base, ownership };
        let placed = recursion
            .temporaries(shape)
            .into_iter()
            .map(|extents| executor.destination(team, extents));
        executor.temporaries = placed.collect::<Result<_>>()?;
        Ok(executor)
    }

    /// A zero matrix, each part of it on the NUMA node of the threads that will write it.
    pub fn destination(&self, team: &Team, (rows, columns): (usize, usize)) -> Result<Matrix<T>> {
        Matrix::placed(team, rows, columns, &self.ownership.owners((rows, columns)))
    }

    /// Lists the pages of the workspace and of `c`.
    pub fn list_pages(&self, census: &mut Census, c: &Matrix<T>) {
        for matrix in self.temporaries.iter().chain([c]) {
            census
                .runs(matrix.as_slice(), &self.ownership.owners((matrix.rows(), matrix.columns())));
        }
        if let Base::Native(gemms) = &self.base {
            gemms.iter().for_each(|gemm| gemm.list_pages(census));
        }
    }

    /// Whether the caller forms the product, without the team.
    pub fn is_serial(&self) -> bool {
        matches!(self.base, Base::Unpacked(Unpacked { threads: 1, .. }))
    }

    pub fn temporary_bytes(&self) -> usize {
        self.temporaries.iter().map(|matrix| size_of_val(matrix.as_slice())).sum()
    }

    pub fn packing_bytes(&self) -> usize {
        match &self.base {
            Base::Native(gemms) => gemms.iter().map(Native::bytes).sum(),
            Base::Library(_) | Base::Unpacked(_) => 0,
        }
    }

    /// Sets `c` to `a·b`. With a `balance`, the base products use Winograd's inner product: see
    /// [`Native::per_thread`].
    pub fn run(
        &mut self,
        team: &Team,
        [a, b]: [&Matrix<T>; 2],
        c: &mut Matrix<T>,
        balance: Option<f64>,
    ) -> Result<()> {
        if let Base::Unpacked(unpacked) = self.base {
            return unpacked.run(team, [a, b], c);
        }
        let mut handles: Vec<Vec<GemmThread<T>>> =
            (0..team.threads()).map(|_| Vec::new()).collect();
        let mut enrol = |of_gemm: Vec<_>| {
            assert_eq!(of_gemm.len(), team.threads());
            handles.iter_mut().zip(of_gemm).for_each(|(of_thread, handle)| of_thread.push(handle));
        };
        match &mut self.base {
            Base::Native(gemms) => {
                for (gemm, plan) in gemms.iter_mut().zip(&self.schedule.gemms) {
                    let handles = gemm.per_thread(balance.filter(|_| plan.winograd_inner));
                    enrol(handles.into_iter().map(GemmThread::Native).collect());
                }
            }
            Base::Unpacked(_) => {}
            Base::Library(library) => {
                for plan in &self.schedule.gemms {
                    let handles = library.per_thread(team.placement(), plan.shape);
                    enrol(handles.into_iter().map(GemmThread::Library).collect());
                }
            }
        }
        let stores = Stores {
            a: RawView::of(a.as_slice(), a.rows(), a.columns()),
            b: RawView::of(b.as_slice(), b.rows(), b.columns()),
            c: writable(c),
            temporaries: self.temporaries.iter_mut().map(writable).collect(),
            ownership: &self.ownership,
        };
        let ran = team.region_with(handles, |worker, mut handles| {
            for step in self.schedule.steps() {
                // SAFETY: all workers run the same steps of a `Schedule`, with a barrier after each.
                unsafe { stores.run_step(worker, self.isa, &mut handles, step) };
                worker.barrier();
            }
        });
        if let (Err(_), Base::Native(gemms)) = (&ran, &mut self.base) {
            gemms.iter_mut().for_each(Native::recover);
        }
        Ok(ran.map(drop)?)
    }
}

fn writable<T: Real>(matrix: &mut Matrix<T>) -> RawView<'_, T> {
    let (rows, columns) = (matrix.rows(), matrix.columns());
    RawView::of_mut(matrix.as_mut_slice(), rows, columns)
}

/// The memory behind each [`Store`].
struct Stores<'a, T> {
    a: RawView<'a, T>,
    b: RawView<'a, T>,
    c: RawView<'a, T>,
    temporaries: Vec<RawView<'a, T>>,
    ownership: &'a Ownership,
}

impl<'a, T: Real> Stores<'a, T> {
    fn view(&self, block: &Block) -> RawView<'a, T> {
        let store = match block.store {
            Store::A => self.a,
            Store::B => self.b,
            Store::C => self.c,
            Store::Temporary(index) => self.temporaries[index],
        };
        store.part(block.rows(), block.columns())
    }

    /// # Safety
    /// No other thread touches this part of the sum's destinations, or writes that of its terms.
    unsafe fn add(&self, isa: Isa, sum: &Sum, [rows, columns]: [&Range<usize>; 2], goes_on: bool) {
        let part = |block: &Block| self.view(&block.part(rows.clone(), columns.clone()));
        touches(|log| {
            sum.terms.iter().for_each(|term| part(&term.block).log(log, false));
            sum.to.iter().for_each(|term| part(&term.block).log(log, true));
        });
        // SAFETY: as the caller promises, and a sum's destinations overlap none of its other blocks.
        let (sum, destinations) = unsafe {
            (
                &map(&sum.terms, |block| part(block).read()),
                &mut map(&sum.to, |block| part(block).write()),
            )
        };
        isa.run(Combine { sum, destinations, goes_on });
    }

    /// # Safety
    /// Every worker is on this step, which comes from a [`Schedule`].
    unsafe fn run_step(
        &self,
        worker: &Worker,
        isa: Isa,
        handles: &mut [GemmThread<'a, T>],
        step: &Step,
    ) {
        match step {
            Step::Add(sums) => {
                worker.phase("add");
                for alike in sums.chunk_by(|one, other| one.extents() == other.extents()) {
                    for (rows, columns) in self.ownership.parts(worker.index(), alike[0].extents())
                    {
                        let batch = ENTRIES_IN_TURN.div_ceil(columns.len().max(1));
                        for (turn, sum) in iproduct!(steps(rows.clone(), batch), alike) {
                            // SAFETY: in every block of this step, this part is this worker's.
                            unsafe { self.add(isa, sum, [&turn, &columns], turn.end < rows.end) };
                        }
                    }
                }
            }
            Step::Multiply { gemm, sub_teams } => {
                worker.phase("multiply");
                let views = |terms| map(terms, |block| self.view(block));
                let products = |sub_team: usize| {
                    sub_teams[sub_team].iter().map(|Product { a, b, c }| Product {
                        a: views(a),
                        b: views(b),
                        c: views(c),
                    })
                };
                // SAFETY: every thread makes this call, on a step as the schedule promises it.
                unsafe {
                    match &mut handles[*gemm] {
                        GemmThread::Native(handle) => {
                            handle.multiply(worker, products(handle.sub_team))
                        }
                        GemmThread::Library(handle) => {
                            products(0).for_each(|product| handle.multiply(&product))
                        }
                    }
                }
            }
        }
    }
}
