//! The last-level caches of a machine, and the homes of its pages.
//!
//! A cache knows which lines of a page it holds, and evicts the page that it used longest ago.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use super::log::Touch;

pub const LINE: usize = 64;
/// The lines of a page are the bits of a word.
const PAGE: usize = 64 * LINE;
/// The pages of a region have one table in each cache that holds any of them.
const REGION_PAGES: usize = 512;
const NO_HOME: u16 = u16::MAX;

/// Where the pages of one program lie, and what its earlier runs have left in the caches.
#[derive(Default)]
pub struct Pages {
    regions: Vec<Region>,
    numbers: HashMap<usize, usize>,
    /// The region that was looked up last: its address, and its number.
    latest: Option<(usize, usize)>,
    tables: Vec<Table>,
    caches: Vec<Cache>,
    /// The nodes that take the pages in turn. With none, a page lies where it was first touched.
    interleaved: Vec<usize>,
}

struct Region {
    homes: [u16; REGION_PAGES],
    /// Each with its cache.
    tables: Vec<(usize, usize)>,
}

type Table = Box<[Held; REGION_PAGES]>;

/// A page in one cache.
#[derive(Clone, Copy, Default)]
struct Held {
    lines: u64,
    dirty: u64,
    last_use: u64,
}

#[derive(Default)]
struct Cache {
    lines: usize,
    uses: u64,
    /// The uses of pages, oldest first, as a table and a page in it. All but a page's last are stale.
    queue: VecDeque<(u32, u32, u64)>,
    /// The length at which the stale ones are next cleared out.
    tidy_at: usize,
}

/// Who touches memory.
#[derive(Clone, Copy)]
pub struct Reader {
    pub cache: usize,
    /// That of its cache, in bytes.
    pub capacity: usize,
    pub node: usize,
}

impl Pages {
    /// Says that these addresses were first touched on `node`.
    pub fn place(&mut self, addresses: Range<usize>, node: usize) {
        for page in addresses.start / PAGE..addresses.end.div_ceil(PAGE) {
            let region = self.region_of(page);
            self.regions[region].homes[page % REGION_PAGES] = node as u16;
        }
    }

    /// Says that the pages lie on these `nodes` in turn, whoever touched them.
    pub fn interleave(&mut self, nodes: Vec<usize>) {
        self.interleaved = nodes;
    }

    /// Calls `moved` with a page's home, and the bytes that come from it and that go back to it.
    /// A line counts as written back when it becomes dirty.
    pub(super) fn touch(
        &mut self,
        reader: Reader,
        touch: Touch,
        mut moved: impl FnMut(usize, [usize; 2]),
    ) {
        if self.caches.len() <= reader.cache {
            self.caches.resize_with(reader.cache + 1, Cache::default);
        }
        for start in (0..touch.rows).map(|row| touch.start + row * touch.stride) {
            let (mut line, end) = (start / LINE, (start + touch.width).div_ceil(LINE));
            while line < end {
                let (page, count) = (line / 64, (end - line).min(64 - line % 64));
                let lines = u64::MAX >> (64 - count) << (line % 64);
                let (region, bytes) = self.touch_page(reader, page, lines, touch.is_write);
                if bytes != [0; 2] {
                    moved(self.home(region, page, reader.node), bytes);
                }
                line += count;
            }
        }
    }

    fn touch_page(
        &mut self,
        reader: Reader,
        page: usize,
        lines: u64,
        is_write: bool,
    ) -> (usize, [usize; 2]) {
        let (region, at) = (self.region_of(page), page % REGION_PAGES);
        let Self { regions, tables, caches, .. } = self;
        let holders = &mut regions[region].tables;
        let known =
            holders.iter().find(|(cache, _)| *cache == reader.cache).map(|&(_, table)| table);
        let table = known.unwrap_or_else(|| {
            holders.push((reader.cache, tables.len()));
            tables.push(Box::new([Held::default(); REGION_PAGES]));
            tables.len() - 1
        });
        for &(cache, other) in holders.iter().filter(|&&(_, other)| is_write && other != table) {
            let held = &mut tables[other][at];
            caches[cache].lines -= (held.lines & lines).count_ones() as usize;
            (held.lines, held.dirty) = (held.lines & !lines, held.dirty & !lines);
        }

        let (cache, held) = (&mut caches[reader.cache], &mut tables[table][at]);
        let written = if is_write { lines } else { 0 };
        let moved =
            [lines & !held.lines, written & !held.dirty].map(|new| new.count_ones() as usize);
        (cache.lines, cache.uses) = (cache.lines + moved[0], cache.uses + 1);
        *held =
            Held { lines: held.lines | lines, dirty: held.dirty | written, last_use: cache.uses };
        cache.queue.push_back((table as u32, at as u32, cache.uses));
        cache.evict(tables, reader.capacity / LINE);
        (region, moved.map(|lines| lines * LINE))
    }

    fn region_of(&mut self, page: usize) -> usize {
        let (address, Self { regions, numbers, latest, .. }) = (page / REGION_PAGES, self);
        if let Some((_, number)) = latest.filter(|&(known, _)| known == address) {
            return number;
        }
        let number = *numbers.entry(address).or_insert_with(|| {
            regions.push(Region { homes: [NO_HOME; REGION_PAGES], tables: Vec::new() });
            regions.len() - 1
        });
        *latest = Some((address, number));
        number
    }

    fn home(&mut self, region: usize, page: usize, toucher: usize) -> usize {
        if !self.interleaved.is_empty() {
            return self.interleaved[page % self.interleaved.len()];
        }
        let home = &mut self.regions[region].homes[page % REGION_PAGES];
        if *home == NO_HOME {
            *home = toucher as u16;
        }
        usize::from(*home)
    }
}

impl Cache {
    fn evict(&mut self, tables: &mut [Table], capacity: usize) {
        while self.lines > capacity {
            let (table, page, used) = self.queue.pop_front().expect("each page held has a use");
            let held = &mut tables[table as usize][page as usize];
            if held.last_use == used {
                self.lines -= std::mem::take(held).lines.count_ones() as usize;
            }
        }
        if self.queue.len() > self.tidy_at {
            self.queue.retain(|&(table, page, used)| {
                tables[table as usize][page as usize].last_use == used
            });
            self.tidy_at = 4 * self.queue.len().max(REGION_PAGES);
        }
    }
}
