//! A controlled node: state machine, object dictionary, SDO server and dynamic mapping.
//!
//! It owns no clock and no socket. Frames and time go in, and at most one frame comes out for
//! each. The exchange of process data allocates nothing.

mod dictionary;
mod process_data;

pub use dictionary::{Access, Dictionary};

use crate::object::{Object, Way};
use crate::sdo::Server;
use process_data::ProcessData;
use taktio_core::powerlink::LossCounter;
use taktio_core::powerlink::frame::{
    BROADCAST, Backlog, Frame, MANAGING_NODE, MAX_FRAME, MAX_PDO, Mac, Message, PDO_START, Pdo,
    Soa, flag, service,
};
use taktio_core::powerlink::nmt::{IdentResponse, Identity, NmtCommand, State, StatusResponse};
use taktio_core::word::fill;

/// Isochronous, SDO over ASnd, and dynamic mapping.
const FEATURES: u32 = 1 | 1 << 2 | 1 << 6;
const SUBNET: u32 = u32::from_be_bytes([192, 168, 100, 0]);

/// The parameters that a reset has put into effect.
#[derive(Debug, Default)]
struct Timing {
    cycle_ns: u64,
    tolerance_ns: u64,
    lost_socs: LossCounter,
    lost_preqs: LossCounter,
    /// When the next SoC counts as lost, if the cycle is being watched.
    soc_deadline: Option<u64>,
    awaits_preq: bool,
}

/// A POWERLINK controlled node.
#[derive(Debug)]
pub struct ControlledNode {
    id: u8,
    address: Mac,
    /// Its objects.
    pub dictionary: Dictionary,
    state: State,
    timing: Timing,
    inputs: ProcessData,
    outputs: ProcessData,
    sdo: Server,
    exception_clear: bool,
}

impl ControlledNode {
    /// A node that has just been switched on.
    pub fn new(id: u8, address: Mac, dictionary: Dictionary) -> Self {
        let mut node = Self {
            id,
            address,
            dictionary,
            state: State::NOT_ACTIVE,
            timing: Timing::default(),
            inputs: ProcessData::default(),
            outputs: ProcessData::default(),
            sdo: Server::default(),
            exception_clear: true,
        };
        node.command(NmtCommand::SwReset);
        node
    }

    /// Its state.
    pub fn state(&self) -> State {
        self.state
    }

    /// The objects that it sends to the MN, and those that it receives, in the order of mapping.
    pub fn mapped(
        &mut self,
    ) -> (&[crate::object::Mapped], &[crate::object::Mapped], &mut Dictionary) {
        (&self.inputs.mapping, &self.outputs.mapping, &mut self.dictionary)
    }

    /// Lets time pass. A node that misses too many SoCs leaves the cycle.
    pub fn tick(&mut self, now: u64) {
        let Timing { cycle_ns, soc_deadline: Some(deadline), lost_socs, .. } = &mut self.timing
        else {
            return;
        };
        let lost = now.saturating_sub(*deadline).div_ceil(*cycle_ns);
        *deadline += lost * *cycle_ns;
        if (0..lost.min(1 << 20)).any(|_| lost_socs.error()) {
            self.enter(State::PRE_OPERATIONAL_1);
        }
    }

