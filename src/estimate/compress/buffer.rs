//! Numbers that start on a cache line. A vector load across two lines costs two.

use std::ops::{Deref, DerefMut};

use super::kernels::PAD;

pub struct Buffer {
    storage: Vec<f64>,
    start: usize,
}

impl Buffer {
    pub fn zeros(length: usize) -> Self {
        let mut storage = vec![0.0; length + PAD - 1];
        let start = storage.as_ptr().align_offset(PAD * size_of::<f64>()).min(PAD - 1);
        storage.truncate(start + length);
        Self { storage, start }
    }
}

impl Deref for Buffer {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }
}
