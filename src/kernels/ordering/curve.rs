//! Places on the Morton and Hilbert curves.

use std::sync::LazyLock;

/// A space-filling curve: it passes through every cell of a grid, and finishes each quadrant or
/// octant before the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Curve {
    /// The bits of the coordinates, interleaved.
    Morton,
    /// Successive cells share a side.
    Hilbert,
}

impl Curve {
    /// The place of a cell in a square of 2³² cells a side.
    #[inline]
    pub fn key_2d(self, [x, y]: [u32; 2]) -> u64 {
        static HILBERT: LazyLock<Hilbert> = LazyLock::new(|| Hilbert::new(2, 4));
        let morton = spread_by_two(x) << 1 | spread_by_two(y);
        if self == Self::Morton { morton } else { HILBERT.key(morton, 8, 8) }
    }

    /// The place of a cell in a cube of 2²¹ cells a side. Higher bits are ignored.
    #[inline(always)]
    pub fn key_3d(self, [x, y, z]: [u32; 3]) -> u64 {
        static HILBERT: LazyLock<Hilbert> = LazyLock::new(|| Hilbert::new(3, 3));
        let morton = spread_by_three(x) << 2 | spread_by_three(y) << 1 | spread_by_three(z);
        if self == Self::Morton { morton } else { HILBERT.key(morton, 9, 7) }
    }
}

/// Moves bit i to bit 2i.
#[inline(always)]
fn spread_by_two(bits: u32) -> u64 {
    // Dividing all ones by 2ⁿ + 1 gives n zeros and n ones in turn.
    let spread = |bits: u64, by: u32| (bits | bits << by) & (u64::MAX / ((1 << by) + 1));
    [16, 8, 4, 2, 1].into_iter().fold(bits.into(), spread)
}

/// Moves bit i of a 21-bit number to bit 3i, seven bits at a time.
#[inline(always)]
fn spread_by_three(bits: u32) -> u64 {
    const SEVEN_BITS: [u32; 128] = {
        let (mut table, mut value) = ([0; 128], 1);
        while value < 128 {
            table[value] = table[value >> 1] << 3 | value as u32 & 1;
            value += 1;
        }
        table
    };
    let part =
        |index: u32| u64::from(SEVEN_BITS[(bits >> (7 * index) & 127) as usize]) << (21 * index);
    part(0) | part(1) | part(2)
}

/// Turns a Morton key into a Hilbert key, several levels at a time. The entry for a cell's
/// orientation and some Morton bits holds the orientation below them, and their Hilbert bits.
struct Hilbert(Vec<u16>);

impl Hilbert {
    fn new(axes: u32, levels: u32) -> Self {
        let bits = axes * levels;
        let entry = |index: u32| {
            let (mut orientation, mut key) = (index >> bits, 0);
            for level in (0..levels).rev() {
                let child = index >> (axes * level) & ((1 << axes) - 1);
                key = key << axes | descend(axes, &mut orientation, child);
            }
            (orientation << bits | key) as u16
        };
        Self((0..axes << axes << bits).map(entry).collect())
    }

    #[inline(always)]
    fn key(&self, morton: u64, bits: u32, lookups: u32) -> u64 {
        let (mask, mut entry, mut key) = ((1 << bits) - 1, 0, 0);
        for lookup in (0..lookups).rev() {
            entry = u64::from(self.0[(entry & !mask | morton >> (bits * lookup) & mask) as usize]);
            key = key << bits | entry & mask;
        }
        key
    }
}

/// The position of `child` along the curve, after Hamilton, *Compact Hilbert Indices* (2006). An
/// orientation holds, in its high bits, the axis along which the curve crosses a cell, and in its
/// low bits the corner where it enters. `orientation` is updated to the child's.
fn descend(axes: u32, orientation: &mut u32, child: u32) -> u32 {
    let mask = (1 << axes) - 1;
    let (axis, corner) = (*orientation >> axes, *orientation & mask);
    let rotate_left = |bits: u32, by: u32| (bits << by | bits >> (axes - by)) & mask;
    let gray = rotate_left(child ^ corner, axes - axis - 1);
    let turn = gray ^ gray >> 1 ^ gray >> 2;
    let (entered, crossed) = match turn.checked_sub(1) {
        None => (0, 0),
        Some(before) => (before & !1 ^ before >> 1, (before | 1).trailing_ones()),
    };
    *orientation = ((axis + crossed + 1) % axes) << axes | corner ^ rotate_left(entered, axis + 1);
    turn
}
