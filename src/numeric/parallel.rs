//! Work on several threads, with results that do not depend on their number.

/// Maps items in parallel, and keeps their order. A single item stays on this thread, since its work may take less time
/// than starting other threads.
pub(crate) fn parallel_map<T: Send, U: Send>(items: Vec<T>, work: impl Fn(T) -> U + Send + Sync) -> Vec<U> {
    use rayon::prelude::*;
    if items.len() < 2 { items.into_iter().map(work).collect() } else { items.into_par_iter().map(work).collect() }
}
