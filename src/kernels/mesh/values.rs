//! Values on the nodes or the edges of a mesh, which only a node or an edge can look up.

use std::marker::PhantomData;
use std::ops::Index;

use bytemuck::Pod;

use crate::data::Buffer;

/// A node, as a loop meets it.
#[derive(Clone, Copy, Debug)]
pub struct Node(pub(crate) u32);

/// An edge, as a loop meets it.
#[derive(Clone, Copy, Debug)]
pub struct Edge(pub(crate) u32);

/// A `T` on each [`Node`] or on each [`Edge`] that this rank holds.
pub struct Values<K, T> {
    pub(crate) items: Buffer<T>,
    /// Tells the mesh that made them from any other.
    pub(crate) mesh: u64,
    pub(crate) on: PhantomData<K>,
}

/// [`Values`] for the body of a loop to read, by a node or an edge of the same mesh.
#[derive(Clone, Copy)]
pub struct View<'a, K, T>(&'a [T], PhantomData<K>);

impl<K, T: Pod> Values<K, T> {
    /// Take this before a loop, and move it into the body.
    pub fn view(&self) -> View<'_, K, T> {
        View(&self.items, PhantomData)
    }
}

impl<T> Index<Node> for View<'_, Node, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, node: Node) -> &T {
        &self.0[node.0 as usize]
    }
}

impl<T> Index<Edge> for View<'_, Edge, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, edge: Edge) -> &T {
        &self.0[edge.0 as usize]
    }
}
