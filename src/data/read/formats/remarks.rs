//! The notes that arise while a format is converted to text, such as records that were skipped.

use std::cell::RefCell;
use std::rc::Rc;

use crate::error::{Code, Warning};

/// One kind of thing that was left out, and how often.
struct Omission {
    code: Code,
    what: &'static str,
    count: usize,
    first: String,
}

/// A handle that the format keeps too, so that it can add to it while its text is read.
#[derive(Clone, Default)]
pub(crate) struct Remarks {
    omissions: Rc<RefCell<Vec<Omission>>>,
    /// Why the table may have no time, and how to give it one.
    pub if_no_time: Option<String>,
}

impl Remarks {
    /// `what` says what was found and done, and `example` where.
    pub(super) fn note(&self, code: Code, what: &'static str, example: impl FnOnce() -> String) {
        let mut omissions = self.omissions.borrow_mut();
        match omissions.iter_mut().find(|omission| omission.what == what) {
            Some(omission) => omission.count += 1,
            None => omissions.push(Omission { code, what, count: 1, first: example() }),
        }
    }

    /// Of the text that has been read so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let warning = |Omission { code, what, count, first }: &Omission| {
            Warning::new(*code, format!("{what}: {count} (first: {first})"))
        };
        self.omissions.borrow().iter().map(warning).collect()
    }
}
