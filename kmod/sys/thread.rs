// SPDX-License-Identifier: MIT OR Apache-2.0

//! Real-time kernel threads, and their clock.

use crate::abi::InterfaceName;
use core::ptr::NonNull;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::aref::ARef,
    task::Task,
    types::NotThreadSafe,
};

extern "C" {
    fn taktio_cpu_active(cpu: c_uint) -> bool;
    fn taktio_set_fifo(task: *mut c_void, priority: u32) -> c_int;
    fn taktio_current_cpu() -> c_uint;
    fn taktio_current_run_time() -> u64;
    fn taktio_current_is_bound() -> bool;
    fn taktio_bind_current(cpu: c_uint) -> c_int;
    fn taktio_set_current_idle();
    fn taktio_set_current_running();
}

/// A SCHED_FIFO thread. Dropping it sets [`ThisThread::should_stop`] and waits for the thread to end.
///
/// # Invariants
///
/// - `task` is a kernel thread, on which we hold a reference.
/// - `body` is a leaked `KBox<Option<F>>`, which `free` frees. Until the thread has ended, only
///   the thread uses it.
pub(crate) struct Thread {
    task: NonNull<bindings::task_struct>,
    body: *mut c_void,
    free: unsafe fn(*mut c_void),
}

// SAFETY: Any thread may stop a kernel thread, and the body is `Send`.
unsafe impl Send for Thread {}

impl Thread {
    /// Runs `body` in a thread that is named after an interface.
    pub(crate) fn spawn<F: FnOnce(&ThisThread) + Send + 'static>(
        name: &InterfaceName,
        cpu: Option<u32>,
        priority: u32,
        body: F,
    ) -> Result<Self> {
        /// # Safety
        ///
        /// `body` must be a valid `Option<F>` that nobody else uses.
        unsafe extern "C" fn enter<F: FnOnce(&ThisThread)>(body: *mut c_void) -> c_int {
            // SAFETY: By this function's contract.
            if let Some(body) = unsafe { (*body.cast::<Option<F>>()).take() } {
                // INVARIANT: This is the function of a kernel thread.
                body(&ThisThread(NotThreadSafe));
            }
            0
        }

        /// # Safety
        ///
        /// `body` must be a leaked `KBox<Option<F>>` that nobody else uses.
        unsafe fn free<F>(body: *mut c_void) {
            // SAFETY: By this function's contract.
            drop(unsafe { KBox::from_raw(body.cast::<Option<F>>()) });
        }

        // The thread does not own the box: one that is stopped early never calls `enter`.
        let body = KBox::into_raw(KBox::new(Some(body), GFP_KERNEL)?).cast();
        // SAFETY: `body` is what `enter` needs, and the format reads no more than `name` has.
        let created = from_err_ptr(unsafe {
            bindings::kthread_create_on_node(
                Some(enter::<F>),
                body,
                bindings::NUMA_NO_NODE,
                c"taktio/%.16s".as_char_ptr(),
                name.as_ptr(),
            )
        });
        let task = created.and_then(|task| NonNull::new(task).ok_or(ENOMEM)).inspect_err(|_| {
            // SAFETY: No thread will call `enter`.
            unsafe { free::<F>(body) }
        })?;
        // SAFETY: The thread cannot end before it is woken.
        unsafe { bindings::get_task_struct(task.as_ptr()) };
        // INVARIANT: See the steps above.
        let thread = Self { task, body, free: free::<F> };
        thread.make_real_time(cpu, priority)?;
        // SAFETY: By the invariant.
        unsafe { bindings::wake_up_process(task.as_ptr()) };
        Ok(thread)
    }

    fn make_real_time(&self, cpu: Option<u32>, priority: u32) -> Result {
        if let Some(cpu) = cpu {
            // SAFETY: The function takes any number.
            if !unsafe { taktio_cpu_active(cpu) } {
                return Err(ERANGE);
            }
            // SAFETY: The task is valid by the invariant and has not run yet; the CPU exists.
            unsafe { bindings::kthread_bind(self.task.as_ptr(), cpu) };
        }
        // SAFETY: The task is valid by the invariant.
        to_result(unsafe { taktio_set_fifo(self.task.as_ptr().cast(), priority) })
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        // SAFETY: By the invariant; this gives up our reference.
        unsafe { bindings::kthread_stop_put(self.task.as_ptr()) };
        // SAFETY: The thread has ended, so by the invariant the body is ours.
        unsafe { (self.free)(self.body) };
    }
}

/// What the body of a [`Thread`] can do.
///
/// # Invariants
///
/// The current task is a kernel thread.
pub(crate) struct ThisThread(NotThreadSafe);

impl ThisThread {
    pub(crate) fn task(&self) -> ARef<Task> {
        ARef::from(&**current!())
    }

    /// The CPU that it has just been on.
    pub(crate) fn cpu(&self) -> usize {
        // SAFETY: The function has no requirements.
        unsafe { taktio_current_cpu() as usize }
    }

    /// How long it has run, up to its last sleep or timer tick.
    pub(crate) fn run_time(&self) -> u64 {
        // SAFETY: The function has no requirements.
        unsafe { taktio_current_run_time() }
    }

    /// Binds it to `cpu` again if it is no longer. The kernel lets a thread run anywhere when its
    /// CPU goes offline, and does not undo that.
    pub(crate) fn return_to(&self, cpu: u32) {
        // SAFETY: The thread may sleep, and an active CPU exists. If it goes offline meanwhile,
        // the call fails and changes nothing.
        unsafe {
            let is_there = taktio_current_is_bound() && taktio_current_cpu() == cpu;
            if !is_there && taktio_cpu_active(cpu) {
                taktio_bind_current(cpu);
            }
        }
    }

    /// Whether its [`Thread`] is being dropped.
    pub(crate) fn should_stop(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { bindings::kthread_should_stop() }
    }

    /// Sleeps until `deadline` or a wake-up, unless `pending` holds. A wake-up that comes after
    /// `pending` was tested is not lost. Returns whether it has slept.
    pub(crate) fn sleep_until(&self, deadline: u64, pending: impl FnOnce() -> bool) -> bool {
        let mut expires = deadline.try_into().unwrap_or(i64::MAX);
        // SAFETY: The state is restored below. It is not the interruptible one, in which a
        // thread that is asked to stop could no longer sleep through its last cycles.
        unsafe { taktio_set_current_idle() };
        let sleeps = !pending() && now() < deadline;
        if sleeps {
            let mode = bindings::hrtimer_mode_HRTIMER_MODE_ABS_PINNED_HARD;
            // SAFETY: `expires` outlives the call.
            unsafe { bindings::schedule_hrtimeout_range(&mut expires, 0, mode) };
        }
        // SAFETY: A running thread may always say so.
        unsafe { taktio_set_current_running() };
        sleeps
    }
}

/// The monotonic clock, in nanoseconds.
pub(crate) fn now() -> u64 {
    // SAFETY: The function has no requirements outside an NMI.
    unsafe { bindings::ktime_get() as u64 }
}

/// Nanoseconds since 1970.
pub(crate) fn wall_clock() -> u64 {
    // SAFETY: The function has no requirements outside an NMI.
    unsafe { bindings::ktime_get_real() as u64 }
}
