//! Takes one node from silence to OPERATIONAL, and back there after any failure.

use super::cause::Cause;
use super::download::{Download, Outcome, Stage};
use super::health::Health;
use super::outbox::Ticket;
use super::{Context, MILLISECOND, SECOND};
use crate::Node;
use std::time::Duration;
use taktio_core::abi::{self, Command, Counter, DeviceCounter};
use taktio_core::histogram::Summary;
use taktio_core::powerlink::frame::{Mac, flag, service};
use taktio_core::powerlink::nmt::{IdentResponse, NmtCommand, State, StatusResponse};
use taktio_core::powerlink::{NodeMode, NodeStatus, Request};
use taktio_core::word::pack;
use taktio_framework::clock::nanos;
use taktio_framework::report::{DeviceState, Level};

/// A node may answer from before a reset for this long after it.
pub(super) const RESET_TIME: u64 = 20 * MILLISECOND;
/// The pause between two IdentRequests doubles, from the first of these to the second.
const IDENT_PAUSES: [u64; 2] = [10 * MILLISECOND, SECOND];
/// Nodes are silent for a moment after a reset.
const ABSENT_AFTER: u64 = SECOND;
const STEP_TIMEOUT: u64 = 5 * SECOND;
/// Slots can be scarce, so nothing times out before it has had this many.
const MIN_ATTEMPTS: u32 = 6;
/// The shortest time before a command or an SDO frame is sent again.
const REPEAT_AFTER: u64 = 100 * MILLISECOND;

#[derive(Debug)]
enum Step {
    Identify,
    Configure(Box<Download>),
    /// Waits for the IdentResponse that follows the reset at the end of a download.
    Restart(Outcome),
    /// Sets ER until the node shows EC, then clears it until the node does.
    Handshake {
        reset: bool,
    },
    /// Waits for the full cycle, and for the node to see it.
    AwaitCycle,
    /// Polls the node, and takes it to READY_TO_OPERATE.
    Prepare,
    AwaitNetwork,
    Start,
    Operational,
}

impl Step {
    fn name(&self) -> &'static str {
        match self {
            Self::Identify => "identification",
            Self::Configure(_) => "configuration",
            Self::Restart(_) => "restart after configuration",
            Self::Handshake { .. } => "reset of error signalling",
            Self::AwaitCycle => "entering the cycle",
            Self::Prepare => "getting ready to operate",
            Self::AwaitNetwork => "waiting for the mandatory nodes",
            Self::Start => "start",
            Self::Operational => "operation",
        }
    }
}

#[derive(Debug)]
pub(super) struct Boot {
    device: usize,
    step: Step,
    pub(super) health: Health,
    /// Our last request. Nothing more is asked until it is served.
    ticket: Option<Ticket>,
    /// How long to rest after that.
    rest: u64,
    /// When to act next.
    due: u64,
    /// When the step last advanced, and the attempts since.
    progress_at: u64,
    attempts: u32,
    /// What to blame if the step times out.
    obstacle: Cause,
    repeated_at: u64,
    address: Mac,
    epoch: u32,
    /// A list may write its stamp early, so a half-written one can look complete.
    half_written: bool,
    late_reported: bool,
}

impl Boot {
    pub(super) fn new(device: usize, node: &Node) -> Self {
        Self {
            device,
            step: Step::Identify,
            health: Health::new(device, node.id),
            ticket: None,
            rest: 0,
            due: 0,
            progress_at: 0,
            attempts: 0,
            obstacle: Cause::NoAnswer,
            repeated_at: 0,
            address: Mac::default(),
            epoch: 0,
            half_written: false,
            late_reported: false,
        }
    }

