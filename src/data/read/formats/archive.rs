//! The files of a zip archive, each unpacked as it is read.

use std::io::{self, Read, Seek, SeekFrom};
use std::rc::Rc;

use zip::{CompressionMethod, ZipArchive};

use super::content::{Content, Part, Parts};
use super::guards::{Expansion, guarded};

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
pub(crate) fn is_bystander(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    ["", "thumbs.db", "desktop.ini"].contains(&name.as_str())
        || path.starts_with("__MACOSX/")
        || [".", "~$", "readme", "license", "licence"].iter().any(|start| name.starts_with(start))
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

/// Where a file's bytes are in the archive, and how they are packed.
struct Member {
    start: u64,
    packed_size: u64,
    size: u64,
    checksum: u32,
    method: CompressionMethod,
    is_encrypted: bool,
}

impl Member {
    fn find(archive: &mut ZipArchive<Box<dyn Seekable>>, index: usize) -> io::Result<Self> {
        let file = guarded("zip", || archive.by_index_raw(index))?;
        Ok(Self {
            start: file.data_start().unwrap_or(0),
            packed_size: file.compressed_size(),
            size: file.size(),
            checksum: file.crc32(),
            method: file.compression(),
            is_encrypted: file.encrypted(),
        })
    }

    fn unpack(&self, reopen: &Reopen, expansion: &Expansion) -> io::Result<Box<dyn Read>> {
        if self.is_encrypted {
            return Err(io::Error::other("it is encrypted; unpack it first"));
        }
        let mut archive = reopen()?;
        archive.seek(SeekFrom::Start(self.start))?;
        let packed = expansion.input(Box::new(archive.take(self.packed_size)));
        let unpacked: Box<dyn Read> = match self.method {
            CompressionMethod::STORE => packed,
            CompressionMethod::DEFLATE => Box::new(flate2::read::DeflateDecoder::new(packed)),
            _ => return Err(io::Error::other("it is compressed in a way that ecmfit does not read; unpack it first")),
        };
        Ok(expansion.output("zip", Checked { inner: flate2::CrcReader::new(unpacked), expected: self.checksum }))
    }
}

/// Tells what kind of file an unpacked member is.
type Recognise = fn(Box<dyn Read>, &Expansion) -> io::Result<Content>;

/// A file that cannot be read is a part too, which gives the cause when it is opened or read.
pub(super) fn files(reopen: Reopen, recognise: Recognise) -> io::Result<Parts> {
    let mut archive = guarded("zip", || ZipArchive::new(reopen()?))?;
    let expansion = Expansion::default();
    let mut parts = Vec::new();
    for index in 0..archive.len() {
        let name = match archive.name_for_index(index) {
            Some(Ok(name)) => name.into_owned(),
            _ => format!("number {}", index + 1),
        };
        if is_bystander(&name) {
            continue;
        }
        let member = Member::find(&mut archive, index);
        let size = member.as_ref().map_or(0, |member| member.size);
        let reopen = reopen.clone();
        let expansion = expansion.clone();
        let open = move || recognise(member?.unpack(&reopen, &expansion)?, &expansion);
        parts.push(Part { name, size, open: Box::new(open) });
    }
    Ok(Parts { noun: "file", parts })
}
