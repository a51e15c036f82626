// SPDX-License-Identifier: MIT OR Apache-2.0

//! A value that comes and goes, and is read without a lock.

use core::{
    marker::PhantomData,
    ptr,
    sync::atomic::{
        AtomicPtr,
        Ordering::{AcqRel, Acquire},
    },
};
use kernel::{prelude::*, sync::rcu};

/// # Invariants
///
/// `value` is null or a leaked box, which is freed no sooner than a grace period after it has
/// been replaced.
pub(crate) struct RcuCell<T: Send + Sync> {
    value: AtomicPtr<T>,
    _owns: PhantomData<KBox<T>>,
}

impl<T: Send + Sync> RcuCell<T> {
    pub(crate) fn empty() -> Self {
        Self { value: AtomicPtr::default(), _owns: PhantomData }
    }

    /// Lends out the value, if there is one. `read` must not sleep.
    pub(crate) fn with<R>(&self, read: impl FnOnce(&T) -> R) -> Option<R> {
        let _guard = rcu::read_lock();
        // SAFETY: By the invariant, the guard keeps the value.
        unsafe { self.value.load(Acquire).as_ref() }.map(read)
    }

    /// Drops the old value as soon as nobody reads it. Sleeps until then.
    pub(crate) fn replace(&self, new: Option<KBox<T>>) {
        let old = self.value.swap(new.map_or(ptr::null_mut(), KBox::into_raw), AcqRel);
        if !old.is_null() {
            rcu::synchronize_rcu();
            // SAFETY: It is a leaked box, the swap gave it to us alone, and its readers are done.
            drop(unsafe { KBox::from_raw(old) });
        }
    }
}

impl<T: Send + Sync> Drop for RcuCell<T> {
    fn drop(&mut self) {
        self.replace(None);
    }
}
