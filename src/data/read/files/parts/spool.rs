//! A spool: many streams of bytes that are written in turns and then read one by one. A temporary file bounds the
//! memory.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::rc::Rc;

/// When more bytes than this are in memory, they are moved to the temporary file. With 10,000 streams, each piece is
/// still a few kilobytes.
const MAX_HELD_BYTES: usize = 32 << 20;

#[derive(Default)]
struct Stream {
    /// The ranges of the temporary file that hold the stream's earlier bytes.
    pieces: Vec<Range<u64>>,
    /// The stream's later bytes, which are still in memory.
    held: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Spool {
    streams: Vec<Stream>,
    held_bytes: usize,
    file: Option<File>,
}

impl Spool {
    /// Adds an empty stream, and returns its index.
    pub fn add_stream(&mut self) -> usize {
        self.streams.push(Stream::default());
        self.streams.len() - 1
    }

    pub fn write(&mut self, stream: usize, bytes: &[u8]) -> io::Result<()> {
        self.streams[stream].held.extend_from_slice(bytes);
        self.held_bytes += bytes.len();
        if self.held_bytes > MAX_HELD_BYTES { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        let file = self.file.insert(file);
        let mut end = file.seek(SeekFrom::End(0))?;
        for stream in self.streams.iter_mut().filter(|stream| !stream.held.is_empty()) {
            let held = std::mem::take(&mut stream.held);
            file.write_all(&held)?;
            stream.pieces.push(end..end + held.len() as u64);
            end += held.len() as u64;
        }
        self.held_bytes = 0;
        Ok(())
    }
}

/// Reads one stream, once all have been written.
pub(super) struct Reader {
    spool: Rc<RefCell<Spool>>,
    stream: usize,
    pieces: VecDeque<Range<u64>>,
    held_bytes_read: usize,
}

impl Reader {
    pub fn new(spool: &Rc<RefCell<Spool>>, stream: usize) -> Self {
        let pieces = spool.borrow().streams[stream].pieces.clone().into();
        Self { spool: spool.clone(), stream, pieces, held_bytes_read: 0 }
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let spool = self.spool.borrow();
        let Some((piece, mut file)) = self.pieces.front_mut().zip(spool.file.as_ref()) else {
            let length = (&spool.streams[self.stream].held[self.held_bytes_read..]).read(buffer)?;
            self.held_bytes_read += length;
            return Ok(length);
        };
        file.seek(SeekFrom::Start(piece.start))?;
        let length = file.take(piece.end - piece.start).read(buffer)?;
        piece.start += length as u64;
        if piece.is_empty() {
            self.pieces.pop_front();
        }
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn each_stream_reads_as_it_was_written(writes in prop::collection::vec((0..3usize, any::<Vec<u8>>(), any::<bool>()), 0..20)) {
            let mut spool = Spool::default();
            let streams = [(); 3].map(|()| spool.add_stream());
            let mut expected = vec![Vec::<u8>::new(); 3];
            for (stream, bytes, spills) in writes {
                spool.write(stream, &bytes).unwrap();
                expected[stream].extend(bytes);
                if spills {
                    spool.spill().unwrap();
                }
            }
            let spool = Rc::new(RefCell::new(spool));
            for stream in streams {
                let mut bytes = Vec::new();
                Reader::new(&spool, stream).read_to_end(&mut bytes).unwrap();
                prop_assert_eq!(&bytes, &expected[stream]);
            }
        }
    }
}
