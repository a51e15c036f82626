//! Measuring and presenting timing, for `taktio-jitter` and the benchmarks.

pub mod conditions;
pub mod cyclictest;
mod passive;
pub mod plot;
mod series;

pub use passive::{Listener, Periods};
pub use series::Series;
