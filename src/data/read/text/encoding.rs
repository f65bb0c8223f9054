//! Bytes as text, whatever their encoding.

use std::io::Read;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// UTF-16 becomes UTF-8, and a byte-order mark goes. Other bytes pass: numbers are ASCII in every
/// code page, and [`text`] decodes the rest where it is needed.
pub(crate) fn decoded(magic: &[u8], reader: Box<dyn Read>) -> Box<dyn Read> {
    let zeros_from = |first: usize| magic.len() == 8 && (0..8).all(|k| (magic[k] == 0) == (k % 2 == first));
    let unmarked = if zeros_from(1) { Some(UTF_16LE) } else { zeros_from(0).then_some(UTF_16BE) };
    if unmarked.is_none() && Encoding::for_bom(magic).is_none() {
        return reader;
    }
    Box::new(
        encoding_rs_io::DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(reader),
    )
}

/// UTF-8, or else Windows-1252.
pub(crate) fn text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(), str::to_owned)
}
