//! The cycle of the managing node.
//!
//! A full cycle is SoC, a PReq and its PRes for each node, SoA, and at most one asynchronous
//! frame. The reduced cycle of PRE_OPERATIONAL_1 has only the last two. The host decides the
//! state of the network and of each node; this decides what is sent when.

use super::frame::{
    ASND_START, BROADCAST, Backlog, Frame, FrameError, MANAGING_NODE, MAX_FRAME, MIN_FRAME, Mac,
    Message, PDO_START, Pdo, Soa, Soc, flag, service, wire_time_ns,
};
use super::nmt::{State, StatusResponse};
use super::slot::Scheduler;
use super::{DropCause, Network, NetworkConfig, Node, NodeMode, NodeStatus, OWN_PRES, Request};
use crate::abi::{Command, Config, Counter, Stage};
use crate::exchange::Exchange;
use crate::grid::Grid;
use crate::lead::Lead;

/// The most frames to pass in between two polls, so that a flood makes no deadline be missed.
pub const FRAMES_PER_DRAIN: usize = 256;
/// How long a slot of the reduced cycle lasts if it is empty or its node is silent.
const REDUCED_SLOT_NS: u64 = 1_000_000;
/// The pause after a used slot of the reduced cycle; a frame of any size has passed by then.
const REDUCED_GAP_NS: u64 = 200_000;
/// Safe values are sent this often before the cycle stops, in case a frame is lost.
const FINAL_CYCLES: u8 = 2;
const ETHERNET_HEADER: usize = 14;

/// Where frames go.
pub trait Wire {
    /// Our Ethernet address.
    fn address(&self) -> Mac;
    /// Sends a frame without blocking. Returns false if the interface did not take it.
    fn send(&mut self, frame: &[u8]) -> bool;
    /// The same, but gets all ready and spins until `time`. Returns when the frame was handed over.
    fn send_at(&mut self, frame: &[u8], time: u64) -> Option<u64>;
}

/// When to call [`Master::poll`] again. A received frame is always a reason to call it earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    /// At this time, which may have passed. The cycle is under way.
    Busy(u64),
    /// At this time. Until then there is room for housekeeping.
    Idle(u64),
    /// Never: the cycle has stopped.
    Stopped,
}

#[derive(Debug, Clone, Copy)]
enum Phase {
    /// Between two cycles.
    Idle,
    /// At `until`, give up on the node `awaited` and poll the one after it.
    Polling {
        awaited: Option<usize>,
        until: u64,
    },
    Stopped,
}

/// The managing node.
#[derive(Debug)]
pub struct Master<'s, 'a> {
    io: Exchange<'s, 'a>,
    nodes: &'s mut [Node],
    /// The frame that is being sent.
    frame: &'s mut [u8; MAX_FRAME],
    /// Its payload.
    payload: &'s mut [u8; MAX_FRAME],
    device_of_id: [u8; 256],
    settings: NetworkConfig,
    state: State,
    phase: Phase,
    grid: Grid,
    lead: Lead,
    scheduler: Scheduler,
    next_reduced_slot: u64,
    first_soc: Option<u64>,
    wall_clock_offset: u64,
    cycles_left: Option<u8>,
}

impl<'s, 'a> Master<'s, 'a> {
    /// A master in NOT_ACTIVE. `wall_clock` is the time since 1970 at `now`.
    /// Returns `None` if `nodes` is shorter than the network.
    pub fn new(
        config: &Config<'_>,
        network: &Network<'_>,
        io: Exchange<'s, 'a>,
        (nodes, [frame, payload]): (&'s mut [Node], &'s mut [[u8; MAX_FRAME]; 2]),
        (now, wall_clock): (u64, u64),
    ) -> Option<Self> {
        let nodes = nodes.get_mut(..config.geometry.devices)?;
        let mut device_of_id = [u8::MAX; 256];
        for (device, (node, sizes)) in network.nodes().zip(config.devices()).enumerate() {
            *device_of_id.get_mut(usize::from(node.id))? = device.try_into().ok()?;
            *nodes.get_mut(device)? = Node::new(device, node, sizes);
        }
        io.report(Counter::BusState, State::NOT_ACTIVE.0.into());
        Some(Self {
            io,
            nodes,
            frame,
            payload,
            device_of_id,
            settings: network.settings,
            state: State::NOT_ACTIVE,
            phase: Phase::Idle,
            grid: Grid::between_ticks(now, config.engine.cycle_ns),
            lead: Lead::new(network.settings.spin_ns.into()),
            scheduler: Scheduler::default(),
            next_reduced_slot: now,
            first_soc: None,
            wall_clock_offset: wall_clock.wrapping_sub(now),
            cycles_left: None,
        })
    }

