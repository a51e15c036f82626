// SPDX-License-Identifier: MIT OR Apache-2.0

//! The PCI driver for bridges to QBUS.
//!
//! It lists no ids, as the boards have generic or unknown ones. An administrator binds a device
//! through its `driver_override`.

use crate::{
    abi::InterfaceName,
    qbus::{Bridge, BridgeConfig, Bus, Fault, Registers},
    sys::{self, Bar, Board, RcuCell, SLOTS},
    word::fill,
};
use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};
use kernel::{device::Core, pci, prelude::*, sync::Arc};

/// [`Slot::users`] while an engine has the bridge.
const EXCLUSIVE: u32 = u32::MAX;

/// A PCI address that has been bound. Its users stay while the board goes and comes back.
pub(crate) struct Slot {
    name: InterfaceName,
    board: RcuCell<Board>,
    /// The number of open files of `/dev/qbus`, or [`EXCLUSIVE`]. As they exclude each other,
    /// an engine needs no lock.
    users: AtomicU32,
}

impl Slot {
    /// The slot whose board is there, and is what `config` describes.
    pub(crate) fn find(config: &BridgeConfig) -> Result<Arc<Self>> {
        let slot = SLOTS.lock().iter().find(|slot| slot.name == config.pci).cloned();
        let slot = slot.ok_or(ENODEV)?;
        slot.board.with(|board| bar_of(board, config).map(drop)).ok_or(ENODEV)??;
        Ok(slot)
    }

    fn find_or_add(name: InterfaceName) -> Result<Arc<Self>> {
        let mut slots = SLOTS.lock();
        if let Some(slot) = slots.iter().find(|slot| slot.name == name) {
            return Ok(slot.clone());
        }
        let slot = Self { name, board: RcuCell::empty(), users: AtomicU32::new(0) };
        let slot = Arc::new(slot, GFP_KERNEL)?;
        slots.push(slot.clone(), GFP_KERNEL)?;
        Ok(slot)
    }

    pub(crate) fn is_shared(&self) -> bool {
        !matches!(self.users.load(Relaxed), 0 | EXCLUSIVE)
    }

    /// Writes `data`, or reads if there is none.
    pub(crate) fn transfer(
        &self,
        bridge: &mut Bridge,
        address: u32,
        data: Option<u16>,
    ) -> Result<u16, Fault> {
        let config = *bridge.config();
        self.with_registers(&config, |registers| bridge.transfer(registers, address, data))?
    }

    pub(crate) fn reset(&self, bridge: &Bridge) {
        let _ = self.with_registers(bridge.config(), |registers| bridge.reset(registers));
    }

    /// Unbinding waits for `access`, and so for one bus cycle at most.
    fn with_registers<T>(
        &self,
        config: &BridgeConfig,
        access: impl FnOnce(&mut Window<'_>) -> T,
    ) -> Result<T, Fault> {
        let wide = config.width == 32;
        let outcome = self
            .board
            .with(|board| bar_of(board, config).ok().map(|bar| access(&mut Window { bar, wide })));
        outcome.flatten().ok_or(Fault::Unreachable)
    }
}

fn bar_of<'a>(board: &'a Board, config: &BridgeConfig) -> Result<&'a Bar> {
    if board.id() != (config.vendor, config.device) {
        return Err(EMEDIUMTYPE);
    }
    board.bar(config.bar).filter(|bar| bar.len() >= config.extent()).ok_or(ENXIO)
}

struct Window<'a> {
    bar: &'a Bar,
    wide: bool,
}

impl Registers for Window<'_> {
    fn read(&mut self, offset: u16) -> u32 {
        self.bar.read(offset.into(), self.wide)
    }

    fn write(&mut self, offset: u16, value: u32) {
        self.bar.write(offset.into(), self.wide, value);
    }

    fn now(&mut self) -> u64 {
        sys::now()
    }
}

/// The right to use a slot.
pub(crate) struct Claim(Arc<Slot>);

impl Claim {
    pub(crate) fn exclusive(slot: Arc<Slot>) -> Result<Self> {
        slot.users.compare_exchange(0, EXCLUSIVE, Acquire, Relaxed).map_err(|_| EBUSY)?;
        Ok(Self(slot))
    }

    pub(crate) fn shared(slot: Arc<Slot>) -> Result<Self> {
        let join = |users: u32| users.checked_add(1).filter(|&users| users != EXCLUSIVE);
        slot.users.fetch_update(Acquire, Relaxed, join).map_err(|_| EBUSY)?;
        Ok(Self(slot))
    }

    pub(crate) fn slot(&self) -> &Slot {
        &self.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let leave = |users| Some(if users == EXCLUSIVE { 0 } else { users - 1 });
        let _ = self.0.users.fetch_update(Release, Relaxed, leave);
    }
}

/// An engine's way to its bus.
pub(crate) struct Line {
    claim: Claim,
    bridge: Bridge,
}

impl Line {
    pub(crate) fn claim(config: BridgeConfig) -> Result<Self> {
        Ok(Self { bridge: Bridge::new(config)?, claim: Claim::exclusive(Slot::find(&config)?)? })
    }
}

impl Bus for Line {
    fn read(&mut self, address: u32) -> Result<u16, Fault> {
        self.claim.slot().transfer(&mut self.bridge, address, None)
    }

    fn write(&mut self, address: u32, value: u16) -> Result<(), Fault> {
        self.claim.slot().transfer(&mut self.bridge, address, Some(value)).map(drop)
    }

    fn reset(&mut self) {
        self.claim.slot().reset(&self.bridge);
    }
}

/// Keeps a board in its slot for as long as it is bound.
pub(crate) struct Binding(Arc<Slot>);

impl Drop for Binding {
    fn drop(&mut self) {
        self.0.board.replace(None);
    }
}

pub(crate) struct Driver;

impl pci::Driver for Driver {
    type IdInfo = ();
    type Data<'bound> = Binding;

    const ID_TABLE: pci::IdTable<()> = &kernel::device_id::IdArray::new([]);

    fn probe<'bound>(
        device: &'bound pci::Device<Core<'_>>,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Binding, Error> + 'bound {
        let mut name = InterfaceName::default();
        fill(&mut name, device.as_ref().name().to_bytes().iter().copied());
        let slot = Slot::find_or_add(name)?;
        slot.board.replace(Some(KBox::new(Board::enable(device)?, GFP_KERNEL)?));
        Ok(Binding(slot))
    }
}
