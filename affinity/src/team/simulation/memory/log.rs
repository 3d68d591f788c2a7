//! What a thread says that it reads and writes.

/// So many addresses are remembered by [`Touches::read_once`].
const RECENT: usize = 4096;

/// Rows of `width` bytes, each `stride` after the last.
#[derive(Clone, Copy, Debug)]
pub struct Touch {
    pub start: usize,
    pub width: usize,
    pub rows: usize,
    pub stride: usize,
    pub is_write: bool,
}

/// The memory that a simulated thread works on, in the order in which it does. Nothing here is
/// ever dereferenced.
#[derive(Default)]
pub struct Touches {
    list: Vec<Touch>,
    recent: Vec<usize>,
}

impl Touches {
    /// It reads `items`.
    pub fn read<T>(&mut self, items: &[T]) {
        self.rows(items.as_ptr(), [1, items.len(), 0], false);
    }

    /// It writes `items`, and may read them too.
    pub fn write<T>(&mut self, items: &[T]) {
        self.rows(items.as_ptr(), [1, items.len(), 0], true);
    }

    /// It reads or writes a block of a matrix, given as its rows, its columns and the items from
    /// one row to the next.
    pub fn rows<T>(
        &mut self,
        start: *const T,
        [rows, columns, stride]: [usize; 3],
        is_write: bool,
    ) {
        let (start, width, stride) =
            (start.addr(), columns * size_of::<T>(), stride * size_of::<T>());
        let (rows, width) = if stride == width { (1, rows * width) } else { (rows, width) };
        if rows > 0 && width > 0 {
            self.list.push(Touch { start, width, rows, stride, is_write });
        }
    }

    /// It reads a few `items` that it comes back to often. Repeats within a phase are left out.
    pub fn read_once<T>(&mut self, items: &[T]) {
        self.recent.resize(RECENT, 0);
        let address = items.as_ptr().addr();
        let slot = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - RECENT.ilog2());
        if std::mem::replace(&mut self.recent[slot as usize], address) != address {
            self.read(items);
        }
    }

    pub(in crate::team) fn begin_phase(&mut self) {
        self.recent.clear();
    }

    pub(in crate::team) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(in crate::team) fn drain(&mut self) -> impl Iterator<Item = Touch> {
        self.list.drain(..)
    }
}

impl Touch {
    pub fn bytes(&self) -> usize {
        self.rows * self.width
    }

    /// Takes about so many `bytes` off its front. It has no rows left once all is taken.
    pub fn split_front(&mut self, bytes: usize) -> Self {
        if self.rows == 1 && self.width > bytes {
            let front = Self { width: bytes, ..*self };
            (self.start, self.width) = (self.start + bytes, self.width - bytes);
            return front;
        }
        let front = Self { rows: (bytes / self.width).clamp(1, self.rows), ..*self };
        (self.start, self.rows) = (self.start + front.rows * self.stride, self.rows - front.rows);
        front
    }
}
