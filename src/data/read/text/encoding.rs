//! Detecting the character encoding of bytes, and decoding them.

use std::io::Read;

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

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

/// UTF-8, or else GB18030 (which includes GBK) if it looks like Chinese, or else Windows-1252.
pub(crate) fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    if std::str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    // Both bytes of a common Chinese character are from 0xA1 up, and those of signs such as ℃ start with 0xA1.
    // Western words have no four such bytes in a row, and do not have them only in pairs, again and again.
    let runs: Vec<&[u8]> = bytes.split(|&byte| byte < 0xa1).filter(|run| !run.is_empty()).collect();
    let looks_chinese = runs.iter().any(|run| run.len() >= 4 || matches!(run, [0xa1, _]))
        || (runs.len() > 2 && runs.iter().all(|run| run.len() == 2));
    if looks_chinese && GB18030.decode_without_bom_handling_and_without_replacement(bytes).is_some() {
        GB18030
    } else {
        WINDOWS_1252
    }
}

/// In the encoding that its own bytes suggest.
pub(crate) fn text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes).map_or_else(|_| text_in(encoding_of(bytes), bytes), str::to_owned)
}

/// For a field of a line whose encoding is known. A short word in GBK may be valid UTF-8 on its own.
pub(crate) fn text_in(encoding: &'static Encoding, bytes: &[u8]) -> String {
    encoding.decode_without_bom_handling(bytes).0.into_owned()
}
