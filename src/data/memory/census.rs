//! Where a case's pages are, as the kernel reports them.

use std::io;
use std::ops::Range;
use std::path::Path;

use itertools::Itertools;

use super::{Owners, calls, nodes};
use crate::Result;
use crate::affinity::{Placement, Team};

const PAGES_AT_ONCE: usize = 4096;

/// A list of memory, with the thread that works on each part. Taking it moves and touches nothing.
pub struct Census {
    /// For each thread, the addresses that it looks up, and whether it owns them.
    lists: Vec<Vec<(Range<usize>, bool)>>,
}

/// Resident bytes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Residence {
    /// By node number.
    pub by_node: Vec<u64>,
    /// Those that have an owner with a known node, and those of them that lie there.
    pub owned: u64,
    pub local: u64,
}

impl Census {
    pub(crate) fn new(team: &Team) -> Self {
        Self { lists: vec![Vec::new(); team.threads()] }
    }

    /// Memory that one thread works on.
    pub fn own<T>(&mut self, thread: usize, items: &[T]) {
        self.list(items, &Owners::new([(thread, 0..items.len())]), true);
    }

    /// Memory of which each thread works on its static share.
    pub fn shares<T>(&mut self, items: &[T]) {
        self.runs(items, &Owners::shares(items.len(), self.lists.len()));
    }

    pub(crate) fn runs<T>(&mut self, items: &[T], owners: &Owners) {
        self.list(items, owners, true);
    }

    /// Memory that all threads read.
    pub fn common<T>(&mut self, items: &[T]) {
        self.list(items, &Owners::shares(items.len(), self.lists.len()), false);
    }

    fn list<T>(&mut self, items: &[T], owners: &Owners, is_owned: bool) {
        for (thread, run) in owners.runs() {
            let Range { start, end } = items[run.clone()].as_ptr_range();
            self.lists[*thread].push((start.addr()..end.addr(), is_owned));
        }
    }

    /// The addresses that were listed, each with the thread that first touched them.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let lists = self.lists.iter().enumerate();
        lists.flat_map(|(thread, list)| list.iter().map(move |(range, _)| (thread, range.clone())))
    }

    /// Has the team look up every page. The inner error is the system's refusal to tell.
    pub(crate) fn take(&self, team: &Team) -> Result<io::Result<Residence>> {
        let parts =
            team.region(|worker| self.count(worker.index(), team.placement(), calls::nodes_of))?;
        let nodes = nodes::present(Path::new("/")).last().map_or(0, |last| last + 1);
        let none = Residence { by_node: vec![0; nodes], ..Residence::default() };
        Ok(parts.into_iter().fold_ok(none, |mut sum, part| {
            (0..).zip(part.by_node).for_each(|(node, bytes)| sum.add(node, bytes));
            Residence { owned: sum.owned + part.owned, local: sum.local + part.local, ..sum }
        }))
    }

    fn count(
        &self,
        thread: usize,
        placement: &Placement,
        nodes_of: impl Fn(&[usize]) -> io::Result<Vec<Option<usize>>>,
    ) -> io::Result<Residence> {
        let (page, mut found) = (rustix::param::page_size(), Residence::default());
        let pieces = self.lists[thread].iter().flat_map(|(bytes, is_owned)| {
            let home = placement.node_of(thread).filter(|_| *is_owned);
            let starts = (bytes.start - bytes.start % page..bytes.end).step_by(page);
            starts.map(move |at| (at, (bytes.end.min(at + page) - bytes.start.max(at), home)))
        });
        for batch in &pieces.chunks(PAGES_AT_ONCE) {
            let (addresses, pieces): (Vec<_>, Vec<_>) = batch.unzip();
            for (node, (bytes, home)) in nodes_of(&addresses)?.into_iter().zip(pieces) {
                let (Some(node), bytes) = (node, bytes as u64) else { continue };
                found.add(node, bytes);
                found.owned += if home.is_some() { bytes } else { 0 };
                found.local += if home == Some(node) { bytes } else { 0 };
            }
        }
        Ok(found)
    }
}

impl Residence {
    fn add(&mut self, node: usize, bytes: u64) {
        self.by_node.resize(self.by_node.len().max(node + 1), 0);
        self.by_node[node] += bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::{Policy, Topology};
    use crate::data::Buffer;

    #[test]
    fn counts_the_bytes_of_each_page_on_its_node() {
        let page = rustix::param::page_size();
        let (owned, common) = (Buffer::<u8>::zeroed(3 * page).unwrap(), [0u8; 7]);
        let mut census = Census { lists: vec![Vec::new()] };
        census.own(0, &owned[page - 10..]);
        census.common(&common);
        // The owner's pages lie on its node, on another, and nowhere.
        let node_of = |at: &usize| match at.wrapping_sub(owned.as_ptr().addr()) / page {
            0 => Some(0),
            1 => Some(2),
            2 => None,
            _ => Some(1),
        };
        let on_node_0 = Placement::new(&Topology::phi(), Policy::Compact, 1).unwrap();
        let found = census.count(0, &on_node_0, |pages| Ok(pages.iter().map(node_of).collect()));
        let (by_node, owned) = (vec![10, 7, page as u64], 10 + page as u64);
        assert_eq!(found.unwrap(), Residence { by_node, owned, local: 10 });
    }
}
