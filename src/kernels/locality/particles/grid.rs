//! The numbering of the cells: in rows along x, which lie side by side along y and z.

/// Cells are this much shorter along x, so that a search can trim each row to its sphere.
const ROW_DIVISIONS: usize = 4;
/// Cells are reckoned with a radius this much larger, which covers rounding.
const MARGIN: f32 = 1.002;
/// The rows that a sphere can meet.
pub const ROWS: usize = 9;

/// The cells at the walls also hold what lies beyond.
#[derive(Clone, Copy)]
pub struct Grid {
    /// Along y, and along z.
    rows: u32,
    width: f32,
    rows_per_length: f32,
    reach: f32,
}

impl Grid {
    pub fn new(side: f32, radius: f32) -> Self {
        let reach = MARGIN * radius;
        let rows = ((side / reach) as u32).max(1);
        Self { rows, width: side / rows as f32, rows_per_length: rows as f32 / side, reach }
    }

    pub fn cells(&self) -> usize {
        ROW_DIVISIONS * (self.rows as usize).pow(3)
    }

    #[inline(always)]
    pub fn cell(&self, [x, y, z]: [f32; 3]) -> u32 {
        self.first_cell(self.row(y), self.row(z)) + self.column(x)
    }

    /// The first cell, and the one after the last, that the sphere about a point may meet in each
    /// row; both zero where it meets none. It has no branches, so all rows fit in one vector.
    #[inline(always)]
    pub fn spans(&self, [x, y, z]: [f32; 3]) -> [[u32; 16]; 2] {
        const ALONG_Y: [i32; 16] = [-1, 0, 1, -1, 0, 1, -1, 0, 1, 0, 0, 0, 0, 0, 0, 0];
        const ALONG_Z: [i32; 16] = [-1, -1, -1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0];
        let beside = |at: f32, step: i32| {
            let row = self.row(at);
            let face = (row as i32 + i32::from(step > 0)) as f32 * self.width;
            (row.wrapping_add_signed(step), (face - at) * step as f32)
        };
        let [mut starts, mut ends] = [[0; 16]; 2];
        for lane in 0..16 {
            let ((row, dy), (layer, dz)) = (beside(y, ALONG_Y[lane]), beside(z, ALONG_Z[lane]));
            let squared = self.reach * self.reach - dy * dy - dz * dz;
            let is_met = u32::from((row < self.rows) & (layer < self.rows) & (squared > 0.0));
            let (first, half) = (self.first_cell(row, layer), squared.abs().sqrt());
            starts[lane] = first.wrapping_add(self.column(x - half)) * is_met;
            ends[lane] = first.wrapping_add(self.column(x + half) + 1) * is_met;
        }
        [starts, ends]
    }

    #[inline(always)]
    fn row(&self, at: f32) -> u32 {
        whole_part(at * self.rows_per_length, self.rows)
    }

    #[inline(always)]
    fn column(&self, x: f32) -> u32 {
        whole_part(
            x * (ROW_DIVISIONS as f32 * self.rows_per_length),
            ROW_DIVISIONS as u32 * self.rows,
        )
    }

    #[inline(always)]
    fn first_cell(&self, row: u32, layer: u32) -> u32 {
        layer
            .wrapping_mul(self.rows)
            .wrapping_add(row)
            .wrapping_mul(ROW_DIVISIONS as u32 * self.rows)
    }
}

/// Within `0..count`; a whole number may go to the one below. Unlike `as`, this vectorises: adding
/// 1.5·2²³ leaves the nearest whole number in the low bits.
#[inline(always)]
fn whole_part(value: f32, count: u32) -> u32 {
    const SHIFT: f32 = 12_582_912.0;
    let nearest = ((value - 0.5) + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as i32;
    nearest.min(count as i32 - 1).max(0) as u32
}
