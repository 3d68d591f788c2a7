//! The graph format of METIS: a header, then a line of neighbours for each vertex.

use std::io::{self, Write};

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::edges::check_size;
use super::foreign::EXPECTED;
use crate::data::Mesh;
use crate::formats::file::{Notes, push};
use crate::formats::text::{Lines, is_comment, quote, spaced, whole_number};

const BLANKS: &str = "a blank line is a vertex without neighbours";

/// Whether the lines from the current one on are a METIS graph, or a valid start of one. A regular
/// graph looks like a list of edges, and must not be taken for one when it is damaged.
pub fn could_start(mut preview: Lines) -> bool {
    let Ok(header) = Header::parse(preview.text()) else { return false };
    let (mut graph, mut sound, mut lines, mut fields) = (Graph::default(), true, 0, 0);
    while lines < header.vertices && preview.advance_past(is_comment).unwrap_or(false) {
        sound = sound && graph.add_vertex(&header, preview.text(), 0).is_ok();
        (lines, fields) = (lines + 1, fields + spaced(preview.text()).count() as u64);
    }
    // Blank lines alone prove nothing.
    let all_blank = lines == header.vertices && fields == 0 && header.edges > 0;
    sound = sound && !all_blank && graph.check_symmetry().is_ok();
    let possible = header.edges <= header.vertices * (header.vertices - 1) / 2;
    match lines == header.vertices {
        true => {
            sound
                || (possible
                    && fields == 2 * header.edges
                    && !preview.advance_to_data().unwrap_or(true))
        }
        false => sound && possible && graph.edges.len() as u64 <= header.edges,
    }
}

/// Reads the graph whose header is the current line.
pub fn read(mut lines: Lines, notes: &mut Notes) -> Result<Mesh> {
    let header = lines.parse(Header::parse)?;
    let (first_line, nodes, mut graph) = (lines.number(), header.vertices, Graph::default());
    for done in 0..nodes {
        let (found, line) = (lines.advance_past(is_comment)?, lines.number());
        ensure!(found, "line {line}: cut short after {done} of {nodes} vertices ({BLANKS})");
        lines.parse(|text| graph.add_vertex(&header, text, line))?;
    }
    let (more, line) = (lines.advance_to_data()?, lines.number());
    ensure!(!more, "line {line}: more than the {nodes} vertices that were declared ({BLANKS})");
    graph.check_symmetry()?;
    let (declared, found) = (header.edges, graph.edges.len() as u64);
    ensure!(
        declared == found,
        "line {first_line}: {declared} edges are declared and {found} follow{}",
        if declared == 2 * found { "; count each edge once, not once for each end" } else { "" }
    );
    let weighted = header.vertex_values > 0 || header.edge_weights;
    notes
        .push(format!("METIS graph{}", if weighted { ", whose weights are not used" } else { "" }));
    lines.finish(notes);
    Ok(Mesh { nodes: nodes as usize, edges: graph.edges, ..Mesh::default() })
}

struct Header {
    vertices: u64,
    edges: u64,
    /// The size and the weights that precede a vertex's neighbours.
    vertex_values: u64,
    edge_weights: bool,
}

impl Header {
    fn parse(line: &[u8]) -> Result<Self> {
        let expected = || {
            format!(
                "expected `$MeshFormat` or `VERTICES EDGES [FMT [NCON]]`, and found {}; {EXPECTED}",
                quote(line)
            )
        };
        let numbers: Vec<_> =
            spaced(line).take(5).map(whole_number).try_collect().with_context(expected)?;
        let (vertices, edges, format, weights) = match numbers[..] {
            [vertices, edges] => (vertices, edges, 0, 0),
            [vertices, edges, format] => (vertices, edges, format, 0),
            [vertices, edges, format, weights] => (vertices, edges, format, weights),
            _ => bail!(expected()),
        };
        let digits @ [sized, weighted, edge_weights] =
            [format / 100, format / 10 % 10, format % 10];
        ensure!(
            digits.iter().all(|&digit| digit <= 1),
            "FMT is up to three binary digits, not {format}"
        );
        ensure!(
            weights == 0 || weighted == 1,
            "NCON is {weights}, but FMT gives the vertices no weights"
        );
        ensure!(vertices > 0, "a graph of 0 vertices is empty");
        check_size(vertices, edges, "edges")?;
        let vertex_values = sized + weights.max(weighted);
        Ok(Self { vertices, edges, vertex_values, edge_weights: edge_weights == 1 })
    }
}

#[derive(Default)]
struct Graph {
    /// In the order of the file, from the line of the smaller end.
    edges: Vec<[u32; 2]>,
    /// The adjacency lists, each sorted, one after another.
    neighbours: Vec<u32>,
    /// For each vertex, where its neighbours end, and its line.
    vertices: Vec<(usize, u64)>,
}

impl Graph {
    fn add_vertex(&mut self, header: &Header, text: &[u8], line: u64) -> Result<()> {
        let (vertex, start) = (self.vertices.len() as u32, self.neighbours.len());
        let mut numbers = spaced(text).map(whole_number);
        for _ in 0..header.vertex_values {
            numbers
                .next()
                .context("the vertex lacks a size or weight that the header declares")??;
        }
        while let Some(number) = numbers.next().transpose()? {
            let last = header.vertices;
            ensure!((1..=last).contains(&number), "vertex {number} is outside 1 to {last}");
            let neighbour = number as u32 - 1;
            ensure!(neighbour != vertex, "vertex {number} lists itself ({BLANKS})");
            if header.edge_weights {
                numbers.next().with_context(|| format!("the edge to {number} has no weight"))??;
            }
            push(&mut self.neighbours, neighbour)?;
            if vertex < neighbour {
                push(&mut self.edges, [vertex, neighbour])?;
            }
        }
        let listed = &mut self.neighbours[start..];
        listed.sort_unstable();
        if let Some(pair) = listed.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("vertex {} is listed twice", pair[0] + 1);
        }
        push(&mut self.vertices, (self.neighbours.len(), line))
    }

    fn neighbours_of(&self, vertex: usize) -> &[u32] {
        let start = vertex.checked_sub(1).map_or(0, |before| self.vertices[before].0);
        &self.neighbours[start..self.vertices[vertex].0]
    }

    fn check_symmetry(&self) -> Result<()> {
        for (vertex, &(_, line)) in self.vertices.iter().enumerate() {
            let others = self.neighbours_of(vertex).iter().map(|&other| other as usize);
            for other in others.filter(|&other| other < self.vertices.len()) {
                ensure!(
                    self.neighbours_of(other).binary_search(&(vertex as u32)).is_ok(),
                    "line {line}: vertex {a} lists {b}, but {b}, on line {}, does not list {a}",
                    self.vertices[other].1,
                    a = vertex + 1,
                    b = other + 1,
                );
            }
        }
        Ok(())
    }
}

/// Each vertex lists its neighbours in the order of the edges.
pub fn write(out: &mut dyn Write, mesh: &Mesh) -> io::Result<()> {
    let mut arcs: Vec<_> = mesh.edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).collect();
    arcs.sort_by_key(|&(from, _)| from);
    let mut arcs = arcs.iter().peekable();
    writeln!(out, "{} {}", mesh.nodes, mesh.edges.len())?;
    (0..mesh.nodes as u32).try_for_each(|vertex| {
        let own = arcs.peeking_take_while(|&&(from, _)| from == vertex);
        writeln!(out, "{}", own.map(|&(_, to)| to + 1).format(" "))
    })
}
