//! Collective operations: gathers, reductions, broadcasts and all-to-all exchanges.

use std::ops::Range;

use anyhow::{Result, bail};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use itertools::{Itertools, izip};

use super::Ranks;
use super::link::Number;
use crate::data::random::Stream;

impl Ranks {
    /// Every rank's value, by rank.
    pub fn all_gather<T: Pod>(&self, value: T) -> Vec<T> {
        let mut all = vec![value; self.count()];
        self.communicate(size_of_val(&all[1..]), |link| {
            link.all_gather(bytemuck::bytes_of(&value), cast_slice_mut(&mut all));
        });
        all
    }

    /// Every rank's values, by rank.
    pub fn all_gather_slices<T: Pod>(&self, values: &[T]) -> Vec<Vec<T>> {
        let lens = self.all_gather(values.len());
        let gathered = self.gather_known(values, &lens).map(|parts| parts.concat());
        let mut all = gathered.unwrap_or_else(|| vec![T::zeroed(); lens.iter().sum()]);
        self.broadcast(&mut all);
        let mut rest = &all[..];
        lens.iter().map(|&len| rest.split_off(..len).unwrap_or_default().to_vec()).collect()
    }

    /// Every rank's values, by rank, for the root alone.
    pub fn gather<T: Pod>(&self, values: &[T]) -> Option<Vec<Vec<T>>> {
        self.gather_known(values, &self.all_gather(values.len()))
    }

    /// For the root alone, every rank's values in the order of their numbers, which count from 0.
    pub fn gather_numbered<T: Pod>(&self, own: impl Iterator<Item = (usize, T)>) -> Option<Vec<T>> {
        let (numbers, values): (Vec<_>, Vec<_>) = own.unzip();
        let (numbers, values) = self.gather(&numbers).zip(self.gather(&values))?;
        let mut all = vec![T::zeroed(); numbers.iter().map(Vec::len).sum()];
        for (&number, &value) in numbers.iter().flatten().zip(values.iter().flatten()) {
            all[number] = value;
        }
        Some(all)
    }

    /// Overwrites `values` with the root's, which are as many.
    pub fn broadcast<T: Pod>(&self, values: &mut [T]) {
        let bytes = if self.is_root() { 0 } else { size_of_val(values) };
        self.communicate(bytes, |link| link.broadcast(cast_slice_mut(values)));
    }

    /// Replaces each value by its sum over the ranks. One rank rounds, so all get the same bits.
    pub fn sum<T: Pod + Number>(&self, values: &mut [T]) {
        let bytes = if self.is_root() { size_of_val(values) } else { 0 };
        self.communicate(bytes, |link| link.sum_at_root(values));
        self.broadcast(values);
    }

    /// Adds up equally long lists, one from each thread of each rank.
    pub fn sum_lists<const N: usize>(&self, lists: &[Vec<[f64; N]>]) -> Vec<[f64; N]> {
        let mut sums = vec![[0.0; N]; lists[0].len()];
        for list in lists {
            izip!(sums.as_flattened_mut(), list.as_flattened())
                .for_each(|(sum, part)| *sum += part);
        }
        self.sum(sums.as_flattened_mut());
        sums
    }

    /// The sum of the ranks' counts.
    pub fn total(&self, count: u64) -> u64 {
        self.all_gather(count).iter().sum()
    }

    /// An exclusive scan of `len`: the range of this rank's items in the global numbering, and the
    /// count of all.
    pub fn global_range(&self, len: usize) -> (Range<usize>, usize) {
        let lens = self.all_gather(len);
        let start = lens[..self.rank()].iter().sum();
        (start..start + len, lens.iter().sum())
    }

    /// Returns once every rank has come.
    pub fn barrier(&self) {
        self.max(0.0);
    }

    /// The largest of the ranks' values, none of which is NaN.
    pub fn max(&self, value: f64) -> f64 {
        let mut largest = [value];
        self.communicate(size_of::<f64>(), |link| link.max(&mut largest));
        largest[0]
    }

    /// Whether a condition holds on any rank.
    pub fn any(&self, holds: bool) -> bool {
        self.max(holds.into()) > 0.0
    }

    /// The least of the ranks' values.
    pub fn least<T: Pod + Ord>(&self, value: T) -> T {
        self.all_gather(value).into_iter().fold(value, T::min)
    }

    /// Refuses ranks whose `text` is not the root's, and quotes the first line that differs.
    pub fn require_same(&self, what: &str, text: &str) -> Result<()> {
        let mut roots = text.as_bytes().to_vec();
        roots.resize(self.all_gather(text.len())[0], 0);
        self.broadcast(&mut roots);
        let roots = String::from_utf8_lossy(&roots);
        let mut lines = roots.lines().zip_longest(text.lines()).map(|pair| pair.or("", ""));
        self.agree(lines.find(|(roots, own)| roots != own).map_or(Ok(()), |(roots, own)| {
            bail!("every rank needs the same {what}, but the first has `{roots}`, another `{own}`")
        }))
    }

    /// Sends `outgoing[rank]` to each rank, and returns what each sent here. Only peers that have
    /// something for each other exchange a message.
    pub fn exchange<T: Pod>(&self, outgoing: &[impl AsRef<[T]>]) -> Vec<Vec<T>> {
        assert_eq!(outgoing.len(), self.count(), "one list for each rank");
        let outgoing: Vec<_> = outgoing.iter().map(AsRef::as_ref).collect();
        let sent: Vec<_> = outgoing.iter().map(|values| values.len() as u64).collect();
        let mut lens = sent.clone();
        self.communicate(size_of_val(&lens[1..]), |link| link.all_to_all(&sent, &mut lens));
        self.deliver(&outgoing, lens.into_iter().map(|len| len as usize))
    }

    fn gather_known<T: Pod>(&self, values: &[T], lens: &[usize]) -> Option<Vec<Vec<T>>> {
        let mut outgoing = vec![&[][..]; self.count()];
        outgoing[0] = values;
        let lens = lens.iter().map(|&len| if self.is_root() { len } else { 0 });
        Some(self.deliver(&outgoing, lens)).filter(|_| self.is_root())
    }

    fn deliver<T: Pod>(&self, outgoing: &[&[T]], lens: impl Iterator<Item = usize>) -> Vec<Vec<T>> {
        let mut incoming: Vec<_> = lens.map(|len| vec![T::zeroed(); len]).collect();
        incoming[self.rank()].copy_from_slice(outgoing[self.rank()]);
        let is_due = |rank, bytes: &[u8]| rank != self.rank() && !bytes.is_empty();
        let sends = outgoing.iter().map(|values| cast_slice(values)).enumerate();
        let mut sends: Vec<_> = sends.filter(|(rank, bytes)| is_due(*rank, bytes)).collect();
        self.shuffle(&mut sends);
        let receives = incoming.iter_mut().map(|values| cast_slice_mut(values)).enumerate();
        let receives = receives.filter(|(rank, bytes)| is_due(*rank, bytes)).collect();
        self.transfer(&sends, receives, &mut |_| {});
        incoming
    }

    /// Gives each rank its own order of destinations, so that none gets all messages at once.
    pub(super) fn shuffle<T>(&self, destinations: &mut [T]) {
        let mut stream = Stream::new(0, self.rank() as u64);
        destinations.sort_by_cached_key(|_| stream.uniform().to_bits());
    }
}
