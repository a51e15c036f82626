// SPDX-License-Identifier: MIT OR Apache-2.0

//! The engines that exist. An engine outlives its host's file, so that a new host can adopt it.

use crate::{
    abi::{self, Config, InterfaceName},
    cycle::Attachment,
    engine::{Engine, Host, Place},
    sys::{ENGINES, Power, Share},
};
use kernel::{prelude::*, sync::Arc};

/// Bounds the memory and the real-time threads that user space can ask for.
const MAX_ENGINES: usize = 16;

/// Stops the engines that are left when the module is unloaded.
pub(crate) struct Registry;

impl Drop for Registry {
    fn drop(&mut self) {
        drop(core::mem::take(&mut *ENGINES.lock()));
    }
}

/// Kernel threads are not frozen, so an engine would just stand still with its outputs on.
impl Power for Registry {
    fn may_suspend() -> bool {
        find(|_| true).is_none()
    }

    fn shut_down() {
        ENGINES.lock().iter().for_each(|engine| engine.stop());
    }
}

/// Starts or adopts an engine, and says which.
pub(crate) fn start((bytes, share): (KVVec<u8>, Share), host: Host) -> Result<(Arc<Engine>, i32)> {
    let config = Config::parse(&bytes)?;
    let attachment = Attachment::of(&config)?;
    let place = Place::here(attachment.name());
    if !place.is_granted() {
        return Err(EPERM);
    }

    let mut engines = ENGINES.lock();
    if let Some(engine) = engines.iter().find(|e| e.place() == place && e.is_running()) {
        if engine.is_hosted() {
            return Err(EBUSY);
        }
        if engine.adopt(&config, host) {
            return Ok((engine.clone(), abi::ADOPTED));
        }
    }
    for engine in engines.iter().filter(|engine| engine.place() == place) {
        engine.stop();
    }
    engines.retain(|engine| engine.is_running());
    if engines.len() >= MAX_ENGINES {
        return Err(ENOSPC);
    }
    engines.reserve(1, GFP_KERNEL)?;
    let engine = Engine::start((bytes, share), attachment, place, host)?;
    engines.push(engine.clone(), GFP_KERNEL)?;
    Ok((engine, abi::STARTED))
}

/// The running engine on a bridge, or on an interface of the caller's network namespace.
pub(crate) fn on_interface(interface: &InterfaceName) -> Result<Arc<Engine>> {
    let place = Place::here(*interface);
    find(|engine| engine.place() == place).ok_or(ENODEV)
}

/// The running engine of a host.
pub(crate) fn hosted_by(host: Host) -> Result<Arc<Engine>> {
    find(|engine| engine.host() == host).ok_or(EPERM)
}

fn find(matches: impl Fn(&Engine) -> bool) -> Option<Arc<Engine>> {
    ENGINES.lock().iter().find(|engine| engine.is_running() && matches(engine)).cloned()
}

/// Forgets the engines that have stopped.
pub(crate) fn reap() {
    ENGINES.lock().retain(|engine| engine.is_running());
}
