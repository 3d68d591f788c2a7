//! Values on the nodes or the edges of a mesh, which only a node or an edge can look up.

use std::marker::PhantomData;
use std::ops::Index;

use bytemuck::Pod;

use super::traffic::note_view;
use crate::data::Buffer;
use crate::simd::prefetch;

/// A handle to a node, which a loop passes to its body.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub(crate) place: u32,
    /// The node to prefetch: the one that the loop will pass in this position a little later.
    /// Indexing does the prefetch, since the loop does not know which values its body reads.
    later: Option<u32>,
}

impl Node {
    #[inline(always)]
    pub(crate) fn at(place: u32) -> Self {
        Self { place, later: None }
    }

    #[inline(always)]
    pub(crate) fn before(place: u32, later: u32) -> Self {
        Self { place, later: Some(later) }
    }
}

/// A handle to an edge, which a loop passes to its body.
#[derive(Clone, Copy, Debug)]
pub struct Edge(pub(crate) u32);

/// A `T` on each [`Node`] or on each [`Edge`] that this rank holds.
pub struct Values<K, T> {
    pub(crate) items: Buffer<T>,
    /// Identifies the mesh that made them.
    pub(crate) mesh: u64,
    pub(crate) on: PhantomData<K>,
}

/// [`Values`] for the body of a loop to read, by a node or an edge of the same mesh.
#[derive(Clone, Copy)]
pub struct View<'a, K, T>(&'a [T], PhantomData<K>);

impl<K, T: Pod> Values<K, T> {
    /// Take this before a loop, and move it into the body.
    pub fn view(&self) -> View<'_, K, T> {
        note_view(&self.items);
        View(&self.items, PhantomData)
    }
}

impl<T> Index<Node> for View<'_, Node, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, node: Node) -> &T {
        if let Some(later) = node.later {
            prefetch(self.0.as_ptr().wrapping_add(later as usize));
        }
        &self.0[node.place as usize]
    }
}

impl<T> Index<Edge> for View<'_, Edge, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, edge: Edge) -> &T {
        &self.0[edge.0 as usize]
    }
}
