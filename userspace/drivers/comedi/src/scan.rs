//! The cycle: one instruction list for each board.

use crate::plant::{Boards, Card};
use crate::stream::{Scale, Stream};
use crate::{Board, Instruction, Kind, Operation, Subdevice};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use taktio_core::exchange::Exchange;
use taktio_framework::clock;
use taktio_framework::driver::{Backoff, Cyclic, Teller};
use taktio_framework::report::{DeviceState, Level};

/// A stream may be this late, beyond two of its periods: boards hand samples over in blocks.
const STREAM_SLACK_NS: u64 = 100_000_000;

/// A card that suits its board.
struct Bound {
    device: usize,
    kind: Kind,
    /// Its share of the list.
    instructions: Range<usize>,
    scales: Vec<Scale>,
    /// With the time of its last samples.
    stream: Option<(Stream, u64)>,
    bytes: Vec<u8>,
    has_failed: bool,
}

struct Rack {
    path: PathBuf,
    board: Box<dyn Board>,
    first_device: usize,
    cards: Vec<Card>,
    /// `None` while the board is not open.
    bound: Option<Vec<Bound>>,
    list: Vec<Instruction>,
    /// Whether its stream has failed. Only opening the board anew starts another.
    lacks_stream: bool,
    retry: Backoff,
}

/// The subdevice of a card, and the number and the scale of each channel. Or else what is wrong.
fn suit(card: &Card, subdevices: &[Subdevice]) -> Result<(usize, Vec<(u32, Scale)>), String> {
    let only = |is_output| card.channels.iter().all(|it| it.is_output == is_output);
    let serves = |it: &Subdevice| {
        it.kind == card.kind
            || card.kind == Kind::Dio
                && (it.kind == Kind::Di && only(false) || it.kind == Kind::Do && only(true))
    };
    let mut suitable = subdevices.iter().enumerate().filter(|(_, it)| serves(it));
    let (index, subdevice) = (suitable
        .find(|(index, _)| card.subdevice.is_none_or(|it| it as usize == *index)))
    .ok_or("the board has no such subdevice for these channels; check `subdevice`")?;
    let mut channels = Vec::new();
    for channel in &card.channels {
        if channel.number >= subdevice.channels {
            return Err(format!(
                "the board has {} such channels, and no `channel` {}",
                subdevice.channels, channel.number
            ));
        }
        let ranges = if card.kind == Kind::Dio { &[[0.0, 1.0]][..] } else { &subdevice.ranges };
        let range = (ranges.iter().position(|it| channel.span.is_none_or(|span| span == *it)))
            .ok_or_else(|| {
                format!(
                    "the board lacks the `span` of channel {}; choose from {ranges:?}",
                    channel.number
                )
            })?;
        let scale = Scale { range: ranges[range], maxdata: subdevice.maxdata };
        channels.push((channel.number | (range as u32) << 16 | channel.reference.0 << 24, scale));
    }
    Ok((index, channels))
}

impl Rack {
    fn open(&mut self, teller: &mut Teller) -> io::Result<Vec<Bound>> {
        let (subdevices, mut bound) = (self.board.open()?, Vec::new());
        self.list.clear();
        self.lacks_stream = false;
        for (card, device) in self.cards.iter().zip(self.first_device..) {
            let suited = suit(card, &subdevices)
                .inspect_err(|cause| teller.tell(device, DeviceState::Failed, cause));
            let Ok((index, channels)) = suited else { continue };
            let instruction = |operation, channel, first| Instruction {
                operation,
                subdevice: index as u32,
                channel,
                data: [first, 0],
            };
            let (start, mut stream) = (self.list.len(), None);
            if let Some(rate) = card.rate {
                let wanted: Vec<_> = channels
                    .iter()
                    .zip(&card.channels)
                    .map(|(it, plan)| (it.0, it.1, plan.statistic))
                    .collect();
                let started = Stream::start(
                    &mut *self.board,
                    (index as u32, subdevices[index].sample_bytes),
                    &wanted,
                    rate,
                );
                let started =
                    started.inspect_err(|error| teller.tell_gone(device, &self.explain(error)));
                let Ok(started) = started else {
                    self.lacks_stream = true;
                    continue;
                };
                teller.note(
                    Level::Info,
                    format!("{} takes a scan every {} ns", self.path.display(), started.period_ns),
                );
                stream = Some((started, clock::now()));
            } else if card.kind == Kind::Dio {
                let directions = card
                    .channels
                    .iter()
                    .map(|it| instruction(Operation::Configure, it.number, it.is_output.into()));
                if subdevices[index].kind == Kind::Dio {
                    self.board.run(&mut directions.collect::<Vec<_>>())?;
                }
                let mask = card
                    .channels
                    .iter()
                    .fold(0, |mask, it| mask | u32::from(it.is_output) << it.number);
                self.list.push(instruction(Operation::Bits, 0, mask));
            } else {
                let operation =
                    if card.kind == Kind::Ai { Operation::Read } else { Operation::Write };
                self.list.extend(channels.iter().map(|it| instruction(operation, it.0, 0)));
            }
            let bytes = vec![0; if card.kind == Kind::Dio { 4 } else { 4 * channels.len() }];
            bound.push(Bound {
                device,
                kind: card.kind,
                instructions: start..self.list.len(),
                scales: channels.iter().map(|it| it.1).collect(),
                stream,
                bytes,
                has_failed: false,
            });
        }
        Ok(bound)
    }

