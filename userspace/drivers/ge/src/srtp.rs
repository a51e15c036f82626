//! The messages of SRTP.

use crate::address::Card;
use std::io;
use taktio_framework::Result;
use taktio_framework::driver::RackSpec;
use taktio_rdc::{Fault, Frame, Job, Link, Protocol, Transport, garbled};

/// The bytes of a message before its text.
pub const HEADER: usize = 56;
/// This much data is in the header itself.
const INLINE: usize = 6;
const READ: u8 = 0x04;
const WRITE: u8 = 0x07;

/// The protocol.
#[derive(Debug)]
pub struct Srtp {
    cards: Vec<Card>,
    most_bytes: usize,
    session: Session,
    /// Bits, moved to their place in their bytes.
    shifted: Vec<u8>,
}

#[derive(Debug)]
struct Session {
    slot: u8,
    sequence: u16,
    /// The top four bits of the PLC's status in its last answer.
    state: u8,
    request: Vec<u8>,
}

/// A service and what it is about.
struct Access<'a> {
    service: u8,
    selector: u8,
    offset: usize,
    count: usize,
    names: &'a [u8],
    data: &'a [u8],
}

fn frame(received: &[u8], sequence: Option<u16>) -> Frame {
    let &[_, _, low, high, len_low, len_high, ..] = received else { return Frame::Incomplete };
    let len = HEADER + usize::from(u16::from_le_bytes([len_low, len_high]));
    Frame::of(received, len, sequence.is_none_or(|it| it.to_le_bytes() == [low, high]))
}

fn refusal(major: u8, minor: u8) -> String {
    match (major, minor) {
        (2, level) => format!("it needs the privilege level {level}; lower the PLC's protection"),
        (5, 0xF4) => {
            "it has no such address; check `address`, and the size of that table".to_owned()
        }
        (5, 0xE9 | 0xE4) => "it has no such segment; check `address`".to_owned(),
        (5, 0xF8) => "it has no such program; check `program`".to_owned(),
        (5, 0xC3) => "the message is too long for it; lower `max_bytes`".to_owned(),
        (7, _) => "it is busy; give a longer `cycle`".to_owned(),
        _ => format!("the error is {major:02X} {minor:02X}; see the PLC's manual"),
    }
}

/// What the PLC is, if its program does not run. It then still answers, with old values.
fn standstill(state: u8) -> Option<&'static str> {
    match state {
        2 | 6 => Some("stopped"),
        3 => Some("faulted"),
        4 => Some("halted"),
        5 => Some("suspended"),
        _ => None,
    }
}

impl Session {
    /// Returns the data of the answer, or else the PLC's reason.
    fn ask<'l>(
        &mut self,
        link: &'l mut Link,
        access: &Access<'_>,
    ) -> io::Result<Result<&'l [u8], String>> {
        let Access { service, selector, offset, count, names, data } = *access;
        self.sequence = self.sequence.wrapping_add(1);
        let has_text =
            data.len() > INLINE || names.len() > 8 || !names.is_empty() && !data.is_empty();
        let text_len = if has_text { (names.len() + data.len()) as u16 } else { 0 }.to_le_bytes();
        let request = &mut self.request;
        request.clear();
        request.extend([[2, 0], self.sequence.to_le_bytes(), text_len].as_flattened());
        request.resize(30, 0);
        (request[9], request[17]) = (1, 1);
        request.extend([
            self.sequence as u8,
            if has_text { 0x80 } else { 0xC0 },
            0,
            0,
            0,
            0,
            self.slot << 4,
            0x0E,
            0,
            0,
        ]);
        if has_text {
            request.extend([[0, 1], text_len, [0; 2], [0; 2]].as_flattened());
        }
        request.extend(
            [
                [1, 1],
                [service, selector],
                (offset as u16).to_le_bytes(),
                (count as u16).to_le_bytes(),
            ]
            .as_flattened(),
        );
        request.extend(names.iter().chain(data));
        request.resize(request.len().max(HEADER), 0);

        let answer = link.ask(request, |received| frame(received, Some(self.sequence)))?;
        self.state = answer[55] >> 4;
        match answer[31] {
            0xD4 if answer[42] == 0 => Ok(Ok(&answer[44..44 + INLINE])),
            0x94 => Ok(Ok(&answer[HEADER..])),
            0xD1 | 0xD4 => Ok(Err(refusal(answer[42], answer[43]))),
            _ => Err(garbled()),
        }
    }
}

