//! What the manager has for the engine, until the rings have room for it.

use std::collections::VecDeque;
use taktio_core::abi::{Command, Counter};
use taktio_core::powerlink::Request;
use taktio_core::powerlink::frame::{MAX_FRAME, service};
use taktio_core::powerlink::nmt::NmtCommand;
use taktio_framework::engine::Engine;

/// Marks a request. Requests are served in the order of their tickets.
pub(super) type Ticket = u64;

pub(super) struct Outbox {
    commands: VecDeque<Command>,
    requests: VecDeque<(Ticket, Vec<u8>)>,
    last_ticket: Ticket,
}

impl Outbox {
    pub(super) fn new(engine: &Engine) -> Self {
        // Above whatever a previous host may have left in the ring.
        let last_ticket = engine.status().get(Counter::Served).wrapping_add(1 << 20);
        Self { commands: VecDeque::new(), requests: VecDeque::new(), last_ticket }
    }

    pub(super) fn command(&mut self, command: Command) {
        self.commands.push_back(command);
    }

    pub(super) fn request(&mut self, request: Request<'_>) -> Ticket {
        self.last_ticket = self.last_ticket.wrapping_add(1);
        self.requests.push_back((self.last_ticket, request.encode(&mut [0; MAX_FRAME]).to_vec()));
        self.last_ticket
    }

    /// `reason` is the error code behind a reset, or 0.
    pub(super) fn nmt(&mut self, node: u8, command: NmtCommand, reason: u16) -> Ticket {
        self.request(Request::Send {
            node,
            service: service::NMT_COMMAND,
            body: &command.emit(reason),
        })
    }

    pub(super) fn flush(&mut self, engine: &Engine) {
        while self.commands.front().is_some_and(|&command| engine.try_command(command)) {
            self.commands.pop_front();
        }
        let ring = engine.control().requests;
        while self.requests.front().is_some_and(|(ticket, bytes)| ring.push(*ticket, bytes)) {
            self.requests.pop_front();
        }
    }
}