    fn explain(&self, error: &io::Error) -> String {
        let path = self.path.display();
        format!(
            "{path}: {error}; check the card's keys, the board's driver, and that this user may open it"
        )
    }

    /// Puts a card's outputs into the list.
    fn load(&mut self, card: &mut Bound, io: &Exchange<'_, '_>) {
        if card.kind == Kind::Ai {
            return;
        }
        io.outputs(card.device, &mut card.bytes);
        let words = card.bytes.chunks(4).map(|it| it.try_into().unwrap_or_default());
        for ((word, scale), instruction) in
            words.zip(&card.scales).zip(&mut self.list[card.instructions.clone()])
        {
            match card.kind {
                Kind::Dio => instruction.data[1] = u32::from_le_bytes(word),
                _ => instruction.data[0] = scale.number(f32::from_le_bytes(word).into()),
            }
        }
    }

    /// Returns whether the card has new inputs. `is_run` tells whether the whole list was run.
    fn serve(&mut self, card: &mut Bound, is_run: bool, io: &Exchange<'_, '_>) -> io::Result<bool> {
        if let Some((stream, last)) = &mut card.stream {
            let is_new = stream.take(&mut *self.board, &mut card.bytes)?;
            if is_new {
                *last = clock::now();
            } else if clock::now() - *last > STREAM_SLACK_NS + 2 * u64::from(stream.period_ns) {
                return Err(io::Error::other("its stream has stalled"));
            }
            return Ok(is_new);
        }
        // A list ends at its first failure, which must not leave later outputs stuck.
        if !is_run {
            self.load(card, io);
            self.board.run(&mut self.list[card.instructions.clone()])?;
        }
        for ((word, scale), instruction) in
            card.bytes.chunks_mut(4).zip(&card.scales).zip(&self.list[card.instructions.clone()])
        {
            word.copy_from_slice(&match card.kind {
                Kind::Dio => instruction.data[1].to_le_bytes(),
                _ => (scale.value(instruction.data[0]) as f32).to_le_bytes(),
            });
        }
        Ok(true)
    }

    /// Serves the cards, and closes a board on which all of them fail.
    fn scan(&mut self, io: &mut Exchange<'_, '_>, teller: &mut Teller) {
        let Some(mut cards) = self.bound.take() else { return };
        cards.iter_mut().for_each(|card| self.load(card, io));
        let is_run = self.list.is_empty() || self.board.run(&mut self.list).is_ok();
        for card in &mut cards {
            let outcome = self.serve(card, is_run, io);
            match (&outcome, std::mem::replace(&mut card.has_failed, outcome.is_err())) {
                (Ok(true), _) => {
                    io.deliver(card.device, &card.bytes);
                    teller.tell(card.device, DeviceState::Operational, "");
                }
                (Err(error), false) => {
                    io.invalidate(card.device);
                    teller.tell_gone(card.device, &self.explain(error));
                    self.lacks_stream |= card.stream.is_some();
                }
                _ => {}
            }
        }
        if !cards.is_empty() && cards.iter().all(|card| card.has_failed) {
            return self.board.close();
        }
        cards.retain(|card| !card.has_failed || card.stream.is_none());
        self.bound = Some(cards);
    }

    fn needs_opening(&self) -> bool {
        self.bound.is_none() || self.lacks_stream
    }

    fn reopen(&mut self, io: &mut Exchange<'_, '_>, teller: &mut Teller) {
        self.bound = None;
        match self.open(teller) {
            Ok(cards) => self.bound = Some(cards),
            Err(error) => {
                let cause = self.explain(&error);
                for device in self.first_device..self.first_device + self.cards.len() {
                    io.invalidate(device);
                    teller.tell_gone(device, &cause);
                }
                self.board.close();
            }
        }
    }
}

pub(crate) struct Scan {
    racks: Vec<Rack>,
    teller: Teller,
}

impl Scan {
    pub(crate) fn new(plan: Boards, boards: Vec<Box<dyn Board>>, teller: Teller) -> Self {
        let mut devices = 0;
        let rack = |((path, cards), board): ((_, Vec<Card>), _)| {
            devices += cards.len();
            Rack {
                path,
                board,
                first_device: devices - cards.len(),
                cards,
                bound: None,
                list: Vec::new(),
                lacks_stream: false,
                retry: Backoff::default(),
            }
        };
        Self { racks: plan.0.into_iter().zip(boards).map(rack).collect(), teller }
    }
}

impl Cyclic for Scan {
    fn exchange(&mut self, io: &mut Exchange<'_, '_>) {
        let now = clock::now();
        for rack in &mut self.racks {
            let (was_whole, is_due) = (!rack.needs_opening(), now >= rack.retry.due());
            if !was_whole && is_due {
                rack.reopen(io, &mut self.teller);
            }
            rack.scan(io, &mut self.teller);
            match rack.needs_opening() {
                true if is_due => rack.retry.fail(now),
                false if was_whole => rack.retry = Backoff::default(),
                _ => {}
            }
        }
    }

    /// A board that has failed has missed the safe values, and keeps what it got last.
    fn close(&mut self, io: &mut Exchange<'_, '_>) {
        for rack in self.racks.iter_mut().filter(|rack| rack.bound.is_none()) {
            rack.reopen(io, &mut self.teller);
            rack.scan(io, &mut self.teller);
        }
    }
}
