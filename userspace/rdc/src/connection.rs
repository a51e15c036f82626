//! The thread of one connection.

use crate::engine::Mailbox;
use crate::link::Peer;
use crate::{Fault, Job, Link, Rack, Responder};
use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;
use taktio_framework::clock::{self, nanos};
use taktio_framework::driver::{Backoff, Teller};
use taktio_framework::report::{DeviceState, Level};

/// A terminal server says within this time that its port is in use.
const BANNER_NS: u64 = 200_000_000;
/// A port is reset no more often than this.
const RESET_PAUSE_NS: u64 = 30_000_000_000;

#[derive(Default)]
struct Progress {
    due_at: u64,
    in_round: bool,
    /// Keeps a silent device from holding up the others on its line.
    retry: Backoff,
    /// Keeps a card that has failed from waiting for its interval, with outputs that it lacks.
    repeat: Backoff,
}

pub(crate) struct Connection {
    rack: Rack,
    first_device: usize,
    mailboxes: Arc<[Mailbox]>,
    teller: Teller,
    jobs: Vec<Job>,
    progress: Vec<Progress>,
    scratch: Vec<u64>,
    listener: Option<TcpListener>,
    /// The simulated device, while no link has it.
    simulated: Option<Box<dyn Responder>>,
    /// Until then, a late answer to an earlier connection may come.
    quiet_until: u64,
    /// Whether the device may have outputs of ours.
    has_written: bool,
}

impl Connection {
    pub(crate) fn new(
        rack: Rack,
        first_device: usize,
        mailboxes: Arc<[Mailbox]>,
        teller: Teller,
    ) -> Self {
        let (jobs, progress) =
            rack.cards.iter().map(|card| (card.job(), Progress::default())).unzip();
        Self {
            rack,
            first_device,
            mailboxes,
            teller,
            jobs,
            progress,
            scratch: Vec::new(),
            listener: None,
            simulated: None,
            quiet_until: 0,
            has_written: false,
        }
    }

    /// `wait` returns once the engine has begun a cycle, with false if that was its last.
    pub(crate) fn run(mut self, simulated: Option<Box<dyn Responder>>, wait: impl Fn() -> bool) {
        self.simulated = simulated;
        let (mut retry, mut due, mut reset_due) = (Backoff::default(), 0, 0);
        let mut is_other_way = false;
        while wait() {
            if clock::now() < due {
                continue;
            }
            let mut worked = false;
            let Err(error) = self.attempt(&wait, &mut worked) else { return };
            self.fail(&error);
            is_other_way = !worked && !is_other_way;
            if worked {
                retry = Backoff::default();
            } else {
                self.rack.protocol.try_another_way();
            }
            let is_busy =
                matches!(error.kind(), ErrorKind::ConnectionRefused | ErrorKind::UnexpectedEof);
            if !worked && is_busy && clock::now() >= reset_due {
                self.reset();
                reset_due = clock::now() + RESET_PAUSE_NS;
            }
            retry.fail(clock::now());
            due = retry.due().max(clock::now() + nanos(self.rack.times.reopen));
        }
        // The device keeps what it got last, so the safe values are worth another connection.
        if self.has_written {
            if is_other_way {
                self.rack.protocol.try_another_way();
            }
            let _ = self.attempt(&wait, &mut false);
        }
    }

    /// Runs a session, and keeps what must outlast its link.
    fn attempt(&mut self, wait: impl Fn() -> bool, worked: &mut bool) -> io::Result<()> {
        let mut link = None;
        let session = AssertUnwindSafe(|| {
            let link = link.insert(self.open()?);
            self.session(link, wait, worked)
        });
        let outcome = catch_unwind(session);
        if let Some(link) = link {
            self.quiet_until = link.quiet_until;
            // Without it, the next session would be with the real device.
            if let Peer::Simulated(device) = link.peer {
                self.simulated = Some(device);
            }
        }
        outcome.unwrap_or_else(|_| Err(io::Error::other("its driver has panicked")))
    }

    fn open(&mut self) -> io::Result<Link> {
        let Rack { transport, protocol, times, .. } = &self.rack;
        let rules = self.rack.rules();
        let peer = match self.simulated.take() {
            Some(device) => Peer::Simulated(device),
            None => {
                Peer::Real(transport.open(protocol.port(), times.connect, &mut self.listener)?)
            }
        };
        // Behind a terminal server, a late answer outlives the connection that asked for it.
        let quiet_until = match rules.has_ids {
            false => (clock::now() + BANNER_NS).max(self.quiet_until),
            true if transport.is_serial() => clock::now() + BANNER_NS,
            true => 0,
        };
        Ok(Link::new(peer, rules, quiet_until))
    }

