//! A battery's capacity and resistance over its life, from its log alone.

mod result;

pub use result::{Basis, Capacity, CapacityEvidence, EvidenceKind, Health, HealthTrend, Period, Throughput};
