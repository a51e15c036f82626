//! Network management: boots the network and keeps its nodes operational.
//!
//! It owns no clock and no socket. It reads the engine's status, which is always whole, rather
//! than a stream of events, so nothing is lost if it falls behind or a new host takes over.

mod boot;
mod cause;
mod download;
mod health;
mod outbox;

use crate::Network;
use boot::Boot;
use outbox::{Outbox, Ticket};
use taktio_core::abi::{Command, Counter, Status};
use taktio_core::powerlink::frame::{BROADCAST, Frame, MANAGING_NODE, MAX_FRAME, Message};
use taktio_core::powerlink::nmt::{NmtCommand, State};
use taktio_framework::clock::nanos;
use taktio_framework::driver::{Board, Manager};
use taktio_framework::engine::{Engine, LinkState, LinkWatch};
use taktio_framework::report::Level;

const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1000 * MILLISECOND;

const LINK_CHECK: u64 = 50 * MILLISECOND;
/// Nodes need some SoAs to leave NOT_ACTIVE before they hear a reset.
const WAKE_NODES: u64 = 12 * MILLISECOND;
/// Optional nodes are configured far quicker in the reduced cycle, but the others wait meanwhile.
const LONGEST_REDUCED_CYCLE: u64 = 10 * SECOND;
const FOREIGN_REPORT: u64 = 10 * SECOND;

/// What a node's boot needs to know and to do.
struct Context<'a> {
    now: u64,
    network: &'a Network,
    /// The state that the engine has reached.
    state: State,
    served: Ticket,
    engine: &'a Engine,
    board: &'a dyn Board,
    outbox: &'a mut Outbox,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The engine was running before us.
    Adopting,
    /// Sends nothing, and listens for another master until the time given.
    Listening(Option<u64>),
    /// The reduced cycle is starting. All nodes are reset at the time given.
    Waking(Option<u64>),
    /// Nodes boot. The state that we have asked for, and since when.
    Running(State, u64),
}

/// The slow half of the managing node.
pub struct NetworkManager {
    network: Network,
    link: LinkWatch,
    link_state: Option<LinkState>,
    link_due: u64,
    phase: Phase,
    boots: Vec<Boot>,
    outbox: Outbox,
    foreign_frames: u64,
    foreign_due: u64,
    /// The mandatory node that others were last said to wait for, and how many they were.
    blocker: Option<(usize, usize)>,
}

impl NetworkManager {
    /// The manager of `engine`, which was configured from `network`.
    pub fn new(network: Network, link: LinkWatch, engine: &Engine) -> Self {
        let running = State(engine.status().get(Counter::BusState) as u8).is_isochronous();
        Self {
            boots: network
                .nodes
                .iter()
                .enumerate()
                .map(|(device, node)| Boot::new(device, node))
                .collect(),
            network,
            link,
            link_state: None,
            link_due: 0,
            phase: if engine.was_adopted() && running {
                Phase::Adopting
            } else {
                Phase::Listening(None)
            },
            outbox: Outbox::new(engine),
            foreign_frames: engine.status().get(Counter::ForeignFrames),
            foreign_due: 0,
            blocker: None,
        }
    }

    /// Says why no node boots.
    fn hold_all(&mut self, board: &dyn Board, why: &str) {
        if let Phase::Listening(until) = &mut self.phase {
            *until = None;
            self.boots.iter_mut().for_each(|boot| boot.health.progress(board, why));
        }
    }

    fn watch_link(&mut self, now: u64, board: &dyn Board) {
        if now < self.link_due {
            return;
        }
        // On a timer tick, where its interrupt is far from a SoC.
        self.link_due = (now + 1).next_multiple_of(LINK_CHECK);
        let state = self.link.check();
        let before = self.link_state.replace(state);
        if before == Some(state) {
            return;
        }
        let name = self.link.name();
        let message = match state {
            LinkState::Up => format!("the link of {name} is up"),
            LinkState::NoCarrier => format!("the link of {name} is down; check its cable"),
            LinkState::Down => format!("the interface {name} is down; run `ip link set {name} up`"),
            LinkState::Gone => {
                format!("the interface {name} has disappeared; the bus goes on when it is back")
            }
        };
        if state == LinkState::Up {
            self.hold_all(board, "listening for another master");
        } else {
            self.hold_all(board, &message);
        }
        if state != LinkState::Up || before.is_some() {
            board.log(
                if state == LinkState::Up { Level::Info } else { Level::Error },
                None,
                message,
            );
        }
    }

    fn watch_other_masters(&mut self, now: u64, status: Status<'_>, board: &dyn Board) {
        let frames = status.get(Counter::ForeignFrames);
        if std::mem::replace(&mut self.foreign_frames, frames) == frames {
            return;
        }
        if let Phase::Listening(until) = &mut self.phase {
            *until = None;
        }
        if now >= self.foreign_due {
            self.foreign_due = now + FOREIGN_REPORT;
            let message =
                format!("another master is active on {}; stop it, or unplug it", self.link.name());
            self.hold_all(board, &message);
            board.log(Level::Error, None, message);
        }
    }
}

