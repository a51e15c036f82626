// SPDX-License-Identifier: MIT OR Apache-2.0

//! Safe wrappers for what the `kernel` crate lacks. All of the module's `unsafe` is here.

mod caller;
mod globals;
mod memory;
mod net;
mod pci;
mod power;
mod rcu;
mod thread;
mod wait;

pub(crate) use caller::{destination, is_net_admin, may_do_raw_io};
pub(crate) use globals::{ENGINES, Globals, QBUS_NODE, QBUS_TARGET, SLOTS};
pub(crate) use memory::{Share, SharedMemory, page_offset};
pub(crate) use net::{
    Nic, Packet, Protocol, SendBuffer, granted_interfaces, in_first_namespace, namespace_id,
};
pub(crate) use pci::{Bar, Board};
pub(crate) use power::{Power, PowerWatch};
pub(crate) use rcu::RcuCell;
pub(crate) use thread::{ThisThread, Thread, now, wall_clock};
pub(crate) use wait::WaitQueue;
