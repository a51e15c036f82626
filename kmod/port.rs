// SPDX-License-Identifier: MIT OR Apache-2.0

//! An engine's network interface: a stock of buffers to send, and a queue of received frames.

use crate::{
    abi::InterfaceName,
    powerlink::{
        FRAMES_PER_DRAIN, Master, Wire,
        frame::{ETHER_TYPE, GROUPS, MAX_FRAME, Mac},
    },
    ring::{Ring, ring_words},
    sys::{self, Nic, Packet, Protocol, SendBuffer},
};
use core::sync::atomic::AtomicU64;
use kernel::{
    new_spinlock,
    prelude::*,
    sync::{Arc, SetOnce, SpinLock, aref::ARef},
    task::Task,
};

/// 128 KiB: more than a 100 Mbit/s wire delivers in 10 ms.
const QUEUE_WORDS: usize = 1 << 14;
/// Lets a few short cycles go by without restocking.
const SPARE_BUFFERS: usize = 32;

/// Takes frames from the network stack's receive path to the engine's thread.
#[pin_data]
struct Inbox {
    queue: KVVec<AtomicU64>,
    thread: SetOnce<ARef<Task>>,
    /// Makes the CPUs that receive one producer. The engine's thread never takes it to pop.
    #[pin]
    producer: SpinLock<KVec<u8>>,
}

impl Inbox {
    fn ring(&self) -> Option<Ring<'_, AtomicU64>> {
        Ring::new(&self.queue, QUEUE_WORDS).map(|(ring, _)| ring)
    }
}

impl Protocol for Inbox {
    const ETHER_TYPE: u16 = ETHER_TYPE;
    const GROUPS: &'static [Mac] = &GROUPS;

    fn receive(&self, packet: &Packet) {
        let arrival = sys::now();
        let queued = self.ring().is_some_and(|ring| {
            let mut scratch = self.producer.lock();
            ring.push(arrival, packet.copy_to(&mut scratch))
        });
        if let Some(thread) = self.thread.as_ref().filter(|_| queued) {
            thread.wake_up();
        }
    }
}

/// The thread's end of the interface.
pub(crate) struct Port {
    nic: Nic<Inbox>,
    inbox: Arc<Inbox>,
    scratch: KVec<u8>,
    /// Filled between cycles, so that sending allocates nothing.
    stock: KVec<SendBuffer>,
    frames_per_cycle: usize,
}

impl Port {
    /// Claims the interface for a network of `nodes` nodes.
    pub(crate) fn claim(interface: InterfaceName, nodes: usize) -> Result<Self> {
        let frame_buffer = || KVec::from_elem(0, MAX_FRAME, GFP_KERNEL);
        let mut queue = KVVec::with_capacity(ring_words(QUEUE_WORDS), GFP_KERNEL)?;
        for _ in 0..ring_words(QUEUE_WORDS) {
            queue.push(AtomicU64::new(0), GFP_KERNEL)?;
        }
        let (producer, frames_per_cycle) = (frame_buffer()?, Master::frames_per_cycle(nodes));
        let inbox = Arc::pin_init(
            pin_init!(Inbox { queue, thread: SetOnce::new(), producer <- new_spinlock!(producer) }),
            GFP_KERNEL,
        )?;
        Ok(Self {
            nic: Nic::claim(interface, inbox.clone())?,
            inbox,
            scratch: frame_buffer()?,
            stock: KVec::with_capacity(frames_per_cycle + SPARE_BUFFERS, GFP_KERNEL)?,
            frames_per_cycle,
        })
    }

    /// Has each received frame wake `thread`.
    pub(crate) fn wake_on_frames(&self, thread: ARef<Task>) {
        self.inbox.thread.populate(thread);
    }

    /// Replaces the buffers that were sent. The allocator is slow now and then, so after
    /// `deadline` only what the next cycle needs. If memory is short, sends fail and are counted.
    pub(crate) fn restock(&mut self, deadline: u64) {
        while self.stock.len() < self.frames_per_cycle
            || self.stock.len() < self.stock.capacity() && sys::now() < deadline
        {
            let Some(buffer) = SendBuffer::new(MAX_FRAME) else { return };
            let _ = self.stock.push_within_capacity(buffer);
        }
    }

    pub(crate) fn has_frames(&self) -> bool {
        self.inbox.ring().is_some_and(|ring| !ring.is_empty())
    }

    /// Passes on the waiting frames with their times of arrival.
    pub(crate) fn drain(&mut self, mut take: impl FnMut(u64, &[u8])) {
        let Some(ring) = self.inbox.ring() else { return };
        for _ in 0..FRAMES_PER_DRAIN {
            let Some((arrival, frame)) = ring.pop(&mut self.scratch) else { return };
            take(arrival, frame);
        }
    }
}

impl Wire for Port {
    fn address(&self) -> Mac {
        self.nic.address()
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        self.stock.pop().is_some_and(|buffer| self.nic.send(buffer, frame, || {}))
    }

    fn send_at(&mut self, frame: &[u8], time: u64) -> Option<u64> {
        let mut now = 0;
        // Preemption and interrupts stay on. The core bounds how far away `time` is.
        let spin = || {
            while now < time {
                now = sys::now();
            }
        };
        self.nic.send(self.stock.pop()?, frame, spin).then_some(now)
    }
}