    /// The most frames that are sent between two [`Next::Idle`].
    pub fn frames_per_cycle(nodes: usize) -> usize {
        // SoC, our own PRes, SoA and an ASnd.
        nodes.saturating_add(4)
    }

    /// Sends the safe values for the last cycles, after which [`Master::poll`] returns
    /// [`Next::Stopped`].
    pub fn stop(&mut self) {
        self.io.begin_stop();
        self.cycles_left.get_or_insert(FINAL_CYCLES);
    }

    /// Takes in a frame that arrived at `arrival`. Frames that are waiting must be passed in
    /// before [`Master::poll`], or our own lateness is blamed on the nodes.
    pub fn receive(&mut self, arrival: u64, bytes: &[u8]) {
        let (source, message) = match Frame::parse(bytes) {
            Ok(frame) => (frame.source, Some(frame.message)),
            Err(FrameError::BadSize(source)) => (source, None),
            Err(_) => return,
        };
        let device = self.device_of_id.get(usize::from(source)).map_or(usize::MAX, |&d| d.into());
        match (message, self.nodes.get_mut(device)) {
            (None, Some(node)) => node.drop_out(DropCause::BadSize, &mut self.io),
            (Some(Message::Pres(state, backlog, pdo)), Some(node)) => {
                let expected = node.answer(arrival, (state, backlog, pdo), &mut self.io);
                if let Phase::Polling { awaited, until } = &mut self.phase {
                    if expected && *awaited == Some(device) {
                        *until = 0;
                    }
                }
            }
            (Some(Message::Asnd(service, body)), node) => {
                if let (service::IDENT | service::STATUS, Some(node)) = (service, node) {
                    node.backlog = StatusResponse::parse(body).unwrap_or_default().backlog;
                }
                self.forward(arrival, source, bytes);
            }
            (Some(Message::Soc(_) | Message::Soa(_)), _) => {
                self.io.status().add(Counter::ForeignFrames, 1);
            }
            _ => {}
        }
    }

    fn forward(&mut self, arrival: u64, source: u8, frame: &[u8]) {
        let frame = frame.get(..MAX_FRAME).unwrap_or(frame);
        if !self.io.control().replies.push(arrival, frame) {
            self.io.status().add(Counter::DroppedReplies, 1);
        }
        self.io.tell_host();
        if self.scheduler.awaits(source) {
            self.scheduler.close(&self.io);
            self.next_reduced_slot = arrival.saturating_add(REDUCED_GAP_NS);
        }
    }

    /// Does the one thing that is due at `now`, if there is one.
    pub fn poll(&mut self, now: u64, wire: &mut impl Wire) -> Next {
        let reduced = self.state == State::PRE_OPERATIONAL_1;
        match self.phase {
            Phase::Idle if self.may_stop() => {
                self.io.finish(now);
                self.phase = Phase::Stopped;
            }
            Phase::Idle if now >= self.wake_time() => self.begin_cycle(now, wire),
            Phase::Idle if reduced && now >= self.next_reduced_slot => self.reduced_slot(now, wire),
            Phase::Polling { awaited, until } if now >= until => {
                self.poll_after(awaited, now, wire)
            }
            _ => {}
        }
        match self.phase {
            Phase::Idle if self.may_stop() => Next::Busy(now),
            Phase::Idle if self.state == State::PRE_OPERATIONAL_1 => {
                Next::Idle(self.grid.next().min(self.next_reduced_slot))
            }
            Phase::Idle => Next::Idle(self.wake_time()),
            Phase::Polling { until, .. } => Next::Busy(until),
            Phase::Stopped => Next::Stopped,
        }
    }

