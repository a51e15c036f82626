// SPDX-License-Identifier: MIT OR Apache-2.0

//! The task that is making a system call: its rights, and its buffers.

use kernel::{bindings, iov::IovIterDest, prelude::*};

extern "C" {
    fn taktio_iter_user_address(iter: *mut c_void, len: usize) -> usize;
}

/// Whether the caller has `CAP_NET_ADMIN` over the whole machine.
pub(crate) fn is_net_admin() -> bool {
    // SAFETY: The capability is a valid one.
    unsafe { bindings::capable(bindings::CAP_NET_ADMIN as c_int) }
}

/// Whether the caller has `CAP_SYS_RAWIO`.
pub(crate) fn may_do_raw_io() -> bool {
    // SAFETY: The capability is a valid one.
    unsafe { bindings::capable(bindings::CAP_SYS_RAWIO as c_int) }
}

/// Where the next `len` bytes of a read go, if that is one piece of user memory.
pub(crate) fn destination(iter: &mut IovIterDest<'_>, len: usize) -> Option<UserPtr> {
    // SAFETY: The iterator is valid, and is only looked at.
    let address = unsafe { taktio_iter_user_address(iter.as_raw().cast(), len) };
    (address != 0).then(|| UserPtr::from_addr(address))
}
