//! Passes images between the engine and the threads of the connections, without ever waiting.

use crate::bus::Card;
use crate::connection::Connection;
use crate::{Rack, Responder};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Acquire, Ordering::Release};
use std::thread::JoinHandle;
use taktio_core::exchange::Exchange;
use taktio_core::image::{Image, image_words};
use taktio_core::word::{fill, pack, unpack, words_for};
use taktio_framework::driver::{Cyclic, Manager, Setup, Teller, start_cyclic};
use taktio_framework::engine::Engine;
use taktio_framework::realtime::Placement;
use taktio_framework::{Result, clock};

/// The two images of a card. That of its inputs starts with the time of their request, or 0.
pub(crate) struct Mailbox {
    card: Card,
    lens: [usize; 2],
    memory: [Box<[AtomicU64]>; 2],
}

impl Mailbox {
    fn new(card: Card) -> Self {
        let lens = [1 + words_for(card.sizes.inputs), words_for(card.sizes.outputs)];
        let memory = lens.map(|len| (0..image_words(len)).map(|_| AtomicU64::new(0)).collect());
        Self { card, lens, memory }
    }

    fn image(&self, way: usize) -> Image<'_, AtomicU64> {
        Image::new(&self.memory[way], self.lens[way]).expect("sized by `new`").0
    }

    /// Returns whether they differ from what `outputs` held.
    pub(crate) fn take_outputs(&self, outputs: &mut [u8]) -> bool {
        let new = self.image(1).read().flat_map(u64::to_le_bytes);
        outputs
            .iter_mut()
            .zip(new)
            .fold(false, |changed, (old, new)| changed | (std::mem::replace(old, new) != new))
    }

    pub(crate) fn put_inputs(&self, asked_at: u64, inputs: &[u8], scratch: &mut Vec<u64>) {
        scratch.clear();
        scratch.extend([asked_at].into_iter().chain(pack(inputs)));
        self.image(0).write(scratch);
    }
}

#[derive(Default)]
struct Flags {
    has_outputs: AtomicBool,
    /// Whether the outputs in the mailboxes are the last.
    is_ending: AtomicBool,
}

struct Relay {
    mailboxes: Arc<[Mailbox]>,
    threads: Vec<JoinHandle<()>>,
    flags: Arc<Flags>,
    /// When the inputs that each card has last delivered were asked for.
    delivered: Vec<u64>,
    bytes: Vec<u8>,
    words: Vec<u64>,
}

impl Relay {
    fn raise(&self, flag: &AtomicBool) {
        flag.store(true, Release);
        self.threads.iter().for_each(|thread| thread.thread().unpark());
    }
}

impl Cyclic for Relay {
    fn exchange(&mut self, io: &mut Exchange<'_, '_>) {
        let now = clock::now();
        for (device, mailbox) in self.mailboxes.iter().enumerate() {
            let Card { sizes, max_age_ns, .. } = mailbox.card;
            io.outputs(device, &mut self.bytes[..sizes.outputs]);
            let words = &mut self.words[..mailbox.lens[1]];
            fill(words, pack(&self.bytes[..sizes.outputs]));
            mailbox.image(1).write(words);

            let mut words = mailbox.image(0).read();
            let asked_at = words.next().unwrap_or(0);
            if asked_at == 0 || now.saturating_sub(asked_at) > max_age_ns {
                io.invalidate(device);
            } else if std::mem::replace(&mut self.delivered[device], asked_at) != asked_at {
                unpack(words, &mut self.bytes[..sizes.inputs]);
                io.deliver(device, &self.bytes[..sizes.inputs]);
            }
        }
    }

    fn idle(&mut self, _: &mut Exchange<'_, '_>, _: u64) {
        self.raise(&self.flags.has_outputs);
    }

    fn close(&mut self, _: &mut Exchange<'_, '_>) {
        self.raise(&self.flags.is_ending);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Drop for Relay {
    /// Ends the threads of a start that has failed.
    fn drop(&mut self) {
        self.raise(&self.flags.is_ending);
    }
}

pub(crate) fn start(
    racks: Vec<Rack>,
    devices: Option<Vec<Box<dyn Responder>>>,
    setup: &Setup<'_>,
) -> Result<(Engine, Box<dyn Manager>)> {
    let mailboxes: Arc<[Mailbox]> =
        racks.iter().flat_map(|rack| &rack.cards).map(|card| Mailbox::new(*card)).collect();
    let longest = mailboxes.iter().flat_map(|it| it.lens).max().unwrap_or(0);
    let mut relay = Relay {
        mailboxes: mailboxes.clone(),
        threads: Vec::new(),
        flags: Arc::default(),
        delivered: vec![0; mailboxes.len()],
        bytes: vec![0; 8 * longest],
        words: vec![0; longest],
    };
    let own = setup.model.agents[setup.agent].placement;
    let placement = Placement { priority: own.priority.saturating_sub(1).max(1), cpu: None };
    let place = if devices.is_some() { "simulated devices" } else { "its connections" };
    let ((teller, manager), mut devices, mut first_device) =
        (Teller::new(mailboxes.len()), devices.into_iter().flatten(), 0);
    for rack in racks {
        let (name, cards) = (format!("taktio/{}", rack.name), rack.cards.len());
        let connection = Connection::new(rack, first_device, mailboxes.clone(), teller.clone());
        let (device, flags) = (devices.next(), relay.flags.clone());
        let wait = move || loop {
            if !flags.is_ending.load(Acquire) {
                std::thread::park();
            }
            if flags.has_outputs.load(Acquire) || flags.is_ending.load(Acquire) {
                return !flags.is_ending.load(Acquire);
            }
        };
        relay.threads.push(placement.spawn(&name, move || connection.run(device, wait))?.0);
        first_device += cards;
    }
    let engine = start_cyclic(setup, relay)?;
    engine.log_start(setup, place);
    Ok((engine, manager))
}
