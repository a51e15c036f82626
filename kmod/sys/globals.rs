// SPDX-License-Identifier: MIT OR Apache-2.0

//! What outlives an open file.

use crate::{bridge::Slot, engine::Engine, qbus_device};
use core::{
    mem,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{
    prelude::*,
    sync::{Arc, global_lock},
};

global_lock! {
    // SAFETY: The module makes its `Globals` before it registers anything that uses them.
    pub(crate) unsafe(uninit) static ENGINES: Mutex<KVec<Arc<Engine>>> = KVec::new();
}

global_lock! {
    // SAFETY: As above.
    pub(crate) unsafe(uninit) static SLOTS: Mutex<KVec<Arc<Slot>>> = KVec::new();
}

global_lock! {
    // SAFETY: As above.
    pub(crate) unsafe(uninit) static QBUS_NODE: Mutex<Option<qbus_device::Node>> = None;
}

global_lock! {
    // SAFETY: As above.
    pub(crate) unsafe(uninit) static QBUS_TARGET: Mutex<Option<Arc<qbus_device::Target>>> = None;
}

/// Readies the locks, and frees the slots when it is dropped.
pub(crate) struct Globals(());

impl Globals {
    pub(crate) fn new() -> Self {
        static DONE: AtomicBool = AtomicBool::new(false);
        if !DONE.swap(true, Relaxed) {
            // SAFETY: `DONE` lets only one call get here.
            unsafe {
                ENGINES.init();
                SLOTS.init();
                QBUS_NODE.init();
                QBUS_TARGET.init();
            }
        }
        Self(())
    }
}

impl Drop for Globals {
    fn drop(&mut self) {
        drop(mem::take(&mut *SLOTS.lock()));
    }
}
