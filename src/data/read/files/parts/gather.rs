//! Finds every table of a log in some files, folders, archives and workbooks, by a depth-first search.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::containers::{Containers, Location};
use super::folder::{common_folder, files_in, natural_key};
use super::headerless::{shape, under_header};
use super::part::{Name, Part, PartList, Skipped};
use crate::data::DataConfig;
use crate::data::read::formats::content::{Content, Parts};
use crate::data::read::formats::source::{Input, KeptFile, Opened, shareable};
use crate::data::read::table::columns::Want;
use crate::data::read::table::header::Table;
use crate::data::read::table::long_form::judge_either;
use crate::data::read::table::open::within;
use crate::data::read::table::title::quoted;
use crate::error::{Error, Result, input, require};

/// What a log is read from.
#[derive(Clone, Copy)]
pub(crate) enum Files<'a> {
    /// One file, pipe or folder.
    One(Input<'a>),
    Several(&'a [PathBuf]),
    /// The parts of one battery, in a source that has several.
    Parts(&'a PartList),
}

impl<'a> From<Input<'a>> for Files<'a> {
    fn from(input: Input<'a>) -> Self {
        Self::One(input)
    }
}

impl<'a> Files<'a> {
    /// The file or the folder, if there is just one.
    pub fn path(self) -> Option<&'a Path> {
        match self {
            Self::One(Input::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// Whether it is one pipe.
    pub fn is_live(self) -> bool {
        matches!(self, Self::One(input) if input.is_live())
    }

    /// Whether any of it can be read only once.
    pub fn has_pipe(self) -> bool {
        self.is_live() || matches!(self, Self::Several(paths) if paths.iter().any(|path| Input::Path(path).is_live()))
    }
}

pub(crate) enum Gathered<'a> {
    /// The only table of a file that has no parts.
    Table(Input<'a>, Box<Table>),
    Parts(PartList),
}

fn log_table(name: &str, content: Content, sheet: Option<&str>, config: &DataConfig, want: Want) -> Result<Table> {
    within(name.to_owned(), content, sheet, &|titles| judge_either(titles, config, want))
}

/// A file or a sheet that is yet to be looked at.
struct Entry {
    location: Location,
    name: Name,
    is_sheet: bool,
    size: u64,
}

/// An entry in which no table was found.
struct WithoutTable {
    location: Location,
    /// The entry's index among the skipped parts.
    skipped_place: usize,
    /// The index that the entry would have among the list's parts.
    place: usize,
}

struct Search {
    config: Rc<DataConfig>,
    want: Want,
    containers: Rc<RefCell<Containers>>,
    list: PartList,
    /// Those of the list's skipped parts that might only lack a header.
    without_table: Vec<WithoutTable>,
    /// Whether a name has matched `--sheet`.
    has_found_sheet: bool,
}

impl Search {
    fn new(config: &DataConfig, want: Want, name: String, short_name: String) -> Self {
        let list = PartList { name, short_name, ..PartList::default() };
        Self {
            config: Rc::new(config.clone()),
            want,
            containers: Rc::default(),
            list,
            without_table: Vec::new(),
            has_found_sheet: false,
        }
    }

    fn visit(&mut self, entry: Entry, sheet: Option<&str>) {
        if let Err(cause) = self.try_visit(&entry, sheet) {
            let skipped_place = self.list.skipped.len();
            let place = self.list.parts.len();
            self.without_table.push(WithoutTable { location: entry.location, skipped_place, place });
            self.list.skipped.push(Skipped { name: entry.name, is_sheet: entry.is_sheet, size: entry.size, cause });
        }
    }

    fn try_visit(&mut self, entry: &Entry, sheet: Option<&str>) -> Result<()> {
        match open(&self.containers, &entry.location, &entry.name.full)? {
            // Nothing suggests that two MATLAB variables are of one battery, so one of them is chosen.
            Content::Parts(parts) if parts.noun != "variable" => self.visit_container(entry, parts, sheet),
            content => {
                let table = log_table(&entry.name.full, content, sheet, &self.config, self.want)?;
                self.has_found_sheet |= table.is_part;
                self.list.parts.push(self.part(entry, sheet));
                Ok(())
            }
        }
    }

    fn part(&self, entry: &Entry, sheet: Option<&str>) -> Part {
        let containers = self.containers.clone();
        let config = self.config.clone();
        let want = self.want;
        let location = entry.location.clone();
        let name = entry.name.full.clone();
        let sheet = sheet.map(str::to_owned);
        let open = move || {
            let mut table = log_table(&name, open(&containers, &location, &name)?, sheet.as_deref(), &config, want)?;
            table.is_part |= location.depth() > 0 || sheet != config.sheet;
            Ok(table)
        };
        let Entry { is_sheet, size, .. } = *entry;
        Part { name: entry.name.clone(), is_sheet, size, config: self.config.clone(), want, open: Rc::new(open) }
    }

    fn visit_container(&mut self, outer: &Entry, parts: Parts, sheet: Option<&str>) -> Result<()> {
        let noun = parts.noun;
        let mut entries = Vec::new();
        for (place, part) in parts.parts.iter().enumerate() {
            let inner = format!("{noun} `{}`", part.name.escape_debug());
            let inside = |outer: &str| if outer.is_empty() { inner.clone() } else { format!("{outer}, {inner}") };
            let name =
                Name { full: inside(&outer.name.full), short: inside(&outer.name.short), base: part.name.clone() };
            let location = outer.location.inner(place);
            entries.push(Entry { location, name, is_sheet: noun == "sheet", size: part.size });
        }
        require!(!entries.is_empty(), "{} has no {noun} that could be a table", outer.name.full);
        self.containers.borrow_mut().keep(&outer.location, parts);
        // An archive's files are sorted by name, while a workbook's sheets keep their order.
        if noun == "file" {
            entries.sort_by_cached_key(|entry| natural_key(&entry.name.base));
        }

        let listed_names = quoted(entries.iter().map(|entry| entry.name.base.as_str()));
        let needs_match = sheet.is_some() && (entries.len() > 1 || noun != "file");
        let parts_before = self.list.parts.len();
        let skipped_before = self.list.skipped.len();
        self.has_found_sheet = false;
        self.visit_all(entries, sheet);
        if needs_match && !self.has_found_sheet {
            self.list.parts.truncate(parts_before);
            self.list.skipped.truncate(skipped_before);
            self.without_table.retain(|entry| entry.skipped_place < skipped_before);
            return Err(input!("{} has no such {noun}; its {noun}s are {listed_names}", outer.name.full));
        }
        Ok(())
    }

    /// Visits the entries. If `sheet` names some of them, only those are visited. Otherwise it is looked for within
    /// each.
    fn visit_all(&mut self, mut entries: Vec<Entry>, mut sheet: Option<&str>) {
        let is_named = |entry: &Entry| sheet.is_some_and(|sheet| entry.name.base.eq_ignore_ascii_case(sheet));
        let mut has_found_sheet = entries.iter().any(is_named);
        if has_found_sheet {
            entries.retain(is_named);
            sheet = None;
        }
        for entry in entries {
            self.visit(entry, sheet);
            has_found_sheet |= self.has_found_sheet;
        }
        self.has_found_sheet = has_found_sheet;
    }

    /// Adds each skipped file whose first row has the shape of the lender's first row, to be read with the lender's
    /// header.
    fn lend_header(&mut self, lender: Part) -> Result<()> {
        let heading = Rc::new(lender.table()?.with_lines(Box::new(std::io::empty()), Vec::new()));
        let lender_shape = shape(lender.table()?);
        for WithoutTable { location, skipped_place, place } in std::mem::take(&mut self.without_table).into_iter().rev()
        {
            let Skipped { name, is_sheet, size, .. } = self.list.skipped[skipped_place].clone();
            let table = {
                let containers = self.containers.clone();
                let heading = heading.clone();
                let lender = lender.clone();
                let name = name.full.clone();
                move || under_header(open(&containers, &location, &name)?, &name, &heading, &lender)
            };
            if table().ok().and_then(shape).is_some_and(|shape| Some(shape) == lender_shape) {
                self.list.skipped.remove(skipped_place);
                self.list.parts.insert(place, Part { name, is_sheet, size, open: Rc::new(table), ..lender.clone() });
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<PartList> {
        let first = self.list.parts.first().ok_or_else(|| self.list.failure())?;
        if !self.without_table.is_empty() {
            self.lend_header(first.clone())?;
        }
        Ok(self.list)
    }
}

fn unreadable(name: &str, error: std::io::Error) -> Error {
    input!("cannot read {name}: {error}")
}

fn open(containers: &RefCell<Containers>, location: &Location, name: &str) -> Result<Content> {
    containers.borrow_mut().open(location).map_err(|error| unreadable(name, error))
}

fn parts_of_file(input: Input, file: KeptFile, config: &DataConfig, want: Want) -> Result<PartList> {
    // All parts share this file, so their short names are without it.
    let name = Name { full: input.name(), short: String::new(), base: input.short_name() };
    let mut search = Search::new(config, want, input.name(), input.short_name());
    search.visit(Entry { location: Location::of(file), name, is_sheet: false, size: 0 }, config.sheet.as_deref());
    search.finish()
}

fn parts_of_paths(paths: &[PathBuf], config: &DataConfig, want: Want) -> Result<PartList> {
    let first = paths.iter().min_by_key(|path| natural_key(&path.to_string_lossy()));
    let first = Input::Path(first.ok_or_else(|| input!("the list of a log's files is empty"))?);
    for path in paths.iter().filter(|path| !Input::Path(path).is_live()) {
        path.metadata().map_err(|error| unreadable(&path.display().to_string(), error))?;
    }
    let name_suffix = if paths.len() > 1 { format!(" and {} more", paths.len() - 1) } else { String::new() };
    let mut search = Search::new(config, want, first.name() + &name_suffix, first.short_name() + &name_suffix);

    let mut files = files_in(paths);
    files.retain(|file| !file.canonicalize().is_ok_and(|file| config.known_files.contains(&file)));
    let folder = common_folder(&files);
    let mut entries = Vec::new();
    for path in &files {
        let input = Input::Path(path);
        let short = shareable(path.strip_prefix(folder).unwrap_or(path));
        let name = Name { full: input.name(), base: short.clone(), short };
        // Nobody may ever write to a pipe that merely lies in a folder.
        if input.is_live() && !paths.contains(path) {
            let cause = input!("{}: it is no regular file", name.full);
            search.list.skipped.push(Skipped { name, is_sheet: false, size: 0, cause });
            continue;
        }
        let file = input.keep().map_err(|error| unreadable(&name.full, error))?;
        entries.push(Entry { size: file.size(), location: Location::of(file), name, is_sheet: false });
    }
    search.visit_all(entries, config.sheet.as_deref());
    search.finish()
}

/// Finds the parts, and fails if there is none. A pipe is read to its end.
pub(crate) fn gather_parts(files: Files, config: &DataConfig, want: Want) -> Result<PartList> {
    match files {
        Files::One(Input::Path(folder)) if folder.is_dir() => parts_of_paths(&[folder.to_owned()], config, want),
        Files::One(input) => {
            let file = input.keep().map_err(|error| unreadable(&input.name(), error))?;
            parts_of_file(input, file, config, want)
        }
        Files::Several(paths) => parts_of_paths(paths, config, want),
        Files::Parts(list) => Ok(list.clone()),
    }
}

/// Like [`gather_parts`], but a single file or pipe without parts is opened only once, and its table is returned.
pub(crate) fn gather<'a>(files: Files<'a>, config: &DataConfig, want: Want) -> Result<Gathered<'a>> {
    let input = match files {
        Files::One(input) if !files.path().is_some_and(Path::is_dir) => input,
        _ => return gather_parts(files, config, want).map(Gathered::Parts),
    };
    match input.open_unless_zip().map_err(|error| unreadable(&input.name(), error))? {
        Opened::Zip(file) => parts_of_file(input, file, config, want).map(Gathered::Parts),
        Opened::Content(content) => {
            let table = log_table(&input.name(), content, config.sheet.as_deref(), config, want)?;
            Ok(Gathered::Table(input, Box::new(table)))
        }
    }
}