impl Card {
    /// The access to `len` bytes from `start` of its inputs or its outputs.
    fn access(&self, way: usize, start: usize, len: usize) -> Access<'_> {
        let end = 8 * (start + len);
        let end = if self.unit_bits == 1 { end.min(self.block.bits[way]) } else { end };
        Access {
            service: [READ, WRITE][way] + (self.names.len() / 8) as u8,
            selector: self.selector,
            offset: self.offset + 8 * start / self.unit_bits,
            count: (end - 8 * start) / self.unit_bits,
            names: &self.names,
            data: &[],
        }
    }

    /// A bit keeps its place in its byte. Returns that of the first, and the bytes on the wire.
    fn on_wire(&self, access: &Access<'_>) -> (usize, usize) {
        let shift = if self.unit_bits == 1 { self.offset % 8 } else { 0 };
        (shift, (shift + access.count * self.unit_bits).div_ceil(8))
    }
}

/// The eight bits that start at the bit `shift` of `bytes[at - 1]`.
fn window(bytes: &[u8], at: usize, shift: usize) -> u8 {
    let byte = |at: usize| bytes.get(at).copied().unwrap_or(0);
    (u16::from_le_bytes([byte(at.wrapping_sub(1)), byte(at)]) >> shift) as u8
}

impl Protocol for Srtp {
    fn new(rack: &mut RackSpec<'_>, _: &Transport) -> Result<Self> {
        Ok(Self {
            most_bytes: rack.keys.within("max_bytes", 8..=8192_usize)?.unwrap_or(1000) / 2 * 2,
            session: Session {
                slot: rack.keys.within("slot", 0..=15)?.unwrap_or(1),
                sequence: 0,
                state: 0,
                request: Vec::new(),
            },
            cards: rack.cards.iter_mut().map(Card::read).collect::<Result<_>>()?,
            shifted: Vec::new(),
        })
    }

    fn port(&self) -> Option<u16> {
        Some(18245)
    }

    fn greet(&mut self, link: &mut Link) -> io::Result<()> {
        if link.ask(&[0; HEADER], |received| frame(received, None))?[0] != 1 {
            return Err(garbled());
        }
        // Some PLCs do without this, so its answer does not matter.
        self.session.sequence = 0;
        let access =
            Access { service: 0x4F, selector: 1, offset: 0, count: 0, names: &[], data: &[] };
        self.session.ask(link, &access).map(drop)
    }

    fn serve(&mut self, link: &mut Link, card: usize, job: &mut Job) -> Result<(), Fault> {
        let card = &self.cards[card];
        // Shifted bits take a byte more, and their count has only 16 bits.
        let most = self.most_bytes - usize::from(card.unit_bits == 1);
        let refused = |cause| Fault::Refused(format!("the PLC refuses {}: {cause}", card.address));
        let mut start = 0;
        while let Some(part) = card.block.part(1, start, most) {
            let data = &job.outputs[part];
            let access = card.access(1, start, data.len());
            let (shift, len) = card.on_wire(&access);
            self.shifted.clear();
            self.shifted.extend((0..len).map(|at| window(data, at, 8 - shift)));
            self.session.ask(link, &Access { data: &self.shifted, ..access })?.map_err(refused)?;
            start += data.len();
        }
        let mut start = 0;
        while let Some(part) = card.block.part(0, start, most) {
            let data = &mut job.inputs[part];
            let access = card.access(0, start, data.len());
            let (shift, len) = card.on_wire(&access);
            let answer = self
                .session
                .ask(link, &access)?
                .map_err(refused)?
                .get(..len)
                .ok_or_else(garbled)?;
            if let Some(state) = standstill(self.session.state) {
                return Err(Fault::Refused(format!(
                    "the PLC is {state}, so {} is out of date; see its fault table, and start it",
                    card.address
                )));
            }
            data.iter_mut().zip(1..).for_each(|(byte, at)| *byte = window(answer, at, shift));
            start += data.len();
        }
        Ok(())
    }
}
