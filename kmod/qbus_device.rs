// SPDX-License-Identifier: MIT OR Apache-2.0

//! `/dev/qbus`, as ProviewR expects it: one word for each `read()` or `write()`.
//!
//! Both take a record of two `u32`s, the address and the data. It is only created on request,
//! since a site may have its own driver of that name.

use crate::{
    bridge::{Claim, Slot},
    qbus::{Bridge, BridgeConfig, Fault, is_word_address},
    sys::{self, QBUS_NODE, QBUS_TARGET},
};
use kernel::{
    fs::{File, Kiocb},
    iov::{IovIterDest, IovIterSource},
    miscdevice::{MiscDevice, MiscDeviceOptions, MiscDeviceRegistration},
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
    uaccess::UserSlice,
};

const RECORD: usize = 8;
/// The bridge is reset after this many bus cycles in a row that it has not ended.
const HANGS_UNTIL_RESET: u8 = 16;

pub(crate) type Node = Pin<KBox<MiscDeviceRegistration<QbusFile>>>;

/// The bridge behind the device.
#[pin_data]
pub(crate) struct Target {
    place: Arc<Slot>,
    /// With the number of its hangs in a row.
    #[pin]
    bridge: Mutex<(Bridge, u8)>,
}

/// Creates the device, or points it at another bridge. Fails with `EBUSY` while it is open.
pub(crate) fn serve(config: BridgeConfig) -> Result {
    let (bridge, place) = (Bridge::new(config)?, Slot::find(&config)?);
    let target = pin_init!(Target { place, bridge <- new_mutex!((bridge, 0)) });
    let target = Arc::pin_init(target, GFP_KERNEL)?;

    // `open` runs under the lock that registering takes, so the two have a lock each.
    let mut node = QBUS_NODE.lock();
    if node.is_none() {
        let registration = MiscDeviceRegistration::register(MiscDeviceOptions { name: c"qbus" });
        *node = Some(KBox::pin_init(registration, GFP_KERNEL)?);
    }
    let mut current = QBUS_TARGET.lock();
    if current.as_ref().is_some_and(|old| old.place.is_shared()) {
        return Err(EBUSY);
    }
    *current = Some(target);
    Ok(())
}

/// Removes the device when the module is unloaded.
pub(crate) struct Remover;

impl Drop for Remover {
    fn drop(&mut self) {
        *QBUS_NODE.lock() = None;
        *QBUS_TARGET.lock() = None;
    }
}

/// An open file.
pub(crate) struct QbusFile {
    target: Arc<Target>,
    claim: Claim,
}

impl QbusFile {
    fn transfer(&self, address: u32, data: Option<u16>) -> Result<u16> {
        if !is_word_address(address) {
            return Err(EINVAL);
        }
        let (bridge, hangs) = &mut *self.target.bridge.lock();
        let outcome = self.claim.slot().transfer(bridge, address, data);
        *hangs = if outcome == Err(Fault::Hung) { *hangs + 1 } else { 0 };
        if *hangs == HANGS_UNTIL_RESET {
            self.claim.slot().reset(bridge);
            *hangs = 0;
        }
        outcome.map_err(|fault| match fault {
            Fault::NoAnswer => ENXIO,
            Fault::Hung => ETIMEDOUT,
            _ => ENODEV,
        })
    }
}

#[vtable]
impl MiscDevice for QbusFile {
    type Ptr = KBox<Self>;

    fn open(_file: &File, _device: &MiscDeviceRegistration<Self>) -> Result<Self::Ptr> {
        let current = QBUS_TARGET.lock();
        let target = current.as_ref().ok_or(ENODEV)?.clone();
        let claim = Claim::shared(target.place.clone())?;
        Ok(KBox::new(Self { target, claim }, GFP_KERNEL_ACCOUNT)?)
    }

    fn read_iter(kiocb: Kiocb<'_, Self::Ptr>, buffer: &mut IovIterDest<'_>) -> Result<usize> {
        // The caller has put the address in the buffer that it reads into.
        let record = sys::destination(buffer, RECORD).ok_or(EINVAL)?;
        let address = UserSlice::new(record, RECORD).reader().read::<u32>()?;
        let data = u32::from(kiocb.file().transfer(address, None)?);
        let copied = buffer.copy_to_iter([address, data].map(u32::to_ne_bytes).as_flattened());
        if copied == RECORD { Ok(RECORD) } else { Err(EFAULT) }
    }

    fn write_iter(kiocb: Kiocb<'_, Self::Ptr>, buffer: &mut IovIterSource<'_>) -> Result<usize> {
        let mut record = [[0; 4]; 2];
        if buffer.len() < RECORD {
            return Err(EINVAL);
        } else if buffer.copy_from_iter(record.as_flattened_mut()) != RECORD {
            return Err(EFAULT);
        }
        let [address, data] = record.map(u32::from_ne_bytes);
        kiocb.file().transfer(address, Some(data as u16)).map(|_| RECORD)
    }
}
