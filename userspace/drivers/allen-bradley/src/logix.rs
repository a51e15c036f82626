//! The tags of a ControlLogix or a CompactLogix.

use crate::Tag;
use crate::enip::{Reply, Session};
use std::io;
use taktio_framework::Result;
use taktio_framework::driver::RackSpec;
use taktio_rdc::{Fault, Job, Link, garbled};

const READ: u8 = 0x4C;
const WRITE: u8 = 0x4D;
const READ_FRAGMENT: u8 = 0x52;
const WRITE_FRAGMENT: u8 = 0x53;
const MULTIPLE: [u8; 6] = [0x0A, 2, 0x20, 2, 0x24, 1];
const MORE_FOLLOWS: u8 = 0x06;
/// Of a batch: some of its requests have failed.
const EMBEDDED_ERROR: u8 = 0x1E;
const LARGE: u16 = 4000;
const SMALL: u16 = 500;
/// Bounds the bytes around the path and the data of a request or an answer.
const OVERHEAD: usize = 16;

/// The protocol of a controller.
#[derive(Debug)]
pub struct Logix {
    /// One for each card.
    pub tags: Vec<Tag>,
    slot: u8,
    asks_large: bool,
    /// The bytes of a message.
    size: usize,
    session: Session,
    message: Vec<u8>,
    /// The requests of a batch: the card, whether it is a write, and where it starts in `requests`.
    parts: Vec<(usize, bool, usize)>,
    requests: Vec<u8>,
}

fn refusal(tag: &Tag, reply: &Reply<'_>) -> String {
    let cause = match (reply.status, reply.extended) {
        (0x04 | 0x05, _) => {
            "it has no such tag; check `address`, and the tag's external access".to_owned()
        }
        (0xFF, 0x2104 | 0x2105) => "the array is shorter; list fewer channels".to_owned(),
        (0xFF, 0x2107) => "the tag has another type; correct `type`".to_owned(),
        _ => format!("it gives {}; see its manual", reply.describe()),
    };
    format!("the PLC refuses `{}`: {cause}", tag.name)
}

/// The values in the answer to a read.
fn values<'a>(tag: &Tag, reply: &Reply<'a>) -> Result<&'a [u8], Fault> {
    if !matches!(reply.status, 0 | MORE_FOLLOWS) {
        return Err(Fault::Refused(refusal(tag, reply)));
    }
    let (&[code, _], data) = reply.data.split_first_chunk().ok_or_else(garbled)?;
    tag.mismatch(code).map_or(Ok(data), |cause| Err(Fault::Refused(cause)))
}

impl Logix {
    pub(crate) fn new(rack: &mut RackSpec<'_>) -> Result<Self> {
        let (slot, tags) = (
            rack.keys.get("slot")?.unwrap_or(0),
            rack.cards.iter_mut().map(Tag::read).collect::<Result<_>>()?,
        );
        let (session, message, parts, requests) = Default::default();
        Ok(Self { tags, slot, asks_large: true, size: 0, session, message, parts, requests })
    }

    pub(crate) fn greet(&mut self, link: &mut Link) -> io::Result<()> {
        self.session.register(link)?;
        self.size = LARGE.into();
        // A device that closes the connection instead of refusing is not asked again.
        if std::mem::take(&mut self.asks_large) {
            let refusal = self.session.forward_open(link, self.slot, LARGE)?;
            self.asks_large = true;
            if refusal.is_none() {
                return Ok(());
            }
        }
        self.size = SMALL.into();
        match self.session.forward_open(link, self.slot, SMALL)? {
            None => Ok(()),
            Some(cause) => Err(io::Error::other(format!(
                "it refuses a connection to `slot` {} with {cause}",
                self.slot
            ))),
        }
    }

