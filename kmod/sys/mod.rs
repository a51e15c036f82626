// SPDX-License-Identifier: MIT OR Apache-2.0

//! Safe wrappers for what the `kernel` crate lacks. All of the module's `unsafe` is here.

mod memory;
mod net;
mod thread;
mod wait;

pub(crate) use memory::{SharedMemory, page_offset};
pub(crate) use net::{
    Nic, Packet, Protocol, SendBuffer, granted_interfaces, in_first_namespace, is_net_admin,
    namespace_id,
};
pub(crate) use thread::{ThisThread, Thread, now, wall_clock};
pub(crate) use wait::WaitQueue;

use crate::engine::Engine;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

kernel::sync::global_lock! {
    // SAFETY: The module initialises it before it registers the device, and only files use it.
    pub(crate) unsafe(uninit) static ENGINES: Mutex<KVec<Arc<Engine>>> = KVec::new();
}

/// Must be called before [`ENGINES`] is used.
pub(crate) fn init_engine_list() {
    static DONE: AtomicBool = AtomicBool::new(false);
    if !DONE.swap(true, Relaxed) {
        // SAFETY: `DONE` lets only one call get here.
        unsafe { ENGINES.init() };
    }
}
