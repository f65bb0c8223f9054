//! Looking ahead in a stream that cannot seek.

use std::io::{self, Cursor, Read};

/// A reader that buffers all that it reads, so that it can be rewound.
pub(super) struct Replay {
    inner: Box<dyn Read>,
    kept: Vec<u8>,
    position: usize,
}

impl Replay {
    pub fn new(inner: Box<dyn Read>) -> Self {
        Self { inner, kept: Vec::new(), position: 0 }
    }

    /// Goes back to the first byte.
    pub fn rewound(&mut self) -> &mut Self {
        self.position = 0;
        self
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// The whole stream from its first byte, with no further buffering.
    pub fn into_reader(self) -> Box<dyn Read> {
        Box::new(Cursor::new(self.kept).chain(self.inner))
    }
}

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = if self.position < self.kept.len() {
            (&self.kept[self.position..]).read(buffer)?
        } else {
            let length = self.inner.read(buffer)?;
            self.kept.extend(&buffer[..length]);
            length
        };
        self.position += length;
        Ok(length)
    }
}
