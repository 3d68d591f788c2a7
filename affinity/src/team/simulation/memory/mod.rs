//! Memory in virtual time: which bytes miss the caches, and how long they take to come.
//!
//! A stretch of work is played in slices, so that the threads of a cache take turns in it as they
//! would if they ran together. Times are in nanoseconds, and rates in bytes a nanosecond.

mod caches;
mod log;

use std::collections::{BTreeMap, VecDeque};

pub use caches::Pages;
use caches::Reader;
pub(in crate::team) use log::Touch;
pub use log::Touches;

use crate::{Cpu, Topology};

/// A virtual machine may report its host's whole L3, of which a core can keep no more than this.
const MOST_CACHE_PER_CORE: usize = 24 << 20;
/// The slices of all the threads of a cache fill this part of it.
const SLICE_SHARE: usize = 8;
const SMALLEST_SLICE: usize = 64 << 10;

/// The GB/s of each part of a machine's way to memory. `None` is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bandwidths {
    /// What a core can have on its way in. Write-backs do not pass through it.
    pub core: Option<f64>,
    /// An L3 cache's link.
    pub l3: Option<f64>,
    /// From one package to another, each way.
    pub link: Option<f64>,
    /// A NUMA node's memory.
    pub node: Option<f64>,
}

/// The real core that does all the work, whose own waits for memory must be taken out of it.
#[derive(Clone, Copy, Debug)]
pub struct Host {
    /// What it can keep in its last-level cache.
    pub cache_bytes: usize,
    /// The GB/s that it reads from memory.
    pub memory: f64,
    /// The GB/s that it reads from that cache.
    pub cache: f64,
}

/// A run's bytes from and to memory, and the nanoseconds for which all threads waited for them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traffic {
    /// Whether any thread said what it touches.
    pub is_known: bool,
    /// With a thread's own node.
    pub local: u64,
    /// With another.
    pub remote: u64,
    /// Those of the remote ones that pass between packages.
    pub between_packages: u64,
    /// The waits for local bytes, and for remote ones.
    pub waits: [f64; 2],
    /// The same waits by what held them up most: the core, the L3's link, the link between
    /// packages, and the node.
    pub waits_by_limit: [f64; 4],
}

/// A core, link or node, as the threads that now use it load it.
#[derive(Clone, Copy, Default)]
struct Resource {
    /// Its place in [`Traffic::waits_by_limit`].
    kind: usize,
    rate: f64,
    /// Its users, and the sum of their claims' parts.
    users: f64,
    parts: f64,
    /// What they would draw if nothing held them up.
    demand: f64,
}

/// A slice's claim on a resource.
struct Claim {
    resource: usize,
    bytes: f64,
    /// Those bytes, over the most that the slice claims of any resource.
    part: f64,
    demand: f64,
}

/// One thread's way to memory, and what it is working on.
struct Stream {
    reader: Reader,
    core: usize,
    package: usize,
    slice_bytes: usize,
    touches: VecDeque<Touch>,
    /// For each byte left in the stretch: the work, and the bytes that the real core missed.
    work_per_byte: f64,
    host_misses_per_byte: f64,
    /// The present slice's misses, and its bytes with the thread's own node and with others.
    missed: f64,
    moved: [f64; 2],
    claims: Vec<Claim>,
}

pub struct Memory {
    bandwidths: Bandwidths,
    host: Option<Host>,
    /// What a nanosecond of the real core's work takes a thread that has a core to itself.
    time_scale: f64,
    streams: Vec<Stream>,
    package_of_node: BTreeMap<usize, usize>,
    resources: Vec<Resource>,
    /// By its kind and its numbers.
    numbers: BTreeMap<(usize, usize, usize), usize>,
    /// By core, its threads that wait for bytes.
    streaming: Vec<usize>,
    /// Those of the simulated machine and of the real one. They are there during a timed run.
    pub pages: Option<[Pages; 2]>,
    pub traffic: Traffic,
}

impl Host {
    /// The bytes that the first core of the real machine can keep.
    pub fn cache_of(topology: &Topology) -> usize {
        last_level(topology, &topology.cpus()[0]).1
    }
}

/// The number of the last cache of `cpu`, the bytes that it keeps, and its CPUs.
fn last_level(topology: &Topology, cpu: &Cpu) -> (usize, usize, usize) {
    let caches = topology.caches().iter().enumerate();
    let own = caches.rev().find(|(_, cache)| cache.cpus.binary_search(&cpu.id).is_ok());
    own.map_or((0, 0, 1), |(number, cache)| {
        let siblings = topology.cpus().iter().filter(|other| other.core == cpu.core).count();
        let most = MOST_CACHE_PER_CORE * cache.cpus.len().div_ceil(siblings);
        (number, cache.bytes.min(most), cache.cpus.len())
    })
}

