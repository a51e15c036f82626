//! The engine's watchdog for one task.

use crate::abi::{Intent, TaskConfig, TaskState};

/// Decides, cycle by cycle, whether a task's outputs may reach the bus.
#[derive(Debug, Clone, Copy)]
pub struct Watchdog {
    timeout: u64,
    hold: u64,
    state: TaskState,
    expires: u64,
}

impl Watchdog {
    /// A watchdog for a task that has not published yet.
    pub fn new(config: &TaskConfig) -> Self {
        Self {
            timeout: config.watchdog_ns,
            hold: config.hold_ns,
            state: TaskState::Idle,
            expires: 0,
        }
    }

    /// The present verdict.
    pub fn state(&self) -> TaskState {
        self.state
    }

    /// Takes in one cycle. `published` is the task's intent if it has published since the last.
    pub fn check(&mut self, now: u64, published: Option<Intent>) {
        let (state, allowance) = match (self.state, published) {
            (TaskState::Faulted, _) | (TaskState::Idle, None | Some(Intent::HandOver)) => return,
            (_, Some(Intent::Run)) => (TaskState::Running, self.timeout),
            (_, Some(Intent::Release)) => (TaskState::Idle, 0),
            (_, Some(Intent::Fault)) => (TaskState::Faulted, 0),
            (TaskState::Running, Some(Intent::HandOver)) => (TaskState::Holding, self.hold),
            // Handing over again does not extend the hold.
            _ if now < self.expires => return,
            _ => (TaskState::Faulted, 0),
        };
        self.state = state;
        self.expires = now.saturating_add(allowance);
    }

    /// Latches a fault that was found elsewhere.
    pub fn trip(&mut self) {
        self.state = TaskState::Faulted;
    }

    /// Clears a latched fault. Outputs stay safe until the task publishes again.
    pub fn acknowledge(&mut self) {
        if self.state == TaskState::Faulted {
            self.state = TaskState::Idle;
        }
    }
}