    fn node<'a>(&self, cx: &Context<'a>) -> &'a Node {
        &cx.network.nodes[self.device]
    }

    fn counter(&self, cx: &Context<'_>, counter: DeviceCounter) -> u64 {
        cx.engine.status().get(Counter::Device(self.device, counter))
    }

    /// Starts over, after the request `reset` has reset the node.
    pub(super) fn begin(&mut self, cx: &mut Context<'_>, reset: Ticket) {
        self.enter(cx, Step::Identify);
        (self.ticket, self.rest) = (Some(reset), RESET_TIME);
    }

    /// Takes over from a previous host. A node that was operational stays so.
    pub(super) fn adopt(&mut self, cx: &mut Context<'_>) {
        let status = NodeStatus::decode(self.counter(cx, DeviceCounter::State));
        self.epoch = status.epoch;
        if status.mode == NodeMode::Exchanging && status.state == State::OPERATIONAL {
            self.enter(cx, Step::Operational);
        } else {
            self.reset(cx, 0);
        }
    }

    pub(super) fn is_configured(&self) -> bool {
        !matches!(
            self.step,
            Step::Identify | Step::Configure(_) | Step::Restart(_) | Step::Handshake { .. }
        )
    }

    pub(super) fn is_ready(&self) -> bool {
        matches!(self.step, Step::AwaitNetwork | Step::Start | Step::Operational)
    }

    /// Whether it is worth keeping the quick reduced cycle for.
    pub(super) fn is_promising(&self) -> bool {
        !self.is_configured() && self.health.state() == DeviceState::Booting
    }

    /// When it wants to act, unless it waits for the engine.
    pub(super) fn due(&self) -> Option<u64> {
        let waits =
            matches!(self.step, Step::AwaitNetwork | Step::Operational) || self.ticket.is_some();
        (!waits).then_some(self.due)
    }

    fn enter(&mut self, cx: &Context<'_>, step: Step) {
        self.step = step;
        (self.rest, self.due, self.obstacle) = (0, cx.now, Cause::NoAnswer);
        self.advanced(cx);
        match self.step {
            Step::Operational => self.health.operational(cx.board, cx.now),
            Step::Identify if self.health.state() != DeviceState::Booting => {}
            Step::Identify => self.health.progress(cx.board, "identification: no answer yet"),
            _ => self.health.progress(cx.board, self.step.name()),
        }
    }

    fn advanced(&mut self, cx: &Context<'_>) {
        (self.progress_at, self.repeated_at, self.attempts) = (cx.now, cx.now, 0);
    }

    fn set_mode(&mut self, cx: &mut Context<'_>, mode: NodeMode) {
        self.epoch = self.epoch.wrapping_add(1);
        let state = NodeStatus { epoch: self.epoch, mode, ..NodeStatus::default() }.encode();
        let (device, address) = (self.device as u16, pack(&self.address).sum());
        cx.outbox.command(Command::DeviceState { device, state, address });
    }

    fn reset(&mut self, cx: &mut Context<'_>, reason: u16) {
        self.set_mode(cx, NodeMode::Off);
        let ticket = cx.outbox.nmt(self.node(cx).id, NmtCommand::ResetNode, reason);
        self.begin(cx, ticket);
    }

    fn fail(&mut self, cx: &mut Context<'_>, cause: Cause) {
        let pause = self.health.failed(cx.board, cx.now, self.step.name(), cause);
        self.reset(cx, cause.code());
        self.rest = pause;
    }

    /// Takes in an ASnd of the node.
    pub(super) fn receive(&mut self, cx: &mut Context<'_>, sender: Mac, service: u8, body: &[u8]) {
        // What comes while the node is being reset is from before.
        let settled = self.attempts > 0;
        match (service, &mut self.step) {
            (service::IDENT, Step::Identify | Step::Restart(_)) if settled => {
                if let Ok(ident) = IdentResponse::parse(body) {
                    self.address = sender;
                    self.identified(cx, &ident);
                }
            }
            (service::SDO, Step::Configure(download)) => {
                let advanced = download.client.receive(body);
                match download.advance(&cx.network.nodes[self.device], cx.network.cycle) {
                    Some(outcome) => self.downloaded(cx, outcome),
                    None if advanced => self.advanced(cx),
                    None => {}
                }
                self.due = cx.now;
            }
            (service::STATUS, _) if settled => {
                if let Ok(status) = StatusResponse::parse(body) {
                    self.reported(cx, status);
                }
            }
            _ => {}
        }
    }

    fn identified(&mut self, cx: &mut Context<'_>, ident: &IdentResponse) {
        let (node, state) = (self.node(cx), ident.status.state);
        if let Some(cause) = Cause::of_identity(node.identity, ident.identity) {
            return self.fail(cx, cause);
        }
        if state != State::PRE_OPERATIONAL_1 && state != State::PRE_OPERATIONAL_2 {
            return self.fail(cx, Cause::WrongState(state));
        }
        let stamped = node.stamp != [0; 2];
        let list_stamps = stamped
            && node.writes.iter().any(|write| write.object == crate::object::Object::STAMP[0]);
        let stage = match self.step {
            Step::Restart(Outcome::Restored) => Stage::List(0),
            Step::Restart(_) if list_stamps && ident.stamp != node.stamp => {
                self.obstacle = Cause::ConfigurationNotKept;
                return;
            }
            Step::Restart(_) => return self.enter(cx, Step::Handshake { reset: true }),
            _ if stamped && ident.stamp == node.stamp && !self.half_written => Stage::CycleTime,
            // A node without a list is configured by other means, which must not be undone.
            _ if node.writes.is_empty() => Stage::CycleTime,
            _ => Stage::Restore,
        };
        self.half_written |= stage != Stage::CycleTime;
        self.enter(cx, Step::Configure(Box::new(Download::new(stage, node, cx.network.cycle))));
    }

    fn downloaded(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let command = match outcome {
            Outcome::Failed(cause) => return self.fail(cx, cause),
            Outcome::Restored => NmtCommand::ResetNode,
            Outcome::Configured => NmtCommand::ResetConfiguration,
        };
        self.half_written &= outcome != Outcome::Configured;
        let id = self.node(cx).id;
        if let Step::Configure(download) = std::mem::replace(&mut self.step, Step::Identify) {
            cx.outbox.request(Request::Send {
                node: id,
                service: service::SDO,
                body: &download.client.close(),
            });
        }
        self.enter(cx, Step::Restart(outcome));
        (self.ticket, self.rest) = (Some(cx.outbox.nmt(id, command, 0)), RESET_TIME);
    }

    fn reported(&mut self, cx: &mut Context<'_>, status: StatusResponse) {
        match self.step {
            Step::Handshake { reset } if reset != (status.flags & flag::EXCEPTION_CLEAR != 0) => {
                self.obstacle = Cause::NoHandshake;
            }
            Step::Handshake { reset: true } => self.enter(cx, Step::Handshake { reset: false }),
            Step::Handshake { reset: false } => self.enter(cx, Step::AwaitCycle),
            Step::AwaitCycle if status.state == State::PRE_OPERATIONAL_2 => {
                self.set_mode(cx, NodeMode::Polled);
                self.enter(cx, Step::Prepare);
            }
            Step::AwaitCycle => self.obstacle = Cause::WrongState(status.state),
            _ => {}
        }
    }

    /// Follows what the cycle knows of the node, and does what is due.
    pub(super) fn service(&mut self, cx: &mut Context<'_>) {
        self.follow_cycle(cx);
        if let Some(ticket) = self.ticket {
            if cx.served < ticket {
                return;
            }
            self.ticket = None;
            self.due = self.due.max(cx.now + std::mem::take(&mut self.rest));
            if self.attempts == 0 {
                self.progress_at = self.due;
            }
        }
        if cx.now >= self.due {
            self.act(cx);
        }
    }

    /// The node's state in its last PRes, once our last change of mode has taken effect.
    fn polled_status(&self, cx: &Context<'_>) -> Option<NodeStatus> {
        let status = NodeStatus::decode(self.counter(cx, DeviceCounter::State));
        (status.epoch == self.epoch).then_some(status)
    }

    fn follow_cycle(&mut self, cx: &mut Context<'_>) {
        let polled = matches!(self.step, Step::Prepare) || self.is_ready();
        let Some(status) = self.polled_status(cx).filter(|_| polled) else { return };
        if let Some(cause) = status.dropped {
            return self.fail(cx, Cause::Dropped(cause));
        }
        match (&self.step, status.state) {
            (_, State(0)) => {}
            (Step::Prepare | Step::AwaitNetwork, State::READY_TO_OPERATE)
                if cx.state == State::OPERATIONAL =>
            {
                self.set_mode(cx, NodeMode::Exchanging);
                self.enter(cx, Step::Start);
            }
            (Step::Prepare, State::READY_TO_OPERATE) => self.enter(cx, Step::AwaitNetwork),
            (Step::Start, State::OPERATIONAL) => self.enter(cx, Step::Operational),
            (Step::Operational, State::OPERATIONAL) => self.report_lateness(cx),
            (Step::Prepare, State::PRE_OPERATIONAL_2)
            | (Step::AwaitNetwork | Step::Start, State::READY_TO_OPERATE) => {
                self.obstacle = Cause::WrongState(status.state);
            }
            (_, state) => self.fail(cx, Cause::WrongState(state)),
        }
    }

    fn report_lateness(&mut self, cx: &Context<'_>) {
        if !self.late_reported && self.counter(cx, DeviceCounter::Late) >= MIN_ATTEMPTS.into() {
            self.late_reported = true;
            let slowest =
                cx.engine.histogram(abi::Stage::RoundTrip(self.device)).summary(Summary::Max);
            let (node, slowest) = (self.node(cx), Duration::from_nanos(slowest));
            let message = format!(
                "node {} has taken up to {slowest:?} to answer, but its `pres_timeout` is {:?}; raise that",
                node.id, node.pres_timeout
            );
            self.health.log(cx.board, Level::Warning, message);
        }
    }

    fn timed_out(&self, cx: &Context<'_>, timeout: u64) -> bool {
        self.attempts >= MIN_ATTEMPTS && cx.now.saturating_sub(self.progress_at) >= timeout
    }

    fn act(&mut self, cx: &mut Context<'_>) {
        let node = self.node(cx).id;
        let invite = |service, flags| Request::Invite { node, service, flags };
        let backing_off = (IDENT_PAUSES[0] << self.attempts.min(16)).min(IDENT_PAUSES[1]);
        let (request, rest) = match self.step {
            Step::AwaitNetwork | Step::Operational => return,
            Step::Configure(_) => return self.transfer(cx),
            Step::AwaitCycle if !cx.state.is_isochronous() => {
                self.due = cx.now + IDENT_PAUSES[0];
                return self.advanced(cx);
            }
            Step::Identify => {
                if self.timed_out(cx, ABSENT_AFTER) {
                    self.health.silent(cx.board, self.step.name(), IDENT_PAUSES[1]);
                }
                (invite(service::IDENT, 0), backing_off)
            }
            _ if self.timed_out(cx, STEP_TIMEOUT) => return self.fail(cx, self.obstacle),
            Step::Restart(_) => (invite(service::IDENT, 0), backing_off.min(REPEAT_AFTER)),
            Step::Handshake { reset } => (
                invite(service::STATUS, if reset { flag::EXCEPTION_RESET } else { 0 }),
                IDENT_PAUSES[0],
            ),
            Step::AwaitCycle => (invite(service::STATUS, 0), IDENT_PAUSES[0]),
            Step::Prepare => return self.order(cx, NmtCommand::EnableReadyToOperate),
            Step::Start => return self.order(cx, NmtCommand::StartNode),
        };
        self.attempt(cx.outbox.request(request), rest);
    }

    fn attempt(&mut self, ticket: Ticket, rest: u64) {
        (self.ticket, self.rest) = (Some(ticket), rest);
        self.attempts = self.attempts.saturating_add(1);
    }

    /// Commands are not acknowledged, so one is repeated until the state shows it.
    fn order(&mut self, cx: &mut Context<'_>, command: NmtCommand) {
        let cycle = nanos(cx.network.cycle);
        if self.polled_status(cx).is_none_or(|status| status.state == State(0)) {
            // The engine tells of the first PRes; without one, it may never drop the node.
            (self.due, self.attempts) =
                (cx.now + cycle.max(MILLISECOND), self.attempts.saturating_add(1));
            return;
        }
        let ticket = cx.outbox.nmt(self.node(cx).id, command, 0);
        self.attempt(ticket, REPEAT_AFTER.max(cycle * 4));
    }

    /// A node outside the cycle cannot ask for a slot, so each of our frames is followed by
    /// invitations until it has answered.
    fn transfer(&mut self, cx: &mut Context<'_>) {
        let (node, timed_out) =
            (self.node(cx).id, self.timed_out(cx, nanos(cx.network.sdo_timeout)));
        let Step::Configure(download) = &mut self.step else { return };
        if timed_out {
            let cause = Cause::Write(download.object, None);
            return self.fail(cx, cause);
        }
        if self.attempts >= 2 && cx.now - self.repeated_at >= REPEAT_AFTER {
            self.repeated_at = cx.now;
            download.client.repeat();
        }
        if let Some(body) = download.client.next_frame() {
            cx.outbox.request(Request::Send { node, service: service::SDO, body: &body });
        }
        let ticket =
            cx.outbox.request(Request::Invite { node, service: service::UNSPECIFIED, flags: 0 });
        self.attempt(ticket, u64::from(self.attempts.min(10)) * MILLISECOND);
    }
}
