//! The files that some paths stand for, in the order of their names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::data::read::formats::archive::is_bystander;

/// A run of digits or of other characters. A number has no leading zeros, so the derived order, by length and then by
/// digits, is numerical.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Run {
    Number { length: usize, digits: Vec<u8> },
    Text(Vec<u8>),
}

/// The key of a natural sort, in which `part2` comes before `part10`.
pub(super) fn natural_key(name: &str) -> impl Ord + use<> {
    let run = |bytes: &[u8]| {
        if !bytes[0].is_ascii_digit() {
            return Run::Text(bytes.to_ascii_lowercase());
        }
        let digits: Vec<u8> = bytes.iter().copied().skip_while(|&digit| digit == b'0').collect();
        Run::Number { length: digits.len(), digits }
    };
    let runs: Vec<Run> = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(run).collect();
    (runs, name.to_owned())
}

/// Lists the paths that are files, and the files in those that are folders, recursively. Each file is listed once.
///
/// Hidden files, read-me files and pictures in a folder are passed over. What cannot be looked into, such as a
/// broken link, is listed, so that its reader reports it.
pub(crate) fn files_in(paths: &[PathBuf]) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let is_wanted = |entry: &walkdir::DirEntry| {
            let name = entry.file_name().to_string_lossy();
            let is_hidden = name.starts_with('.') || name == "__MACOSX";
            entry.depth() == 0 || !(is_hidden || (entry.file_type().is_file() && is_bystander(&name)))
        };
        for entry in WalkDir::new(path).follow_links(true).into_iter().filter_entry(is_wanted) {
            match entry {
                Ok(entry) if entry.file_type().is_dir() => {}
                Ok(entry) => files.push(entry.into_path()),
                Err(error) if error.loop_ancestor().is_some() => {}
                Err(error) => files.extend(error.path().map(Path::to_owned)),
            }
        }
    }
    files.sort_by_cached_key(|path| natural_key(&path.to_string_lossy()));
    let mut seen = BTreeSet::new();
    files.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
    files
}

/// The innermost folder that has all of the files.
pub(super) fn common_folder(files: &[PathBuf]) -> &Path {
    let folders = files.iter().take(1).flat_map(|first| first.ancestors().skip(1));
    folders.into_iter().find(|folder| files.iter().all(|file| file.starts_with(folder))).unwrap_or(Path::new(""))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn names_sort_as_their_numbers_do(stem in r"[a-zé_ ]{0,4}", a: u32, b: u32, width in 0..14usize) {
            prop_assume!(a != b);
            let order = natural_key(&format!("{stem}{a:0width$}.csv")).cmp(&natural_key(&format!("{stem}{b}.csv")));
            prop_assert_eq!(order, a.cmp(&b));
        }
    }
}
