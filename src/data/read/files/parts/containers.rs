//! Opens a file within an archive, or a sheet within a workbook, any number of times. The archive or workbook is its
//! *container*.

use std::io::{self, Cursor, Read};
use std::rc::Rc;

use bytes::Bytes;

use crate::data::read::formats::content::{Content, Part, Parts};
use crate::data::read::formats::guards::hold;
use crate::data::read::formats::source::KeptFile;

/// A file, or something within it.
#[derive(Clone)]
pub(super) struct Location {
    file: Rc<KeptFile>,
    /// The index within each container, from the outermost.
    places: Vec<usize>,
}

impl Location {
    pub fn of(file: KeptFile) -> Self {
        Self { file: Rc::new(file), places: Vec::new() }
    }

    pub fn inner(&self, place: usize) -> Self {
        Self { file: self.file.clone(), places: [&self.places[..], &[place]].concat() }
    }

    pub fn depth(&self) -> usize {
        self.places.len()
    }
}

/// The state of one part of an open container.
enum Slot {
    Unopened(Part),
    Taken,
    /// A sheet's kind and text. It is kept because it is in memory anyway, and getting it again would parse the whole
    /// workbook.
    Text(&'static str, Bytes),
}

struct Container {
    location: Location,
    is_workbook: bool,
    slots: Vec<Slot>,
}

impl Container {
    /// Opens the part at `place`. Returns `None` if it was taken before, so that the container must be opened again.
    fn take(&mut self, place: usize) -> io::Result<Option<Content>> {
        let Some(slot) = self.slots.get_mut(place) else { return Ok(None) };
        let (kind, text) = match std::mem::replace(slot, Slot::Taken) {
            Slot::Taken => return Ok(None),
            Slot::Text(kind, text) => (kind, text),
            Slot::Unopened(part) => match (part.open)()? {
                Content::Text(kind, text) if self.is_workbook => (kind, hold(text.reader)?.into()),
                content => return Ok(Some(content)),
            },
        };
        *slot = Slot::Text(kind, text.clone());
        let reader: Box<dyn Read> = Box::new(Cursor::new(text));
        Ok(Some(Content::Text(kind, reader.into())))
    }
}

/// The last container that was opened at each depth. A pass over a container's parts then opens it once.
#[derive(Default)]
pub(super) struct Containers(Vec<Container>);

impl Containers {
    /// Remembers the container at `location`, whose content is `parts`, in place of any at the same depth or deeper.
    pub fn keep(&mut self, location: &Location, parts: Parts) {
        let is_workbook = parts.noun == "sheet";
        let slots = parts.parts.into_iter().map(Slot::Unopened).collect();
        self.0.retain(|container| container.location.depth() < location.depth());
        self.0.push(Container { location: location.clone(), is_workbook, slots });
    }

    fn take(&mut self, outer: &Location, place: usize) -> io::Result<Option<Content>> {
        let is_outer = |container: &&mut Container| {
            Rc::ptr_eq(&container.location.file, &outer.file) && container.location.places == outer.places
        };
        self.0.iter_mut().find(is_outer).map_or(Ok(None), |container| container.take(place))
    }

    pub fn open(&mut self, location: &Location) -> io::Result<Content> {
        let mut outer = location.clone();
        let Some(place) = outer.places.pop() else { return location.file.open() };
        if let Some(content) = self.take(&outer, place)? {
            return Ok(content);
        }
        if let Content::Parts(parts) = self.open(&outer)? {
            self.keep(&outer, parts);
        }
        self.take(&outer, place)?.ok_or_else(|| io::Error::other("it changed while it was read"))
    }
}
