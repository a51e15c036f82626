// SPDX-License-Identifier: MIT OR Apache-2.0

//! The body of an engine's thread: gives the POWERLINK master its time and its frames.

use crate::{
    abi::{Config, Signal},
    engine::Shared,
    exchange::{Device, Exchange, Storage, Task},
    port::Port,
    powerlink::{Master, Network, Next, Node, frame::MAX_FRAME},
    sys::{self, ThisThread},
};
use kernel::prelude::*;

/// Restocking ends this long before the next wake-up, unless buffers are short.
const RESTOCK_MARGIN_NS: u64 = 20_000;

pub(crate) fn run(thread: &ThisThread, shared: &Shared, mut port: Port) {
    if let Err(error) = set_up_and_cycle(thread, shared, &mut port) {
        pr_err!("cannot start the cycle: {:?}\n", error);
    }
    drop(port);
    shared.mark_stopped();
}

fn set_up_and_cycle(thread: &ThisThread, shared: &Shared, port: &mut Port) -> Result {
    let config = Config::parse(&shared.config)?;
    let network = Network::parse(&config)?;
    let geometry = config.geometry;
    let mut words = KVVec::from_elem(0, Storage::words(&geometry), GFP_KERNEL)?;
    let mut devices = KVVec::from_elem(Device::default(), geometry.devices, GFP_KERNEL)?;
    let mut tasks = KVec::from_elem(Task::default(), geometry.tasks, GFP_KERNEL)?;
    let mut nodes = KVVec::from_elem(Node::default(), geometry.devices, GFP_KERNEL)?;
    let mut frames = KBox::<[[u8; MAX_FRAME]; 2]>::init(pin_init::init_zeroed(), GFP_KERNEL)?;

    port.wake_on_frames(thread.task());
    port.restock(u64::MAX);
    let now = sys::now();
    let storage = Storage { words: &mut words, devices: &mut devices, tasks: &mut tasks };
    let io = Exchange::new(&config, storage, |region| shared.words(region), now).ok_or(EINVAL)?;
    let clocks = (now, sys::wall_clock());
    let master = Master::new(&config, &network, io, (&mut nodes, &mut frames), clocks);
    cycle(thread, shared, &mut master.ok_or(EINVAL)?, port);
    Ok(())
}

fn cycle(thread: &ThisThread, shared: &Shared, master: &mut Master<'_, '_>, port: &mut Port) {
    let mut announced = [(Signal::Beat, 0), (Signal::News, 0)];
    loop {
        // Read first: a frame that arrived before a timeout must be seen before the timeout is.
        let now = sys::now();
        port.drain(|arrival, frame| master.receive(arrival, frame));
        if thread.should_stop() || shared.lease_expired(now) {
            master.stop();
        }
        let deadline = match master.poll(now, port) {
            Next::Busy(deadline) => deadline,
            Next::Idle(deadline) => {
                for (signal, count) in &mut announced {
                    let latest = shared.status().get((*signal).into());
                    if core::mem::replace(count, latest) != latest {
                        shared.queue(*signal).wake_all();
                    }
                }
                port.restock(deadline.saturating_sub(RESTOCK_MARGIN_NS));
                deadline
            }
            Next::Stopped => return,
        };
        thread.sleep_until(deadline, || port.has_frames());
    }
}
