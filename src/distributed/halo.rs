//! A halo exchange: read-only copies of other ranks' values, refreshed in the same pattern again
//! and again.

use bytemuck::{cast_slice, cast_slice_mut};
use itertools::Itertools;

use super::Ranks;

/// What a rank wants of one other: for each value, its index there and the index of its copy here.
pub type Wanted = Vec<[u32; 2]>;

pub struct Halo {
    sends: Vec<Message>,
    receives: Vec<Message>,
    /// By rank, whether its message has yet to come.
    missing: Vec<bool>,
}

struct Message {
    peer: usize,
    /// Where each value lies on this rank.
    indices: Vec<u32>,
    buffer: Vec<f64>,
}

impl Halo {
    /// `wanted` is by owner, and has nothing for this rank.
    pub fn new(ranks: &Ranks, wanted: &[Wanted]) -> Self {
        let [there, here] = [0, 1].map(|end| -> Vec<Vec<_>> {
            wanted.iter().map(|pairs| pairs.iter().map(|pair| pair[end]).collect()).collect()
        });
        let [mut sends, receives] = [ranks.exchange(&there), here].map(|lists| -> Vec<_> {
            let lists = lists.into_iter().enumerate().filter(|(_, indices)| !indices.is_empty());
            let message =
                |(peer, indices): (_, Vec<_>)| Message { peer, buffer: Vec::new(), indices };
            lists.map(message).collect()
        });
        ranks.shuffle(&mut sends);
        Self { sends, receives, missing: vec![false; ranks.count()] }
    }

    /// Reverses the exchange, so that the copies are sent to their owners.
    pub fn reverse(&mut self) {
        std::mem::swap(&mut self.sends, &mut self.receives);
    }

    /// Sends the `value` at each index that others want, and puts each that comes into `copy`.
    /// `progress` is told which ranks' values are still missing: once the messages are under way,
    /// and again whenever more have come.
    pub fn refresh<const N: usize>(
        &mut self,
        ranks: &Ranks,
        value: impl Fn(usize) -> [f64; N],
        mut copy: impl FnMut(usize, [f64; N]),
        mut progress: impl FnMut(&[bool]),
    ) {
        let Self { sends, receives, missing } = self;
        let mut outgoing = Vec::with_capacity(sends.len());
        for Message { peer, indices, buffer } in sends {
            buffer.clear();
            indices.iter().for_each(|&at| buffer.extend(value(at as usize)));
            outgoing.push((*peer, cast_slice(buffer)));
        }
        let (mut incoming, mut places) = (Vec::new(), Vec::new());
        for Message { peer, indices, buffer } in receives {
            missing[*peer] = true;
            buffer.resize(N * indices.len(), 0.0);
            incoming.push((*peer, cast_slice_mut(buffer)));
            places.push((*peer, &indices[..]));
        }
        ranks.transfer(&outgoing, incoming, &mut |pieces| {
            for pieces in pieces.chunk_by(|a, b| a.0 == b.0) {
                let (peer, indices) = places[pieces[0].0];
                let pieces = pieces.iter().sorted_by_key(|(_, offset, _)| offset);
                let mut values = pieces.flat_map(|(.., bytes)| cast_slice::<_, f64>(bytes));
                let mut next = |_| *values.next().expect("the message is whole");
                indices.iter().for_each(|&at| copy(at as usize, std::array::from_fn(&mut next)));
                missing[peer] = false;
            }
            progress(missing);
        });
    }
}
