//! Particles placed at random in a cube with reflecting walls, one to each unit of volume.

use crate::data::random::{hash, unit};

#[derive(Clone, Copy, Debug)]
pub struct Cloud {
    pub len: usize,
    pub side: f64,
    seed: u64,
}

impl Cloud {
    pub fn new(len: usize, seed: u64) -> Self {
        Self { len, side: (len as f64).cbrt(), seed }
    }

    /// Where a particle starts.
    #[inline]
    pub fn position(&self, id: usize) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.side * self.draw(id, axis))
    }

    /// Its first velocity, within ±0.5 along each axis.
    #[inline]
    pub fn velocity(&self, id: usize) -> [f64; 3] {
        [3, 4, 5].map(|axis| self.draw(id, axis) - 0.5)
    }

    /// A leapfrog step for one particle. Past a wall, it turns back.
    #[inline]
    pub fn advance(
        &self,
        position: &mut [f64; 3],
        velocity: &mut [f64; 3],
        acceleration: [f64; 3],
        dt: f64,
    ) {
        for axis in 0..3 {
            let (at, speed) = (position[axis], velocity[axis] + dt * acceleration[axis]);
            let is_leaving = (at < 0.0 && speed < 0.0) || (at > self.side && speed > 0.0);
            velocity[axis] = if is_leaving { -speed } else { speed };
            position[axis] += dt * velocity[axis];
        }
    }

    #[inline]
    fn draw(&self, id: usize, number: u64) -> f64 {
        unit(hash(self.seed, 6 * id as u64 + number))
    }
}
