//! Clocks that restart, and dates in several columns.
