// SPDX-License-Identifier: MIT OR Apache-2.0

//! Notice of a suspend or a shutdown.

use core::marker::PhantomData;
use kernel::{bindings, bindings::notifier_block, prelude::*, types::Opaque};

extern "C" {
    fn taktio_register_pm_notifier(block: *mut c_void) -> c_int;
    fn taktio_unregister_pm_notifier(block: *mut c_void) -> c_int;
    fn register_reboot_notifier(block: *mut c_void) -> c_int;
    fn unregister_reboot_notifier(block: *mut c_void) -> c_int;
    fn taktio_notifier_busy() -> c_int;
}

// Events of the power management's chain. `shim.c` asserts them.
const PM_HIBERNATION_PREPARE: c_ulong = 1;
const PM_SUSPEND_PREPARE: c_ulong = 3;

/// Both methods are called in process context, while the devices still work.
pub(crate) trait Power {
    fn may_suspend() -> bool;

    /// The machine is about to halt, power off or restart.
    fn shut_down();
}

/// Calls `P` for as long as it exists.
///
/// # Invariants
///
/// Each block is registered with its chain.
#[pin_data(PinnedDrop)]
pub(crate) struct PowerWatch<P: Power> {
    #[pin]
    suspend: Opaque<notifier_block>,
    #[pin]
    reboot: Opaque<notifier_block>,
    listener: PhantomData<P>,
}

// SAFETY: Any thread may unregister a block.
unsafe impl<P: Power> Send for PowerWatch<P> {}
// SAFETY: It has no methods that take `&self`.
unsafe impl<P: Power> Sync for PowerWatch<P> {}

type Call = extern "C" fn(*mut notifier_block, c_ulong, *mut c_void) -> c_int;

fn registered(
    call: Call,
    register: unsafe extern "C" fn(*mut c_void) -> c_int,
) -> impl PinInit<Opaque<notifier_block>> {
    // SAFETY: `slot` is valid for writes and is pinned, and its owner unregisters it on drop.
    // Registering fails only for a block that is in the chain already.
    Opaque::ffi_init(move |slot: *mut notifier_block| unsafe {
        slot.write(notifier_block { notifier_call: Some(call), ..Default::default() });
        register(slot.cast());
    })
}

impl<P: Power> PowerWatch<P> {
    pub(crate) fn new() -> impl PinInit<Self> {
        // INVARIANT: No step can fail.
        pin_init!(Self {
            suspend <- registered(Self::on_suspend, taktio_register_pm_notifier),
            reboot <- registered(Self::on_reboot, register_reboot_notifier),
            listener: PhantomData,
        })
    }

    extern "C" fn on_suspend(_: *mut notifier_block, event: c_ulong, _: *mut c_void) -> c_int {
        if matches!(event, PM_HIBERNATION_PREPARE | PM_SUSPEND_PREPARE) && !P::may_suspend() {
            pr_notice!("not suspending while a bus runs; stop its plant first\n");
            // SAFETY: The function has no requirements.
            return unsafe { taktio_notifier_busy() };
        }
        bindings::NOTIFY_DONE as c_int
    }

    extern "C" fn on_reboot(_: *mut notifier_block, _: c_ulong, _: *mut c_void) -> c_int {
        P::shut_down();
        bindings::NOTIFY_DONE as c_int
    }
}

#[pinned_drop]
impl<P: Power> PinnedDrop for PowerWatch<P> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariant. Both chains are blocking ones, so no call outlasts this.
        unsafe {
            unregister_reboot_notifier(self.reboot.get().cast());
            taktio_unregister_pm_notifier(self.suspend.get().cast());
        }
    }
}