    fn may_stop(&self) -> bool {
        self.cycles_left.is_some_and(|left| left == 0 || !self.state.is_isochronous())
    }

    /// How long before its start a cycle is begun. Only a SoC is worth spinning for.
    fn head_start(&self) -> u64 {
        if self.state.is_isochronous() { self.lead.get() } else { 0 }
    }

    fn wake_time(&self) -> u64 {
        self.grid.next().saturating_sub(self.head_start())
    }

    fn begin_cycle(&mut self, now: u64, wire: &mut impl Wire) {
        let (full, latency) = (self.state.is_isochronous(), now.saturating_sub(self.wake_time()));
        let skipped = self.grid.skip_overdue(now);
        let start = self.grid.take(now.saturating_add(self.head_start()));
        if full {
            self.io.status().add(Counter::Missed, skipped);
            self.io.record(Stage::Wake, latency);
            self.lead.observe(latency);
        }
        let Some(start) = start else { return };
        // All that can wait comes after the SoC.
        if full {
            let sent = self.send_soc(start, wire).unwrap_or(start).max(now);
            self.io.record(Stage::Transmit, sent.saturating_sub(start));
            self.lead.fell_short(sent.saturating_sub(start));
            let pause = wire_time_ns(MIN_FRAME).saturating_add(self.settings.soc_to_preq_ns.into());
            self.phase = Phase::Polling { awaited: None, until: sent.saturating_add(pause) };
            self.cycles_left = self.cycles_left.map(|left| left.saturating_sub(1));
        }
        self.obey();
        self.io.collect(start);
        if !full {
            self.io.publish(now);
        }
    }

    fn send_soc(&mut self, start: u64, wire: &mut impl Wire) -> Option<u64> {
        let cycles = self.io.status().get(Counter::Cycles);
        let inverted = cycles.checked_div(self.settings.prescaler.into()).unwrap_or(0) % 2 == 1;
        let wall_clock = start.wrapping_add(self.wall_clock_offset);
        let soc = Soc {
            flags: if inverted { flag::PRESCALED } else { 0 },
            seconds: (wall_clock / 1_000_000_000) as u32,
            nanoseconds: (wall_clock % 1_000_000_000) as u32,
            relative_us: start.saturating_sub(*self.first_soc.get_or_insert(start)) / 1000,
        };
        let (sender, message) = (wire.address(), Message::Soc(soc));
        let frame = Frame { sender, source: MANAGING_NODE, destination: BROADCAST, message };
        let sent = wire.send_at(frame.emit(self.frame, 0), start);
        self.io.status().add(Counter::SendFailures, sent.is_none().into());
        self.io.status().add(Counter::Cycles, 1);
        sent
    }

    fn obey(&mut self) {
        let (nodes, state) = (&mut *self.nodes, &mut self.state);
        self.io.obey(|io, command| match command {
            Command::BusState(wish) => {
                *state = State(wish as u8);
                io.report(Counter::BusState, state.0.into());
                if !state.is_isochronous() {
                    nodes.iter_mut().for_each(|node| node.drop_out(DropCause::LossOfPres, io));
                }
            }
            Command::DeviceState { device, state, address } => {
                let [address @ .., _, _] = address.to_le_bytes();
                if let Some(node) = nodes.get_mut(usize::from(device)) {
                    node.set_mode(NodeStatus::decode(state), address, io);
                }
            }
            _ => {}
        });
    }

