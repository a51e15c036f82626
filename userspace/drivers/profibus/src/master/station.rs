//! Takes one slave from silence to data exchange, and back there after any failure.

use super::link::{Answer, Link, Request};
use super::report::{Health, Report};
use crate::Slave;
use crate::dp::{Diagnosis, NO_MASTER, sap, status};
use crate::telegram::{MAX_DATA, control};
use std::io;
use taktio_core::abi::{Counter, DeviceCounter, Stage};
use taktio_core::exchange::Exchange;
use taktio_framework::driver::Backoff;

/// The bytes that every diagnosis has.
const STANDARD_DIAGNOSIS: usize = 6;
/// A slave may show the faults of an earlier attempt while it still works on ours.
const PATIENCE: u8 = 3;
const FAULTS: u16 = status::PARAMETER_FAULT | status::CONFIGURATION_FAULT | status::UNSUPPORTED;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Search,
    Diagnose,
    SetParameters,
    CheckConfiguration,
    /// With the number of diagnoses in a row that have shown a fault.
    AwaitReady(u8),
    Exchange,
}

/// What all stations share.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) address: u8,
    pub(super) retries: u8,
    /// Whether the outputs are to be zero.
    pub(super) clear: bool,
}

pub(super) struct Station {
    device: usize,
    slave: Slave,
    step: Step,
    /// FCB and FCV of the next request.
    count_bits: u8,
    retry: Backoff,
    has_news: bool,
    /// Whether it has said that its inputs are not valid.
    invalid: bool,
    report: Report,
}

impl Station {
    pub(super) fn new(device: usize, slave: Slave) -> Self {
        Self {
            device,
            slave,
            step: Step::Search,
            count_bits: control::FCB,
            retry: Backoff::default(),
            has_news: false,
            invalid: false,
            report: Report::new(),
        }
    }

    /// Whether it has its parameters, so that its watchdog needs a request in each cycle.
    pub(super) fn is_in_cycle(&self) -> bool {
        matches!(self.step, Step::AwaitReady(_) | Step::Exchange)
    }

    pub(super) fn is_exchanging(&self) -> bool {
        self.step == Step::Exchange
    }

    pub(super) fn wants_start(&self, now: u64) -> bool {
        !self.is_in_cycle() && now >= self.retry.due()
    }

    pub(super) fn wants_diagnosis(&self) -> bool {
        self.is_exchanging() && (self.has_news || self.invalid)
    }

    /// Whether it has answered, and is in the middle of its start.
    pub(super) fn is_starting(&self) -> bool {
        !self.is_in_cycle() && self.step != Step::Search
    }

    /// How long its next request outside the cycle may take.
    pub(super) fn allowance(&self, link: &Link) -> u64 {
        let request = self.request(&[]);
        link.allowance(request.data.len(), request.expected)
    }

    fn request<'a>(&'a self, outputs: &'a [u8]) -> Request<'a> {
        let (sap, data, expected): (_, &[u8], _) = match self.step {
            Step::Search => (None, &[], 0),
            Step::SetParameters => (Some(sap::SET_PRM), &self.slave.parameters, 0),
            Step::CheckConfiguration => (Some(sap::CHK_CFG), &self.slave.identifiers, 0),
            Step::Exchange => (None, outputs, self.slave.sizes[0]),
            Step::Diagnose | Step::AwaitReady(_) => {
                (Some(sap::SLAVE_DIAG), &[], STANDARD_DIAGNOSIS)
            }
        };
        let control = match self.step {
            Step::Search => control::STATUS,
            _ => control::SEND_AND_REQUEST | self.count_bits,
        };
        Request { slave: self.slave.address, control, sap, data, expected }
    }

    /// Sends the request that is due. With `diagnose`, that is Slave_Diag.
    pub(super) fn poll(
        &mut self,
        link: &mut Link,
        io: &mut Exchange<'_, '_>,
        rules: Rules,
        diagnose: bool,
    ) -> io::Result<()> {
        let outputs = &mut [0; MAX_DATA][..self.slave.sizes[1]];
        if !rules.clear {
            io.outputs(self.device, outputs);
        }
        let mut request = self.request(outputs);
        if diagnose {
            (request.sap, request.data, request.expected) =
                (Some(sap::SLAVE_DIAG), &[], STANDARD_DIAGNOSIS);
        }
        let (start, retries) =
            (link.line.now(), if self.step == Step::Search { 0 } else { rules.retries });
        let is_data = self.is_exchanging() && !diagnose;
        match link.ask(&request, retries)? {
            Answer::Reply(function, data) => {
                if self.step != Step::Search {
                    self.count_bits = (self.count_bits ^ control::FCB) | control::FCV;
                }
                match is_data {
                    true => self.take_inputs(io, start, function, data),
                    false => self.advance(io, (start, rules.address), function, data),
                }
                if is_data {
                    io.record(Stage::RoundTrip(self.device), link.line.now() - start);
                }
            }
            silence => {
                io.status().add(
                    Counter::Device(self.device, DeviceCounter::Lost),
                    self.is_in_cycle().into(),
                );
                self.lose(
                    io,
                    if matches!(silence, Answer::Garbled) {
                        Health::Garbled
                    } else {
                        Health::Silent
                    },
                );
            }
        }
        self.flush(io);
        Ok(())
    }

