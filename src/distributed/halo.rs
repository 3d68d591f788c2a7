//! Read-only copies of other ranks' values, refreshed in the same pattern again and again.

use bytemuck::{cast_slice, cast_slice_mut};

use super::Ranks;
use crate::data::SharedF64;

/// What a rank wants of one other: for each value, its index there and the index of its copy here.
pub type Wanted = Vec<[u32; 2]>;

pub struct Halo {
    ranks: Ranks,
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
            let message = |(peer, indices): (_, Vec<_>)| Message {
                peer,
                buffer: vec![0.0; indices.len()],
                indices,
            };
            lists.map(message).collect()
        });
        ranks.shuffle(&mut sends);
        Self { ranks: ranks.clone(), sends, receives, missing: vec![false; ranks.count()] }
    }

    /// The copies that this rank holds.
    pub fn copies(&self) -> usize {
        self.receives.iter().map(|message| message.indices.len()).sum()
    }

    /// Brings the copies among `values` up to date. `progress` is told which ranks' values are
    /// still missing: once the messages are under way, and again whenever more have come.
    pub fn refresh(&mut self, values: &[SharedF64], mut progress: impl FnMut(&[bool])) {
        let Self { ranks, sends, receives, missing } = self;
        let mut outgoing = Vec::with_capacity(sends.len());
        for Message { peer, indices, buffer } in sends {
            buffer.iter_mut().zip(indices).for_each(|(to, at)| *to = values[*at as usize].get());
            outgoing.push((*peer, cast_slice(buffer)));
        }
        let (mut incoming, mut places) = (Vec::new(), Vec::new());
        for Message { peer, indices, buffer } in receives {
            missing[*peer] = true;
            incoming.push((*peer, cast_slice_mut(buffer)));
            places.push((*peer, &indices[..]));
        }
        ranks.transfer(&outgoing, incoming, &mut |pieces| {
            for &(message, offset, bytes) in pieces {
                let (peer, indices) = places[message];
                let copies = indices[offset / size_of::<f64>()..].iter().zip(cast_slice(bytes));
                copies.for_each(|(&at, &value)| values[at as usize].set(value));
                missing[peer] = false;
            }
            progress(missing);
        });
    }
}
