//! Tests through the public interface and the command line, in one binary.

mod ageing;
mod bad_input;
mod calibration;
mod calibration_faults;
mod circuits;
mod cycling;
mod docs;
mod elements;
mod false_readings;
mod field;
mod knee;
mod logger_changes;
mod loggers;
mod models;
mod outputs;
mod own_model;
mod packs;
mod paper;
mod reading;
mod real_cells;
mod released;
mod solvers;
mod study;
mod support;
mod track;
mod typed;