    pub(super) fn flush(&mut self, io: &Exchange<'_, '_>) {
        self.report.flush(io, self.device);
    }

    /// Starts over.
    pub(super) fn lose(&mut self, io: &mut Exchange<'_, '_>, health: Health) {
        io.invalidate(self.device);
        (self.step, self.count_bits, self.invalid) = (Step::Search, control::FCB, false);
        self.report.set(health, 0);
    }

    /// Starts over after a pause, which grows until data has been exchanged.
    fn give_up(&mut self, io: &mut Exchange<'_, '_>, now: u64, health: Health) {
        self.lose(io, health);
        self.retry.fail(now);
    }

    fn take_inputs(&mut self, io: &mut Exchange<'_, '_>, now: u64, function: u8, data: &[u8]) {
        self.has_news |= function == control::DATA_AND_DIAGNOSIS;
        let (health, number) = match function {
            control::NOT_ACTIVE => return self.give_up(io, now, Health::Left),
            _ if !is_positive(function) => (Health::Refused, function),
            _ if data.len() != self.slave.sizes[0] => (Health::WrongSize, data.len() as u8),
            _ if self.invalid => (Health::Invalid, 0),
            _ => (Health::Well, 0),
        };
        self.report.set(health, number);
        if health == Health::Well {
            self.retry = Backoff::default();
            io.deliver(self.device, data);
        } else {
            io.invalidate(self.device);
        }
    }

    /// Takes the answer to anything but Data_Exchange.
    fn advance(
        &mut self,
        io: &mut Exchange<'_, '_>,
        (now, master): (u64, u8),
        function: u8,
        data: &[u8],
    ) {
        let needs_diagnosis =
            !matches!(self.step, Step::Search | Step::SetParameters | Step::CheckConfiguration);
        let diagnosis = Diagnosis::parse(data);
        if self.step != Step::Search
            && (!is_positive(function) || needs_diagnosis && diagnosis.is_none())
        {
            if !self.is_exchanging() {
                self.give_up(io, now, Health::Refused);
                self.report.set(Health::Refused, function);
            }
            return;
        }
        let diagnosis = diagnosis.unwrap_or_default();
        let is_anothers = ![master, NO_MASTER].contains(&diagnosis.master);
        let is_unset = diagnosis.has(FAULTS | status::WANTS_PARAMETERS);
        self.step = match self.step {
            Step::Search => {
                if matches!(
                    self.report.health,
                    Health::Unknown | Health::Silent | Health::Garbled | Health::NoPort
                ) {
                    self.report.set(Health::Starting, 0);
                }
                Step::Diagnose
            }
            // Its faults are about what it had before.
            Step::Diagnose if !is_anothers || is_unset => Step::SetParameters,
            Step::SetParameters => Step::CheckConfiguration,
            Step::CheckConfiguration => Step::AwaitReady(0),
            Step::AwaitReady(faults) if is_unset && faults + 1 < PATIENCE => {
                Step::AwaitReady(faults + 1)
            }
            Step::AwaitReady(_)
                if !is_unset && !is_anothers && diagnosis.has(status::NOT_READY) =>
            {
                self.report.set(Health::NotReady, 0);
                Step::AwaitReady(0)
            }
            step => {
                self.report.set_diagnosis(data);
                if is_unset || is_anothers || diagnosis.has(status::NOT_READY) {
                    let health =
                        if step == Step::Exchange { Health::Left } else { Health::Rejected };
                    return self.give_up(io, now, health);
                }
                // The outputs go on meanwhile: they may have to become safe.
                (self.has_news, self.invalid) = (false, diagnosis.has(status::STATIC));
                if step != Step::Exchange {
                    self.report.set(Health::Starting, 0);
                }
                Step::Exchange
            }
        };
    }
}

/// 9 is an answer for which the slave has no data.
fn is_positive(function: u8) -> bool {
    matches!(function, control::OK | control::DATA | 9 | control::DATA_AND_DIAGNOSIS)
}
