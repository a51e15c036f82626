//! What a measurement depends on.

use serde::{Deserialize, Serialize};
use std::fmt;

/// The state of the machine.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Conditions {
    /// The kernel's release.
    pub kernel: String,
    /// Whether it is PREEMPT_RT.
    pub realtime: bool,
    /// The frequency governor of the first CPU, if it has one.
    pub governor: Option<String>,
    /// The load average of the last minute.
    pub load: f64,
    /// Whether the clock counts instructions, as `scripts/vm` says on the kernel's command line.
    pub virtual_time: bool,
}

pub(super) fn read(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().to_owned())
}

impl Conditions {
    /// Those of this moment.
    pub fn now() -> Self {
        let has_word =
            |path, word| read(path).is_some_and(|text| text.split(' ').any(|it| it == word));
        Self {
            kernel: read("/proc/sys/kernel/osrelease").unwrap_or_default(),
            realtime: has_word("/proc/sys/kernel/version", "PREEMPT_RT"),
            governor: read("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor"),
            load: read("/proc/loadavg")
                .and_then(|text| text.split(' ').next()?.parse().ok())
                .unwrap_or(0.0),
            virtual_time: has_word("/proc/cmdline", "taktio_clock=virtual"),
        }
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let realtime = if self.realtime { "PREEMPT_RT" } else { "not PREEMPT_RT" };
        let clock =
            if self.virtual_time { "virtual time, no hardware figure" } else { "real time" };
        let governor = self.governor.as_deref().unwrap_or("none");
        write!(
            f,
            "kernel {}, {realtime}, governor {governor}, load {:.2}, {clock}",
            self.kernel, self.load
        )
    }
}