    /// Takes in a frame, and returns the answer if there is one.
    pub fn receive<'b>(
        &mut self,
        now: u64,
        frame: &Frame<'_>,
        buffer: &'b mut [u8; MAX_FRAME],
    ) -> Option<&'b [u8]> {
        self.tick(now);
        let for_us = frame.destination == self.id || frame.destination == BROADCAST;
        match frame.message {
            Message::Soc(_) => self.start_of_cycle(now),
            Message::Preq(target, pdo)
                if frame.destination == self.id && target == self.address =>
            {
                return self.poll(pdo, buffer);
            }
            Message::Soa(soa) | Message::Ainv(soa) => return self.slot(soa, buffer),
            Message::Asnd(service::NMT_COMMAND, [code, ..])
                if for_us && frame.source == MANAGING_NODE =>
            {
                self.command(NmtCommand::from_code(*code)?);
            }
            Message::Asnd(service::SDO, body)
                if frame.destination == self.id && self.state != State::NOT_ACTIVE =>
            {
                self.sdo.receive(body, &mut self.dictionary);
            }
            _ => {}
        }
        None
    }

    /// Carries out a command. One that does not apply in the present state is ignored.
    pub fn command(&mut self, command: NmtCommand) {
        use NmtCommand::*;
        match (command, self.state) {
            (SwReset | ResetNode, _) => self.reset(Some(0..=u16::MAX)),
            (ResetCommunication, _) => self.reset(Some(dictionary::COMMUNICATION)),
            (ResetConfiguration, _) => self.reset(None),
            (EnableReadyToOperate, State::PRE_OPERATIONAL_2) => {
                self.inputs.remap(Way::Transmit, &self.dictionary);
                self.outputs.remap(Way::Receive, &self.dictionary);
                self.enter(State::READY_TO_OPERATE);
            }
            (StartNode, State::READY_TO_OPERATE) => self.enter(State::OPERATIONAL),
            (StopNode, state) if state.is_isochronous() => self.enter(State::STOPPED),
            (EnterPreOperational2, State::OPERATIONAL | State::STOPPED) => {
                self.enter(State::PRE_OPERATIONAL_2)
            }
            _ => {}
        }
    }

    fn reset(&mut self, objects: Option<std::ops::RangeInclusive<u16>>) {
        self.enter(State::NOT_ACTIVE);
        if let Some(objects) = objects {
            self.dictionary.reset(objects);
        }
        let number = |object| self.dictionary.number(object) as u32;
        self.timing = Timing {
            cycle_ns: u64::from(number(Object::CYCLE_US)) * 1000,
            tolerance_ns: number(Object::SOC_TOLERANCE_NS).into(),
            lost_socs: LossCounter::new(number(Object::SOC_LOSS_THRESHOLD)),
            lost_preqs: LossCounter::new(number(Object::PREQ_LOSS_THRESHOLD)),
            ..Timing::default()
        };
        self.inputs = ProcessData::new(Way::Transmit, number(Object::PRES_LIMIT), &self.dictionary);
        self.outputs = ProcessData::new(Way::Receive, number(Object::PREQ_LIMIT), &self.dictionary);
        self.sdo = Server::default();
        self.exception_clear = true;
    }

    fn enter(&mut self, state: State) {
        if self.state == State::OPERATIONAL {
            self.outputs.clear(&mut self.dictionary);
        }
        self.state = state;
        if !self.watches_cycle() {
            (self.timing.soc_deadline, self.timing.awaits_preq) = (None, false);
        }
    }

    fn watches_cycle(&self) -> bool {
        matches!(self.state, State::READY_TO_OPERATE | State::OPERATIONAL)
    }

    fn start_of_cycle(&mut self, now: u64) {
        match self.state {
            State::NOT_ACTIVE => self.enter(State::PRE_OPERATIONAL_1),
            State::PRE_OPERATIONAL_1 => self.enter(State::PRE_OPERATIONAL_2),
            _ if self.watches_cycle() => {
                let timing = &mut self.timing;
                timing.lost_socs.success();
                timing.soc_deadline =
                    (timing.cycle_ns > 0).then(|| now + timing.cycle_ns + timing.tolerance_ns);
                timing.awaits_preq = true;
            }
            _ => {}
        }
    }

    fn poll<'b>(&mut self, pdo: Pdo<'_>, buffer: &'b mut [u8; MAX_FRAME]) -> Option<&'b [u8]> {
        if !self.state.is_isochronous() {
            return None;
        }
        if pdo.payload.len() > self.outputs.limit {
            self.command(NmtCommand::ResetCommunication);
            return None;
        }
        self.timing.awaits_preq = false;
        self.timing.lost_preqs.success();
        let operational = self.state == State::OPERATIONAL;
        let mut payload = [0; MAX_PDO];
        let payload = self.inputs.gather(&self.dictionary, &mut payload);
        if operational && pdo.flags & flag::READY != 0 {
            self.outputs.scatter(pdo, &mut self.dictionary);
        }
        let pdo = Pdo {
            flags: if operational { flag::READY } else { 0 },
            version: self.inputs.version,
            payload,
        };
        let pres = self.frame(BROADCAST, Message::Pres(self.state, self.backlog(), pdo));
        Some(pres.emit(buffer, PDO_START + self.inputs.limit))
    }

    fn slot<'b>(&mut self, soa: Soa, buffer: &'b mut [u8; MAX_FRAME]) -> Option<&'b [u8]> {
        if self.state == State::NOT_ACTIVE {
            self.enter(State::PRE_OPERATIONAL_1);
            return None;
        }
        if std::mem::take(&mut self.timing.awaits_preq) && self.timing.lost_preqs.error() {
            self.enter(State::PRE_OPERATIONAL_1);
        }
        if soa.invited != self.id {
            return None;
        }
        if soa.service == service::STATUS {
            self.exception_clear = soa.flags & flag::EXCEPTION_RESET != 0;
        }
        let (destination, service, body) = match soa.service {
            service::IDENT => (BROADCAST, soa.service, self.ident().emit().to_vec()),
            service::STATUS => (BROADCAST, soa.service, self.status().emit().to_vec()),
            service::UNSPECIFIED => (MANAGING_NODE, service::SDO, self.sdo.next_frame()?),
            _ => return None,
        };
        Some(self.frame(destination, Message::Asnd(service, &body)).emit(buffer, 0))
    }

    fn frame<'a>(&self, destination: u8, message: Message<'a>) -> Frame<'a> {
        Frame { sender: self.address, source: self.id, destination, message }
    }

    fn backlog(&self) -> Backlog {
        Backlog::generic(self.sdo.has_frame().into())
    }

    fn status(&self) -> StatusResponse {
        let flags = if self.exception_clear { flag::EXCEPTION_CLEAR } else { 0 };
        StatusResponse { flags, backlog: self.backlog(), state: self.state }
    }

    fn ident(&self) -> IdentResponse {
        let number = |object| self.dictionary.number(object) as u32;
        let [vendor, product, revision, serial] =
            [1, 2, 3, 4].map(|sub| number(Object(0x1018, sub)));
        let mut host_name = [0; 32];
        fill(
            &mut host_name,
            self.dictionary.get(Object::HOST_NAME).unwrap_or_default().iter().copied(),
        );
        IdentResponse {
            status: self.status(),
            features: FEATURES,
            mtu: number(Object::ASYNC_MTU) as u16,
            preq_limit: self.outputs.limit as u16,
            pres_limit: self.inputs.limit as u16,
            response_ns: 0,
            identity: Identity {
                device_type: number(Object::DEVICE_TYPE),
                vendor,
                product,
                revision,
                serial,
            },
            stamp: Object::STAMP.map(number),
            ip: [SUBNET | u32::from(self.id), 0xFFFF_FF00, SUBNET | 254],
            host_name,
        }
    }
}
