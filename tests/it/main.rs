//! Tests through the public interface and the command line, in one binary.

mod bad_input;
mod circuits;
mod field;
mod models;
mod paper;
mod reading;
mod real_cells;
mod solvers;
mod study;
mod support;
mod track;
