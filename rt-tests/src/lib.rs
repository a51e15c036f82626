//! Equipment for tests that need a network, several processes or the module.

pub mod allocations;
mod big_plant;
pub mod jitter;
mod lab;
mod process;
mod racks;
mod sniffer;
mod system_calls;
pub mod thesis;

pub use big_plant::big_plant;
pub use lab::{FAR, Lab, NEAR};
pub use process::{Process, sh};
pub use racks::Bridge;
pub use sniffer::{Packet, Sniffer};
pub use system_calls::SystemCalls;

use std::io::Write;
use std::time::{Duration, Instant};

/// Only ends a test that would otherwise hang; nothing is measured with it.
const GIVE_UP: Duration = Duration::from_secs(60);

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < GIVE_UP, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The value of an environment variable that a test needs. If it is unset, says that the test
/// is skipped.
pub fn needs(variable: &str) -> Option<std::path::PathBuf> {
    let value = std::env::var_os(variable).filter(|value| !value.is_empty());
    if value.is_none() {
        skip(&format!("{variable} is not set"));
    }
    value.map(Into::into)
}

/// Says that the present test is skipped, and why.
pub fn skip(reason: &str) {
    // Written directly, because the harness hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {reason}");
}