    /// Serves the cards that fit a message, as many at once as do.
    pub(crate) fn batch(&mut self, link: &mut Link, jobs: &mut [Job]) -> io::Result<()> {
        let (room, mut used) = (self.size - OVERHEAD, 0);
        self.parts.clear();
        self.requests.clear();
        for card in 0..jobs.len() {
            let lens = [jobs[card].inputs.len(), jobs[card].outputs.len()];
            let cost: usize = lens
                .iter()
                .filter(|len| **len > 0)
                .map(|len| OVERHEAD + self.tags[card].path.len() + len)
                .sum();
            if !jobs[card].due || cost > room {
                continue;
            }
            if used + cost > room {
                self.flush(link, jobs)?;
                used = 0;
            }
            (used, jobs[card].due) = (used + cost, false);
            for (service, is_write, len) in
                [(WRITE, true, lens[1]), (READ, false, lens[0])].into_iter().filter(|it| it.2 > 0)
            {
                self.parts.push((card, is_write, self.requests.len()));
                self.tags[card].request(service, is_write, len, &mut self.requests);
                self.requests.extend(jobs[card].outputs.iter().filter(|_| is_write));
            }
        }
        self.flush(link, jobs)
    }

    fn flush(&mut self, link: &mut Link, jobs: &mut [Job]) -> io::Result<()> {
        let count = self.parts.len();
        if count == 0 {
            return Ok(());
        }
        let offsets = self.parts.iter().map(|part| 2 + 2 * count + part.2);
        self.message.clear();
        self.message.extend(
            MULTIPLE
                .into_iter()
                .chain([count].into_iter().chain(offsets).flat_map(|it| (it as u16).to_le_bytes())),
        );
        self.message.append(&mut self.requests);
        let Reply { status, data, .. } = self.session.connected(link, &self.message)?;
        let word = |index: usize| {
            Some(usize::from(u16::from_le_bytes(*data.get(2 * index..)?.first_chunk()?)))
        };
        let is_whole = matches!(status, 0 | EMBEDDED_ERROR) && word(0) == Some(count);
        for (index, (card, is_write, _)) in (1..).zip(self.parts.drain(..)) {
            let (tag, job) = (&self.tags[card], &mut jobs[card]);
            // One by one, the cards show whose fault it is.
            job.due |= !is_whole;
            if job.due {
                continue;
            }
            let end = if index == count { Some(data.len()) } else { word(index + 1) };
            let reply = Reply::parse(
                word(index)
                    .zip(end)
                    .and_then(|(start, end)| data.get(start..end))
                    .ok_or_else(garbled)?,
            )?;
            match values(tag, &reply) {
                _ if is_write && reply.status == 0 => {}
                Err(Fault::Refused(cause)) => _ = job.refusal.get_or_insert(cause),
                Ok(values) if values.len() >= job.inputs.len() && !is_write => {
                    taktio_core::word::fill(&mut job.inputs, values.iter().copied())
                }
                _ => job.due = true,
            }
        }
        Ok(())
    }

    /// Serves a card in fragments.
    pub(crate) fn serve(
        &mut self,
        link: &mut Link,
        card: usize,
        job: &mut Job,
    ) -> Result<(), Fault> {
        let tag = &self.tags[card];
        let most = (self.size - OVERHEAD - tag.path.len()) / 8 * 8;
        for (data, start) in job.outputs.chunks(most).zip((0_u32..).step_by(most)) {
            self.message.clear();
            tag.request(WRITE_FRAGMENT, true, job.outputs.len(), &mut self.message);
            self.message.extend(start.to_le_bytes().iter().chain(data));
            let reply = self.session.connected(link, &self.message)?;
            if !matches!(reply.status, 0 | MORE_FOLLOWS) {
                return Err(Fault::Refused(refusal(tag, &reply)));
            }
        }
        let mut start = 0;
        while start < job.inputs.len() {
            self.message.clear();
            tag.request(READ_FRAGMENT, false, job.inputs.len(), &mut self.message);
            self.message.extend((start as u32).to_le_bytes());
            let values = values(tag, &self.session.connected(link, &self.message)?)?;
            let len = values.len().min(job.inputs.len() - start);
            if len == 0 {
                return Err(garbled().into());
            }
            job.inputs[start..start + len].copy_from_slice(&values[..len]);
            start += len;
        }
        Ok(())
    }
}
