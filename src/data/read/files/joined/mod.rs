//! One log from several parts.
//!
//! Each part is first read on its own for a `survey`, in which their `conventions` are made to agree. They are put
//! in `order` on one clock, and where they `overlap` one is chosen. That `plan` gives the `whole`, whose rows come as a `stream`.

mod conventions;
mod order;
mod overlap;
pub(super) mod plan;
mod signs;
mod stream;
mod summaries;
mod survey;
pub(super) mod whole;
