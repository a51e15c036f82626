//! Measuring and presenting timing, for `taktio-jitter` and the benchmarks.

pub mod conditions;
pub mod cyclictest;
mod listener;
mod passive;
pub mod plot;
mod series;

pub use listener::Listener;
pub use passive::Periods;
pub use series::Series;
