//! The files of a zip archive, each unpacked as it is read.

use std::io::{self, Read, Seek, SeekFrom};
use std::rc::Rc;

use zip::{CompressionMethod, ZipArchive};

use super::content::{Content, Part, Parts};
use super::guards::{expand, guarded};

pub(super) trait Seekable: Read + Seek {}
impl<T: Read + Seek> Seekable for T {}

/// Opens the archive anew, so that each of its files has a position of its own.
pub(super) type Reopen = Rc<dyn Fn() -> io::Result<Box<dyn Seekable>>>;

/// Whether it is an xlsx workbook. A damaged one still starts with the names of its first files.
pub(super) fn is_workbook(reopen: &Reopen) -> io::Result<bool> {
    let mut start = Vec::new();
    reopen()?.take(4096).read_to_end(&mut start)?;
    Ok(match guarded("zip", || ZipArchive::new(reopen()?)) {
        Ok(archive) => archive.index_for_name("[Content_Types].xml").is_some(),
        Err(_) => ["[Content_Types].xml", "xl/", "_rels/"]
            .iter()
            .any(|name| memchr::memmem::find(&start, name.as_bytes()).is_some()),
    })
}

/// What comes with a log, and is none.
fn is_bystander(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    name.is_empty()
        || path.starts_with("__MACOSX/")
        || [".", "readme", "license", "licence"].iter().any(|start| name.starts_with(start))
        || [".md", ".pdf", ".png", ".jpg", ".html", ".docx"].iter().any(|end| name.ends_with(end))
}

/// Fails at the end of a file whose checksum is not the archive's.
struct Checked<R> {
    inner: flate2::CrcReader<R>,
    expected: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.inner.read(buffer)? {
            0 if !buffer.is_empty() && self.inner.crc().sum() != self.expected => {
                Err(io::Error::other("its checksum is wrong"))
            }
            length => Ok(length),
        }
    }
}

/// `recognise` tells what kind of file each is.
pub(super) fn files(reopen: Reopen, recognise: fn(Box<dyn Read>) -> io::Result<Content>) -> io::Result<Parts> {
    let (mut archive, mut parts) = (guarded("zip", || ZipArchive::new(reopen()?))?, Vec::new());
    for index in 0..archive.len() {
        let file = guarded("zip", || archive.by_index_raw(index))?;
        let name = String::from_utf8_lossy(file.name_raw()).into_owned();
        if is_bystander(&name) {
            continue;
        }
        let (start, length, expected) = (file.data_start().unwrap_or(0), file.compressed_size(), file.crc32());
        let (method, is_encrypted, reopen) = (file.compression(), file.encrypted(), reopen.clone());
        let open = move || {
            if is_encrypted || ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method) {
                return Err(io::Error::other(
                    "it is encrypted, or compressed in a way that ecmfit does not read; unpack it first",
                ));
            }
            let mut packed = reopen()?;
            packed.seek(SeekFrom::Start(start))?;
            recognise(Box::new(expand("zip", Box::new(packed.take(length)), move |packed| {
                let unpacked: Box<dyn Read> = if method == CompressionMethod::STORE {
                    packed
                } else {
                    Box::new(flate2::read::DeflateDecoder::new(packed))
                };
                Checked { inner: flate2::CrcReader::new(unpacked), expected }
            })))
        };
        parts.push(Part { name, size: file.size(), open: Box::new(open) });
    }
    Ok(Parts { noun: "file", parts })
}