impl Memory {
    pub fn new(model: &super::Model, cpus: &[Cpu]) -> Self {
        let stream = |cpu: &Cpu| {
            let (cache, capacity, sharers) = last_level(&model.topology, cpu);
            Stream {
                reader: Reader { cache, capacity, node: cpu.numa },
                core: cpu.core,
                package: cpu.package,
                slice_bytes: (capacity / sharers / SLICE_SHARE)
                    .next_multiple_of(SMALLEST_SLICE)
                    .max(SMALLEST_SLICE),
                touches: VecDeque::new(),
                work_per_byte: 0.0,
                host_misses_per_byte: 0.0,
                missed: 0.0,
                moved: [0.0; 2],
                claims: Vec::new(),
            }
        };
        Self {
            bandwidths: model.bandwidths,
            // Where a core has no limit of its own, the real one's waits stand for it.
            host: model.host.filter(|_| model.bandwidths.core.is_some()),
            time_scale: model.time_scale(),
            streams: cpus.iter().map(stream).collect(),
            package_of_node: model
                .topology
                .cpus()
                .iter()
                .map(|cpu| (cpu.numa, cpu.package))
                .collect(),
            resources: Vec::new(),
            numbers: BTreeMap::new(),
            streaming: vec![0; model.topology.cores()],
            pages: None,
            traffic: Traffic::default(),
        }
    }

    /// Begins a stretch that took the real core `used`. Returns its work if it touches nothing;
    /// otherwise that comes with its slices.
    pub fn begin(&mut self, thread: usize, used: f64, touches: impl Iterator<Item = Touch>) -> f64 {
        let stream = &mut self.streams[thread];
        stream.touches.extend(touches.filter(|_| self.pages.is_some()));
        let bytes = stream.touches.iter().map(Touch::bytes).sum::<usize>() as f64;
        let Some([_, real]) = self.pages.as_mut().filter(|_| bytes > 0.0) else {
            return used * self.time_scale;
        };
        self.traffic.is_known = true;
        let (mut missed, mut waiting) = (0.0, 0.0);
        if let Some(host) = self.host {
            let reader = Reader { cache: 0, capacity: host.cache_bytes, node: 0 };
            for &touch in &stream.touches {
                real.touch(reader, touch, |_, [read, _]| missed += read as f64);
            }
            waiting = missed / host.memory;
            // No more can have come from memory than there was time for.
            missed *= (used / waiting).min(1.0);
        }
        stream.work_per_byte = without_waits(used, waiting) * self.time_scale / bytes;
        stream.host_misses_per_byte = missed / bytes;
        0.0
    }

    pub fn has_slice(&self, thread: usize) -> bool {
        !self.streams[thread].touches.is_empty()
    }

    /// Plays the thread's next slice on the caches, and returns its work.
    pub fn next_slice(&mut self, thread: usize) -> f64 {
        let (stream, mut by_home) = (&mut self.streams[thread], Vec::<(usize, [usize; 2])>::new());
        let Some([pages, _]) = &mut self.pages else { return 0.0 };
        let mut bytes = 0;
        while let Some(touch) = stream.touches.front_mut().filter(|_| bytes < stream.slice_bytes) {
            let front = touch.split_front(stream.slice_bytes);
            if touch.rows == 0 {
                stream.touches.pop_front();
            }
            bytes += front.bytes();
            pages.touch(stream.reader, front, |home, [read, written]| {
                match by_home.iter_mut().find(|(known, _)| *known == home) {
                    Some((_, sums)) => *sums = [sums[0] + read, sums[1] + written],
                    None => by_home.push((home, [read, written])),
                }
            });
        }
        stream.missed = by_home.iter().map(|(_, [read, _])| *read as f64).sum();
        // What the real core fetched from memory, this one may find in its cache, and that takes time too.
        let cached = (bytes as f64 * stream.host_misses_per_byte - stream.missed).max(0.0);
        let from_cache = self.host.map_or(0.0, |host| cached / host.cache * self.time_scale);
        let work = bytes as f64 * stream.work_per_byte + from_cache;
        self.claim(thread, &by_home, work);
        work
    }