impl Manager for NetworkManager {
    fn service(&mut self, now: u64, engine: &Engine, board: &dyn Board) -> u64 {
        let status = engine.status();
        self.watch_link(now, board);
        self.watch_other_masters(now, status, board);
        // Read before the replies: what answers a served request is in the ring by then.
        let (served, state) =
            (status.get(Counter::Served), State(status.get(Counter::BusState) as u8));
        let cx = &mut Context {
            now,
            network: &self.network,
            state,
            served,
            engine,
            board,
            outbox: &mut self.outbox,
        };

        let mut buffer = [0; MAX_FRAME];
        while let Some((_, bytes)) = engine.control().replies.pop(&mut buffer) {
            if let (Phase::Running(..), Ok(frame)) = (self.phase, Frame::parse(bytes)) {
                dispatch(cx, &mut self.boots, frame);
            }
        }
        if let Phase::Running(..) = self.phase {
            self.boots.iter_mut().for_each(|boot| boot.service(cx));
        }
        if self.link_state == Some(LinkState::Up) || self.phase == Phase::Adopting {
            self.phase = next_phase(cx, self.phase, &mut self.boots);
        }
        report_blocker(cx, &mut self.boots, &mut self.blocker);
        self.outbox.flush(engine);

        let due = match self.phase {
            Phase::Listening(until) | Phase::Waking(until) => until,
            _ => self.boots.iter().filter_map(Boot::due).min(),
        };
        due.map_or(self.link_due, |due| due.max(now + MILLISECOND / 10).min(self.link_due))
    }
}

fn dispatch(cx: &mut Context<'_>, boots: &mut [Boot], frame: Frame<'_>) {
    let device = cx.network.nodes.iter().position(|node| node.id == frame.source);
    if let (Some(device), Message::Asnd(service, body), MANAGING_NODE | BROADCAST) =
        (device, frame.message, frame.destination)
    {
        boots[device].receive(cx, frame.sender, service, body);
    }
}

fn next_phase(cx: &mut Context<'_>, phase: Phase, boots: &mut [Boot]) -> Phase {
    let mut mandatory = boots
        .iter()
        .zip(&cx.network.nodes)
        .filter(|(_, node)| node.mandatory)
        .map(|(boot, _)| boot);
    let state = match phase {
        Phase::Adopting => {
            boots.iter_mut().for_each(|boot| boot.adopt(cx));
            return Phase::Running(cx.state, cx.now);
        }
        Phase::Listening(None) => return Phase::Listening(Some(cx.now + nanos(cx.network.listen))),
        Phase::Listening(Some(until)) if cx.now >= until => {
            cx.outbox.command(Command::BusState(State::PRE_OPERATIONAL_1.0.into()));
            return Phase::Waking(None);
        }
        Phase::Waking(None) if cx.state == State::PRE_OPERATIONAL_1 => {
            return Phase::Waking(Some(cx.now + WAKE_NODES));
        }
        Phase::Waking(Some(until)) if cx.now >= until => {
            let reset = cx.outbox.nmt(BROADCAST, NmtCommand::ResetNode, 0);
            boots.iter_mut().for_each(|boot| boot.begin(cx, reset));
            return Phase::Running(cx.state, cx.now);
        }
        Phase::Running(asked, _) if asked != cx.state => return phase,
        Phase::Running(State::PRE_OPERATIONAL_1, since)
            if mandatory.clone().all(Boot::is_configured)
                && (cx.now - since >= LONGEST_REDUCED_CYCLE
                    || !boots.iter().any(Boot::is_promising)) =>
        {
            State::PRE_OPERATIONAL_2
        }
        Phase::Running(State::PRE_OPERATIONAL_2, _) if mandatory.all(Boot::is_ready) => {
            State::READY_TO_OPERATE
        }
        Phase::Running(State::READY_TO_OPERATE, _) => State::OPERATIONAL,
        _ => return phase,
    };
    cx.outbox.command(Command::BusState(state.0.into()));
    Phase::Running(state, cx.now)
}

/// Names the mandatory node that keeps healthy ones from starting.
fn report_blocker(cx: &Context<'_>, boots: &mut [Boot], reported: &mut Option<(usize, usize)>) {
    let is_stuck = |boot: &Boot| !boot.is_configured() && !boot.is_promising();
    let mut nodes = boots.iter().zip(&cx.network.nodes);
    let blocker = nodes.position(|(boot, node)| {
        node.mandatory && cx.state != State::OPERATIONAL && is_stuck(boot)
    });
    let Some(device) = blocker else { return };
    let waiting = boots.iter().filter(|boot| boot.is_configured()).count();
    let before = reported.replace((device, waiting));
    if before == *reported {
        return;
    }
    let why = format!("waiting for the mandatory node {}", cx.network.nodes[device].id);
    if before.is_none_or(|(before, _)| before != device) {
        cx.board.log(Level::Error, None, format!("no node is started: {why}"));
    }
    boots
        .iter_mut()
        .filter(|boot| boot.is_configured())
        .for_each(|boot| boot.health.progress(cx.board, &why));
}
