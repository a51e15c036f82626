// SPDX-License-Identifier: MIT OR Apache-2.0

//! The BARs of a PCI device. `kernel::pci::Bar` cannot reach I/O ports, which old boards use.

use core::ptr;
use kernel::{bindings, device::Core, error::to_result, pci, prelude::*, sync::aref::ARef};

const BARS: usize = bindings::PCI_STD_NUM_BARS as usize;

/// One BAR, in memory or in I/O ports.
///
/// # Invariants
///
/// `len` is zero, or `base` is what `pci_iomap()` returned for that many bytes.
pub(crate) struct Bar {
    base: *mut c_void,
    len: usize,
}

impl Bar {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    fn register(&self, offset: usize, size: usize) -> Option<*mut c_void> {
        let inside = offset % size == 0 && offset.checked_add(size)? <= self.len;
        inside.then(|| self.base.wrapping_byte_add(offset))
    }

    /// Reads 32 bits if `wide`, or else 16. All are set where there is no register.
    pub(crate) fn read(&self, offset: usize, wide: bool) -> u32 {
        match self.register(offset, if wide { 4 } else { 2 }) {
            // SAFETY: The register is aligned, and lies in the mapping.
            Some(register) if wide => unsafe { bindings::ioread32(register) },
            // SAFETY: As above.
            Some(register) => unsafe { bindings::ioread16(register) },
            None => u32::MAX,
        }
    }

    /// Writes 32 bits if `wide`, or else 16.
    pub(crate) fn write(&self, offset: usize, wide: bool, value: u32) {
        match self.register(offset, if wide { 4 } else { 2 }) {
            // SAFETY: The register is aligned, and lies in the mapping. The device is not a bus
            // master, so no value makes it touch memory.
            Some(register) if wide => unsafe { bindings::iowrite32(value, register) },
            // SAFETY: As above.
            Some(register) => unsafe { bindings::iowrite16(value as u16, register) },
            None => {}
        }
    }
}

/// An enabled device with its BARs mapped. It is to be dropped before the device is unbound.
///
/// # Invariants
///
/// We have enabled `device`, and have requested and mapped each BAR whose length is not zero.
pub(crate) struct Board {
    device: ARef<pci::Device>,
    bars: [Bar; BARS],
}

// SAFETY: A mapping is not tied to a thread.
unsafe impl Send for Board {}
// SAFETY: Registers may be accessed from several threads at once.
unsafe impl Sync for Board {}

fn raw(device: &pci::Device) -> *mut bindings::pci_dev {
    // CAST: `pci::Device` is a transparent wrapper.
    ptr::from_ref(device).cast_mut().cast()
}

impl Board {
    /// Descriptions reach no further into a BAR.
    const MAPPED: usize = 1 << 16;

    pub(crate) fn enable(device: &pci::Device<Core<'_>>) -> Result<Self> {
        let (device, pdev) = (ARef::from(device), raw(device));
        // SAFETY: The device is valid, and is being probed.
        to_result(unsafe { bindings::pci_enable_device(pdev) })?;
        // SAFETY: As above. The firmware may have left it a bus master.
        unsafe { bindings::pci_clear_master(pdev) };
        // INVARIANT: It is enabled, and no BAR has a length.
        let mut board =
            Self { device, bars: [const { Bar { base: ptr::null_mut(), len: 0 } }; BARS] };
        for (number, bar) in (0..).zip(&mut board.bars) {
            let len = board.device.resource_len(number as u32)?.min(Self::MAPPED as u64) as usize;
            if len == 0 {
                continue;
            }
            // SAFETY: The device is valid and has this BAR, and the name is static.
            to_result(unsafe {
                bindings::pci_request_region(pdev, number, c"taktio".as_char_ptr())
            })?;
            // SAFETY: The BAR is ours.
            let base = unsafe { bindings::pci_iomap(pdev, number, len) };
            if base.is_null() {
                // SAFETY: It was requested above.
                unsafe { bindings::pci_release_region(pdev, number) };
                return Err(ENOMEM);
            }
            // INVARIANT: It is requested and mapped.
            *bar = Bar { base, len };
        }
        Ok(board)
    }

    /// Its vendor id and its device id.
    pub(crate) fn id(&self) -> (u16, u16) {
        (self.device.vendor_id().as_raw(), self.device.device_id())
    }

    pub(crate) fn bar(&self, number: u8) -> Option<&Bar> {
        self.bars.get(usize::from(number))
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        let pdev = raw(&self.device);
        for (number, bar) in (0..).zip(&self.bars).filter(|(_, bar)| bar.len != 0) {
            // SAFETY: By the invariant; no borrow of the BAR is left.
            unsafe {
                bindings::pci_iounmap(pdev, bar.base);
                bindings::pci_release_region(pdev, number);
            }
        }
        // SAFETY: By the invariant.
        unsafe { bindings::pci_disable_device(pdev) };
    }
}
