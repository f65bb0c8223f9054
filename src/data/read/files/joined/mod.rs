//! One log from several parts.
//!
//! Each part is first read on its own for a `survey`, in which their `conventions` are made to agree. They are put
//! in `order` on one clock, and where they `overlap` one is chosen. That `plan` is then read as a `stream`.

mod conventions;
mod order;
mod overlap;
pub(super) mod plan;
mod signs;
pub(super) mod stream;
mod summaries;
mod survey;
