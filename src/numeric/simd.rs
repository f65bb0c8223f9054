//! Building blocks of the SIMD kernels, which are dispatched at run time to the processor's widest instruction set.

use std::ops::{Deref, DerefMut};

use pulp::Simd;

/// The number of `f64` lanes in the widest vector. Rows are padded to a multiple of it.
pub const PAD: usize = 8;

pub fn padded(length: usize) -> usize {
    length.next_multiple_of(PAD)
}

pub const fn lanes<S: Simd>() -> usize {
    size_of::<S::f64s>() / size_of::<f64>()
}

/// Defines a function that takes an `Arch` first, from a body that is generic over `S: Simd`.
macro_rules! kernel {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($simd:ident, $($argument:ident: $type:ty),* $(,)?) $body:block) => {
        $(#[$doc])*
        $visibility fn $name<'a>(arch: pulp::Arch, $($argument: $type),*) {
            struct Call<'a> {
                $($argument: $type),*
            }
            impl pulp::WithSimd for Call<'_> {
                type Output = ();
                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $simd: S) {
                    let Self { $($argument),* } = self;
                    $body
                }
            }
            arch.dispatch(Call { $($argument),* })
        }
    };
}
pub(crate) use kernel;

/// A slice of numbers that starts on a cache line. A vector load across two lines costs as much as two loads.
#[derive(Default)]
pub struct Buffer {
    storage: Vec<f64>,
    start: usize,
}

impl Buffer {
    pub fn zeros(length: usize) -> Self {
        Self::aligned(vec![0.0; length + PAD - 1], length)
    }

    /// Gives the buffer a new length and arbitrary contents. It allocates only if its memory does not suffice.
    pub fn reuse(&mut self, length: usize) {
        if self.storage.capacity() < length + PAD - 1 {
            *self = Self::zeros(length);
            return;
        }
        let mut storage = std::mem::take(&mut self.storage);
        storage.resize(length + PAD - 1, 0.0);
        *self = Self::aligned(storage, length);
    }

    fn aligned(mut storage: Vec<f64>, length: usize) -> Self {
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

/// A view of a row-major matrix, in which each row runs from the column `first` to its end.
pub struct Rows<'a> {
    values: &'a mut [f64],
    width: usize,
    first: usize,
}

impl<'a> Rows<'a> {
    pub fn new(values: &'a mut [f64], width: usize) -> Self {
        Self { values, width, first: 0 }
    }

    /// The same rows, without their first columns.
    pub fn skip(&mut self, columns: usize) -> Rows<'_> {
        Rows { values: self.values, width: self.width, first: self.first + columns }
    }

    #[inline(always)]
    pub fn each(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let first = self.first;
        self.values.chunks_exact_mut(self.width).map(move |row| &mut row[first..])
    }

    /// Writes one value to the start of each row.
    pub fn set_column(&mut self, values: impl IntoIterator<Item = f64>) {
        for (row, value) in self.each().zip(values) {
            row[0] = value;
        }
    }
}

/// Writes vectors to the start of a row, which may end within the last of them.
#[inline(always)]
pub fn store<S: Simd, const N: usize>(simd: S, row: &mut [f64], vectors: [S::f64s; N]) {
    let (whole, rest) = S::as_mut_simd_f64s(row);
    // Every index is known at compile time, so the vectors stay in registers.
    for (k, vector) in vectors.into_iter().enumerate() {
        match whole.get_mut(k) {
            Some(room) => *room = vector,
            None => simd.partial_store_f64s(rest, vector),
        }
    }
}
