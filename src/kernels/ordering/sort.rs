//! Sorting on the team. Each thread writes only its own slice, so it needs no `unsafe`.

use std::array;
use std::hint::select_unpredictable;

use crate::Result;
use crate::affinity::{MAX_THREADS, Team, share, touches};
use crate::data::{fill, release, split_at_edges, split_mut};

/// More samples balance the buckets better, but each thread has to look through them.
const SAMPLES: usize = 2048;
const FEWEST_SAMPLES_PER_THREAD: usize = 24;
/// The values whose buckets are sought side by side, so that the loads of their searches overlap.
const AT_ONCE: usize = 8;

const _: () = assert!(MAX_THREADS <= u16::MAX as usize);

/// A sample sort. Equal values go to one thread. `scratch` is as long as `values`.
pub fn sample_sort<T: Copy + Ord + Send + Sync>(
    team: &Team,
    values: &mut [T],
    scratch: &mut [T],
) -> Result<()> {
    let (len, threads) = (values.len(), team.threads());
    if threads == 1 {
        return Ok(team.region_with([values], |_, values| values.sort_unstable()).map(drop)?);
    }
    let Some(&first) = values.first() else { return Ok(()) };
    let count = len.min(SAMPLES.max(FEWEST_SAMPLES_PER_THREAD * threads));
    let mut samples = vec![first; count];
    fill(team, &mut samples, |at| values[at * len / count])?;
    // Each thread selects where its own bucket starts, which is quicker than one thread's sort.
    let starts = team.region(|worker| {
        *samples.clone().select_nth_unstable(worker.index() * count / threads).1
    })?;
    bucket_sort(team, values, scratch, |values| buckets(&starts, values), <[T]>::sort_unstable)
        .map(drop)
}

/// For each value, the last bucket that starts no later, or else the first.
#[inline(always)]
fn buckets<T: Copy + Ord>(starts: &[T], values: [T; AT_ONCE]) -> [usize; AT_ONCE] {
    let (mut found, mut len) = ([0; AT_ONCE], starts.len());
    while len > 1 {
        let half = len / 2;
        for (bucket, value) in found.iter_mut().zip(values) {
            let middle = *bucket + half;
            *bucket = select_unpredictable(starts[middle] <= value, middle, *bucket);
        }
        len -= half;
    }
    found
}

/// Moves each value, in order, to the bucket of the thread that `buckets_of` names, and has that
/// thread `finish` it. Returns where each bucket starts and the last ends.
pub fn bucket_sort<T: Copy + Send + Sync>(
    team: &Team,
    values: &mut [T],
    scratch: &mut [T],
    buckets_of: impl Fn([T; AT_ONCE]) -> [usize; AT_ONCE] + Sync,
    finish: impl Fn(&mut [T]) + Sync,
) -> Result<Vec<usize>> {
    let (len, threads) = (values.len(), team.threads());
    let starts = team.region_with(split_mut(scratch, threads, 1), |worker, grouped| {
        touches(|log| {
            log.read(&values[worker.share(len)]);
            log.write(grouped);
        });
        group_by_bucket(&values[worker.share(len)], &buckets_of, threads, grouped)
    })?;
    let mut edges =
        team.region(|worker| starts.iter().map(|starts| starts[worker.index()]).sum())?;
    edges.push(len);
    team.region_with(split_at_edges(values, &edges), |worker, bucket| {
        touches(|log| log.write(bucket));
        let mut filled = 0;
        for (thread, starts) in starts.iter().enumerate() {
            let piece = &scratch[share(len, threads, thread)]
                [starts[worker.index()]..starts[worker.index() + 1]];
            touches(|log| log.read(piece));
            bucket[filled..filled + piece.len()].copy_from_slice(piece);
            filled += piece.len();
        }
        finish(bucket);
    })?;
    release(team, starts).map(|()| edges)
}

/// Copies `values` to `grouped` bucket after bucket, and returns where each starts and the last ends.
fn group_by_bucket<T: Copy>(
    values: &[T],
    buckets_of: impl Fn([T; AT_ONCE]) -> [usize; AT_ONCE],
    buckets: usize,
    grouped: &mut [T],
) -> Vec<usize> {
    let mut chosen = Vec::with_capacity(values.len() + AT_ONCE);
    for some in values.chunks(AT_ONCE) {
        let padded = array::from_fn(|at| some[at.min(some.len() - 1)]);
        chosen.extend(buckets_of(padded).map(|bucket| bucket as u16));
    }
    chosen.truncate(values.len());
    let mut starts = vec![0; buckets + 1];
    chosen.iter().for_each(|&bucket| starts[bucket as usize + 1] += 1);
    (0..buckets).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
    let mut next = starts.clone();
    for (&value, bucket) in values.iter().zip(chosen) {
        let next = &mut next[bucket as usize];
        grouped[*next] = value;
        *next += 1;
    }
    starts
}

/// Finds where each group starts among sorted `entries`, whose upper halves are group numbers.
pub fn group_starts(team: &Team, entries: &[u64], starts: &mut [usize]) -> Result<()> {
    let groups = starts.len();
    team.region_with(split_mut(starts, team.threads(), 1), |worker, starts| {
        let (mine, group_of) = (worker.share(groups), |entry: &u64| (entry >> 32) as usize);
        let mut place = entries.partition_point(|entry| group_of(entry) < mine.start);
        for (start, group) in starts.iter_mut().zip(mine) {
            place += entries[place..].iter().take_while(|entry| group_of(entry) < group).count();
            *start = place;
        }
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;

    #[test]
    fn sorts_any_length_on_any_team() {
        for threads in [1, 2, 7, 40] {
            let team = Team::new(&Placement::unpinned(threads)).unwrap();
            for len in [0, 1, 5, 10_007] {
                let mut values: Vec<u64> = (0..len).map(|index| index * 7919 % len).collect();
                sample_sort(&team, &mut values, &mut vec![0; len as usize]).unwrap();
                assert!(values.into_iter().eq(0..len));
            }
        }
    }
}
