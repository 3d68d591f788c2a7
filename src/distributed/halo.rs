//! Read-only copies of other ranks' values, refreshed in the same pattern again and again.

use bytemuck::{cast_slice, cast_slice_mut};

use super::Ranks;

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

    /// Sends the `value` at each index that others want, and puts each that comes into `copy`.
    /// `progress` is told which ranks' values are still missing: once the messages are under way,
    /// and again whenever more have come.
    pub fn refresh(
        &mut self,
        value: impl Fn(usize) -> f64,
        mut copy: impl FnMut(usize, f64),
        mut progress: impl FnMut(&[bool]),
    ) {
        let Self { ranks, sends, receives, missing } = self;
        let mut outgoing = Vec::with_capacity(sends.len());
        for Message { peer, indices, buffer } in sends {
            buffer.iter_mut().zip(indices).for_each(|(to, at)| *to = value(*at as usize));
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
                copies.for_each(|(&at, &value)| copy(at as usize, value));
                missing[peer] = false;
            }
            progress(missing);
        });
    }
}