    /// Ends well only when the plant stops.
    fn session(
        &mut self,
        link: &mut Link,
        wait: impl Fn() -> bool,
        worked: &mut bool,
    ) -> io::Result<()> {
        if !self.is_echo(link) {
            self.rack.protocol.greet(link)?;
        }
        self.progress.fill_with(Progress::default);
        self.has_written = self.jobs.iter().any(|job| !job.outputs.is_empty());
        loop {
            let is_last = !wait();
            *worked |= self.round(link, is_last)?;
            if is_last {
                return Ok(());
            }
        }
    }

    fn is_echo(&self, link: &Link) -> bool {
        self.rack.protocol.is_opaque() && matches!(link.peer, Peer::Simulated(_))
    }

    /// Serves the cards that are due. Returns whether the device has answered.
    fn round(&mut self, link: &mut Link, is_last: bool) -> io::Result<bool> {
        let (start, is_echo) = (clock::now(), self.is_echo(link));
        for (card, (job, progress)) in self.jobs.iter_mut().zip(&mut self.progress).enumerate() {
            // A change does not wait for the interval: it may be to the safe values.
            let changed = self.mailboxes[self.first_device + card].take_outputs(&mut job.outputs);
            progress.due_at = if changed { 0 } else { progress.due_at };
            let is_owed = is_last && !job.outputs.is_empty() && progress.repeat.due() != 0;
            progress.in_round = (is_owed || start >= progress.due_at.max(progress.retry.due()))
                && (is_echo || self.rack.protocol.is_due(card));
            (job.due, job.refusal) = (progress.in_round, None);
        }
        self.rack.protocol.batch(link, &mut self.jobs)?;
        let mut answered = false;
        for card in 0..self.jobs.len() {
            if !self.progress[card].in_round {
                continue;
            }
            let job = &mut self.jobs[card];
            let asked_at = if job.due { clock::now() } else { start };
            let outcome = match job.due {
                true if is_echo => {
                    taktio_core::word::fill(&mut job.inputs, job.outputs.iter().copied());
                    Ok(())
                }
                true => self.rack.protocol.serve(link, card, job),
                false => job.refusal.take().map_or(Ok(()), |cause| Err(Fault::Refused(cause))),
            };
            let progress = &mut self.progress[card];
            progress.due_at = start + self.rack.cards[card].interval_ns;
            if outcome.is_ok() {
                progress.repeat = Backoff::default();
            } else {
                progress.repeat.fail(start);
                progress.due_at = progress.due_at.min(progress.repeat.due());
            }
            answered |= self.conclude(card, asked_at, outcome)?;
        }
        Ok(answered)
    }

    fn conclude(
        &mut self,
        card: usize,
        asked_at: u64,
        outcome: Result<(), Fault>,
    ) -> io::Result<bool> {
        let shares_line = self.rack.protocol.shares_line();
        let (state, cause) = match outcome {
            Ok(()) => (DeviceState::Operational, String::new()),
            Err(Fault::Refused(cause)) => (DeviceState::Failed, cause),
            // On a shared line, one device may be silent while others answer.
            Err(Fault::Link(error))
                if shares_line
                    && error.kind() == ErrorKind::TimedOut
                    && self.others_may_answer(card) =>
            {
                self.progress[card].retry.fail(clock::now());
                self.publish(card, 0);
                self.teller.tell_gone(self.first_device + card, &self.explain(&error));
                return Ok(false);
            }
            Err(Fault::Link(error)) => return Err(error),
        };
        self.progress[card].retry = Backoff::default();
        self.publish(card, if state == DeviceState::Operational { asked_at } else { 0 });
        self.teller.tell(self.first_device + card, state, &cause);
        Ok(true)
    }

    fn others_may_answer(&self, card: usize) -> bool {
        self.progress.iter().enumerate().any(|(other, it)| other != card && it.retry.due() == 0)
    }

    fn publish(&mut self, card: usize, served_at: u64) {
        self.mailboxes[self.first_device + card].put_inputs(
            served_at,
            &self.jobs[card].inputs,
            &mut self.scratch,
        );
    }

    fn explain(&self, error: &io::Error) -> String {
        let (cause, fix) = match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                ("it has closed the connection".to_owned(), "check that no other program holds it")
            }
            ErrorKind::TimedOut => {
                (error.to_string(), "check its power and its cable, or raise the timeouts")
            }
            _ => (error.to_string(), "check the rack's keys, and the device"),
        };
        format!("{}: {cause}; {fix}", self.rack.place())
    }

    fn fail(&mut self, error: &io::Error) {
        let cause = self.explain(error);
        for card in 0..self.jobs.len() {
            self.publish(card, 0);
            self.teller.tell_gone(self.first_device + card, &cause);
        }
    }

    fn reset(&self) {
        let Some(outcome) =
            self.rack.transport.reset(self.rack.times.connect.max(Duration::from_secs(1)))
        else {
            return;
        };
        let (name, place) = (&self.rack.name, self.rack.place());
        match outcome {
            Ok(()) => self.teller.note(Level::Info, format!("{name}: has reset the port {place}")),
            Err(error) => self
                .teller
                .note(Level::Warning, format!("{name}: cannot reset the port {place}: {error}")),
        }
    }
}