    /// Polls the next node, or ends the isochronous phase if none is left.
    fn poll_after(&mut self, awaited: Option<usize>, now: u64, wire: &mut impl Wire) {
        if let Some(node) = awaited.and_then(|device| self.nodes.get_mut(device)) {
            node.stop_waiting(&mut self.io);
        } else if self.settings.flags & OWN_PRES != 0 {
            let flags = if self.state == State::OPERATIONAL { flag::READY } else { 0 };
            let pdo = Pdo { flags, version: 0, payload: &[] };
            let pres = Message::Pres(self.state, Backlog::default(), pdo);
            send(wire, &self.io, self.frame, BROADCAST, pres, 0);
        }

        let first = awaited.map_or(0, |device| device.saturating_add(1));
        for (device, node) in self.nodes.iter_mut().enumerate().skip(first) {
            node.settle(&mut self.io);
            let flags = match node.mode() {
                NodeMode::Off => continue,
                NodeMode::Polled => 0,
                NodeMode::Exchanging => flag::READY,
            };
            let payload =
                self.payload.get_mut(..node.sizes.output_len as usize).unwrap_or_default();
            self.io.outputs(device, payload);
            let pdo = Pdo { flags, version: node.config.preq_version, payload };
            let len = PDO_START.saturating_add(node.config.preq_limit.into());
            send(wire, &self.io, self.frame, node.config.id, Message::Preq(node.address, pdo), len);
            self.phase = Phase::Polling { awaited: Some(device), until: node.ask(now) };
            return;
        }

        // A slot that would run into the next SoC stays empty.
        let longest = wire_time_ns(ETHERNET_HEADER.saturating_add(self.settings.async_mtu.into()));
        let has_room = now.saturating_add(longest) < self.grid.next();
        self.asynchronous_slot(has_room, wire);
        self.io.publish(now);
        self.phase = Phase::Idle;
    }

    fn reduced_slot(&mut self, now: u64, wire: &mut impl Wire) {
        self.obey();
        let length = match self.asynchronous_slot(true, wire) {
            SlotUse::Empty => REDUCED_SLOT_NS,
            SlotUse::Invited => REDUCED_SLOT_NS.max(self.settings.async_timeout_ns.into()),
            SlotUse::Sent => REDUCED_GAP_NS,
        };
        self.next_reduced_slot = now.saturating_add(length);
    }

    fn asynchronous_slot(&mut self, has_room: bool, wire: &mut impl Wire) -> SlotUse {
        let request = match has_room {
            true => self.scheduler.grant(self.nodes, &self.io, self.payload),
            false => None,
        };
        let (invited, service, flags) = match request {
            None => (0, service::NONE, 0),
            Some(Request::Invite { node, service, flags }) => (node, service, flags),
            Some(Request::Send { service: service::NMT_COMMAND, .. }) => {
                (MANAGING_NODE, service::NMT_REQUEST, 0)
            }
            Some(Request::Send { .. }) => (MANAGING_NODE, service::UNSPECIFIED, 0),
        };
        let soa = Message::Soa(Soa { state: self.state, flags, service, invited });
        send(wire, &self.io, self.frame, BROADCAST, soa, 0);

        match request {
            None => SlotUse::Empty,
            Some(Request::Invite { .. }) => SlotUse::Invited,
            Some(Request::Send { node, service, body }) => {
                let room = usize::from(self.settings.async_mtu);
                let room = room.saturating_sub(ASND_START - ETHERNET_HEADER);
                let asnd = Message::Asnd(service, body.get(..room).unwrap_or(body));
                send(wire, &self.io, self.frame, node, asnd, 0);
                self.scheduler.close(&self.io);
                SlotUse::Sent
            }
        }
    }
}

enum SlotUse {
    Empty,
    Invited,
    Sent,
}

fn send(
    wire: &mut impl Wire,
    io: &Exchange<'_, '_>,
    buffer: &mut [u8; MAX_FRAME],
    destination: u8,
    message: Message<'_>,
    min_len: usize,
) {
    let frame = Frame { sender: wire.address(), source: MANAGING_NODE, destination, message };
    if !wire.send(frame.emit(buffer, min_len)) {
        io.status().add(Counter::SendFailures, 1);
    }
}
