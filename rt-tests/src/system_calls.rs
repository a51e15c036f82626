//! Counts a thread's system calls with the guest's tracer.

use crate::sh;

const TRACING: &str = "/sys/kernel/tracing";

/// Traces the calls of one thread until it is dropped.
pub struct SystemCalls(());

impl SystemCalls {
    /// Traces the calling thread.
    pub fn of_this_thread() -> Self {
        Self::of(nix::unistd::gettid())
    }

    /// Traces the thread with this id.
    pub fn of(thread: impl std::fmt::Display) -> Self {
        sh(&format!(
            "cd {TRACING}; echo > trace; echo {thread} > set_event_pid; echo 1 > events/raw_syscalls/sys_enter/enable"
        ));
        Self(())
    }

    /// Makes a call that nothing else makes.
    pub fn mark() {
        nix::unistd::getppid();
    }

    /// The numbers of the calls so far.
    pub fn all(self) -> Vec<i64> {
        sh(&format!("echo 0 > {TRACING}/events/enable"));
        let trace = sh(&format!("cat {TRACING}/trace"));
        trace
            .split(" NR ")
            .skip(1)
            .filter_map(|rest| rest.split(' ').next()?.parse().ok())
            .collect()
    }

    /// How many calls were made between the first two marks.
    pub fn between_marks(self) -> usize {
        self.all().split(|&call| call == libc::SYS_getppid).nth(1).expect("two marks").len()
    }
}

impl Drop for SystemCalls {
    fn drop(&mut self) {
        sh(&format!("echo 0 > {TRACING}/events/enable"));
    }
}
