//! One battery in several files, and several batteries in one.
