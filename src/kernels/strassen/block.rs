//! Names for parts of the operands and of the workspace, before there is any memory.

use std::ops::Range;

/// Which matrix a block is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Store {
    A,
    B,
    C,
    Temporary(usize),
}

/// A rectangle of a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    pub store: Store,
    first_row: usize,
    first_column: usize,
    pub height: usize,
    pub width: usize,
}

impl Block {
    /// The top left `height`×`width` of a store.
    pub fn new(store: Store, height: usize, width: usize) -> Self {
        Self { store, first_row: 0, first_column: 0, height, width }
    }

    pub fn rows(&self) -> Range<usize> {
        self.first_row..self.first_row + self.height
    }

    pub fn columns(&self) -> Range<usize> {
        self.first_column..self.first_column + self.width
    }

    pub fn part(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let (first_row, first_column) =
            (self.first_row + rows.start, self.first_column + columns.start);
        Self {
            store: self.store,
            first_row,
            first_column,
            height: rows.len(),
            width: columns.len(),
        }
    }

    /// By so many times its own height.
    pub fn moved_down(self, times: usize) -> Self {
        Self { first_row: self.first_row + times * self.height, ..self }
    }

    /// The quadrants 11, 12, 21 and 22 of a block with even sides.
    pub fn quadrants(self) -> [Self; 4] {
        let half = |len: usize, index: usize| index * len / 2..(index + 1) * len / 2;
        std::array::from_fn(|index| {
            self.part(half(self.height, index / 2), half(self.width, index % 2))
        })
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let meet = |a: Range<usize>, b: Range<usize>| a.start < b.end && b.start < a.end;
        self.store == other.store
            && meet(self.rows(), other.rows())
            && meet(self.columns(), other.columns())
    }
}
