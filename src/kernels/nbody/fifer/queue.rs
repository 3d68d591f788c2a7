//! A bounded queue. The model spends much of its time here, so it is a bare ring.

pub struct Queue<T> {
    items: Box<[T]>,
    taken: usize,
    given: usize,
    capacity: usize,
}

impl<T: Copy + Default> Queue<T> {
    /// No queue can hold more than the `pool`, whatever its `capacity`.
    pub fn new(capacity: usize, pool: usize) -> Self {
        let items = vec![T::default(); capacity.min(pool).next_power_of_two()].into();
        Self { items, taken: 0, given: 0, capacity }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.taken - self.given
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.taken == self.given
    }

    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.len() < self.capacity
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        assert!(self.has_room(), "a stage waits for room");
        self.items[self.taken & (self.items.len() - 1)] = item;
        self.taken += 1;
    }

    #[inline(always)]
    pub fn pop_if(&mut self, is_ready: impl Fn(T) -> bool) -> Option<T> {
        let item = self.items[self.given & (self.items.len() - 1)];
        (!self.is_empty() && is_ready(item)).then(|| self.given += 1).map(|()| item)
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.pop_if(|_| true)
    }
}