    /// The time of a slice whose work took `worked`, if nothing but its core holds up its bytes.
    /// `None` if it moves none.
    pub fn unloaded(&self, thread: usize, worked: f64) -> Option<f64> {
        let stream = &self.streams[thread];
        let sharers = self.streaming[stream.core].max(1) as f64;
        let waiting = self.bandwidths.core.map_or(0.0, |rate| stream.missed * sharers / rate);
        (stream.moved != [0.0; 2]).then(|| with_waits(worked, waiting))
    }

    /// Its time under the present load, which goes into the account.
    ///
    /// A resource gives it an equal share, or else one in proportion to its demand if that is
    /// more. A demand d on a capacity c is served at (d⁻³ + c⁻³)^(−1/3).
    pub fn loaded(&mut self, thread: usize, worked: f64, unloaded: f64) -> f64 {
        let stream = &self.streams[thread];
        let queued = |claim: &Claim| {
            let Resource { kind, rate, users, parts, demand } = self.resources[claim.resource];
            // Users that hardly touch it leave their shares to the others.
            let users = users.min(parts / claim.part);
            (kind, claim.bytes / rate * users.min(demand / claim.demand).max(1.0))
        };
        let (kind, queued) =
            stream.claims.iter().map(queued).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let time = (unloaded.powi(3) + queued.powi(3)).cbrt();
        self.traffic.waits_by_limit[0] += unloaded - worked;
        self.traffic.waits_by_limit[kind] += time - unloaded;
        for (waits, moved) in self.traffic.waits.iter_mut().zip(stream.moved) {
            *waits += (time - worked) * moved / (stream.moved[0] + stream.moved[1]);
        }
        time
    }

    /// Ends a slice.
    pub fn release(&mut self, thread: usize) {
        let stream = &mut self.streams[thread];
        self.streaming[stream.core] -= usize::from(stream.missed > 0.0);
        for Claim { resource, part, demand, .. } in stream.claims.drain(..) {
            self.resources[resource].users -= 1.0;
            self.resources[resource].parts -= part;
            self.resources[resource].demand -= demand;
        }
        (stream.missed, stream.moved) = (0.0, [0.0; 2]);
    }

    /// Counts a slice's bytes, and adds them to the load of all that they pass through.
    fn claim(&mut self, thread: usize, by_home: &[(usize, [usize; 2])], work: f64) {
        let Self { bandwidths, streams, resources, numbers, traffic, .. } = self;
        let stream = &mut streams[thread];
        let mut add =
            |name @ (kind, ..): (usize, usize, usize), rate: Option<f64>, bytes: usize| {
                let Some(rate) = rate.filter(|_| bytes > 0) else { return };
                let resource = *numbers.entry(name).or_insert_with(|| {
                    resources.push(Resource { kind, rate, ..Resource::default() });
                    resources.len() - 1
                });
                match stream.claims.iter_mut().find(|claim| claim.resource == resource) {
                    Some(claim) => claim.bytes += bytes as f64,
                    None => stream.claims.push(Claim {
                        resource,
                        bytes: bytes as f64,
                        part: 0.0,
                        demand: 0.0,
                    }),
                }
            };
        for &(home, [read, written]) in by_home {
            let (both, is_remote) = (read + written, home != stream.reader.node);
            *if is_remote { &mut traffic.remote } else { &mut traffic.local } += both as u64;
            stream.moved[usize::from(is_remote)] += both as f64;
            add((1, stream.reader.cache, 0), bandwidths.l3, both);
            add((3, home, 0), bandwidths.node, both);
            let package = self.package_of_node[&home];
            if package != stream.package {
                traffic.between_packages += both as u64;
                add((2, package, stream.package), bandwidths.link, read);
                add((2, stream.package, package), bandwidths.link, written);
            }
        }
        self.streaming[stream.core] += usize::from(stream.missed > 0.0);
        let time = self.unloaded(thread, work).unwrap_or(0.0).max(1.0);
        let Self { streams, resources, .. } = self;
        let claims = &mut streams[thread].claims;
        let most = claims.iter().map(|claim| claim.bytes).fold(0.0, f64::max);
        for claim in claims {
            let resource = &mut resources[claim.resource];
            (claim.part, claim.demand) = (claim.bytes / most, claim.bytes / time);
            resource.users += 1.0;
            resource.parts += claim.part;
            resource.demand += claim.demand;
        }
    }
}

/// The time of `work` whose bytes take `waiting`. The two overlap, and the better the more they differ.
fn with_waits(work: f64, waiting: f64) -> f64 {
    0.5 * work + (0.5 * work).hypot(waiting)
}

/// The inverse: the work within a `time`.
fn without_waits(time: f64, waiting: f64) -> f64 {
    if time > waiting { time - waiting * waiting / time } else { 0.0 }
}
