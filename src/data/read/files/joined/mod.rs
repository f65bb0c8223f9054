//! Joins several parts (files or sheets) into one log.
//!
//! 1. `survey` reads each part once and summarises it. `conventions` makes the parts agree on date order and units.
//! 2. `plan` leaves out the parts that cannot be used, such as `summaries` of the log.
//! 3. `order` gives each part an offset onto the joined log's clock, and `signs` settles the sign of its current.
//! 4. `overlap` chooses the part that supplies each interval of time.
//! 5. `stream` reads the parts again as one sequence of batches, and `whole` adds the averaging and the warnings.

mod conventions;
mod order;
mod overlap;
pub(super) mod plan;
mod signs;
mod stream;
mod summaries;
mod survey;
pub(super) mod whole;
