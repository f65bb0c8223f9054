//! The units of durations in a Parquet file. Parquet has no such type, so Arrow writes them as plain
//! integers, and its own schema beside them. That is a FlatBuffers message, of which little is needed.

use base64::Engine;

/// The tag of `Duration` in Arrow's union of types.
const DURATION: u8 = 18;
/// Arrow's `TimeUnit`, in order. Its default is the second of them.
const UNITS: [&str; 4] = ["s", "ms", "us", "ns"];

/// A place in a message.
#[derive(Clone, Copy)]
struct Place<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Place<'a> {
    fn read<const N: usize>(self) -> Option<[u8; N]> {
        self.bytes.get(self.at..)?.first_chunk().copied()
    }

    fn moved(self, by: isize) -> Option<Self> {
        Some(Self { at: self.at.checked_add_signed(by)?, ..self })
    }

    fn length(self) -> Option<usize> {
        Some(u32::from_le_bytes(self.read()?) as usize)
    }

    /// What the offset here points to.
    fn follow(self) -> Option<Self> {
        self.moved(self.length()? as isize)
    }

    /// A field of the table here. `None` if it has its default.
    fn field(self, number: isize) -> Option<Self> {
        let layout = self.moved(-(i32::from_le_bytes(self.read()?) as isize))?;
        let size = u16::from_le_bytes(layout.read()?) as isize;
        let slot = 4 + 2 * number;
        let offset = u16::from_le_bytes(layout.moved(slot).filter(|_| slot < size)?.read()?);
        self.moved(offset as isize).filter(|_| offset > 0)
    }

    fn text(self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes.get(self.at + 4..)?.get(..self.length()?)?).ok()
    }
}

fn duration(field: Place) -> Option<(String, &'static str)> {
    let name = field.field(0)?.follow()?.text()?;
    let kind = field.field(2)?.read::<1>()?[0];
    let unit = field.field(3)?.follow()?.field(0).and_then(Place::read).map_or(1, u16::from_le_bytes);
    (kind == DURATION).then_some((name.to_owned(), *UNITS.get(usize::from(unit))?))
}

/// The name and the unit of each duration in the metadata `ARROW:schema`.
pub(super) fn durations(encoded: &str) -> Option<Vec<(String, &'static str)>> {
    let bytes = base64::engine::general_purpose::STANDARD.decode(encoded).ok()?;
    // Before the message comes its length and, since Arrow 0.15, a marker.
    let message = Place { bytes: &bytes, at: if bytes.starts_with(&[0xff; 4]) { 8 } else { 4 } }.follow()?;
    let fields = message.field(2)?.follow()?.field(1)?.follow()?;
    let each = (1..=fields.length()?).map_while(|k| fields.moved(4 * k as isize)?.follow());
    Some(each.filter_map(duration).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn small_offsets_lead_to_no_duration_but_a_tagged_one(bytes in prop::collection::vec(prop_oneof![3 => Just(0u8), 1 => 0..16u8], 0..200)) {
            let found = durations(&base64::engine::general_purpose::STANDARD.encode(bytes));
            prop_assert!(found.is_none_or(|found| found.is_empty()));
        }
    }
}
