//! Captures: pcap and pcapng, plain or compressed with gzip.

use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;
use std::time::Duration;
use taktio_core::powerlink::frame::{ETHER_TYPE, kind};
use taktio_framework::{Error, Result, text};

/// Real captures shrink to a twentieth at best; what unpacks to more than this is refused.
const MAX_EXPANSION: u64 = 200;
const GZIP: [u8; 2] = [0x1F, 0x8B];
const SDO_PORT: [u8; 2] = 3819_u16.to_be_bytes();

#[derive(PartialEq)]
enum Format {
    Pcap,
    PcapNg,
}

fn format(start: &[u8]) -> Option<Format> {
    let magic = u32::from_le_bytes(*start.first_chunk()?);
    let is = |known: u32| magic == known || magic == known.swap_bytes();
    (is(0xA1B2_C3D4) || is(0xA1B2_3C4D))
        .then_some(Format::Pcap)
        .or(is(0x0A0D_0D0A).then_some(Format::PcapNg))
}

type Rest = std::io::Take<Box<dyn Read>>;

/// The file's first bytes, unpacked, and the rest of it.
fn open(path: &Path) -> Result<(Vec<u8>, Rest)> {
    fn peek(reader: &mut dyn Read) -> std::io::Result<Vec<u8>> {
        let mut start = Vec::new();
        reader.take(4).read_to_end(&mut start).map(|_| start)
    }
    let open = || {
        let mut file = File::open(path)?;
        let (start, size) = (peek(&mut file)?, file.metadata()?.len());
        if !start.starts_with(&GZIP) {
            return Ok((start, (Box::new(file) as Box<dyn Read>).take(u64::MAX)));
        }
        let mut unpacked: Box<dyn Read> =
            Box::new(MultiGzDecoder::new(Cursor::new(start).chain(file)));
        Ok((peek(&mut unpacked)?, unpacked.take(size.saturating_mul(MAX_EXPANSION).max(1 << 24))))
    };
    open().map_err(|error| text::unreadable(path, &error))
}

/// Whether the file starts like a capture.
pub fn is_capture(path: &Path) -> Result<bool> {
    Ok(format(&open(path)?.0).is_some())
}

/// Passes each Ethernet frame of a capture to `visit`, with its time since 1970.
pub fn read(path: &Path, mut visit: impl FnMut(Duration, &[u8])) -> Result<()> {
    let (start, mut rest) = open(path)?;
    let mut count = 0_u64;
    let mut visit = |link: DataLink, time: Duration, frame: &[u8]| {
        if link != DataLink::ETHERNET {
            return Err(Error::new(format!("its frames are {link:?}, not Ethernet"))
                .with_help("capture on one Ethernet interface, not on `any`"));
        }
        count += 1;
        visit(time, frame);
        Ok(())
    };
    let outcome = match format(&start) {
        Some(Format::Pcap) => read_pcap(start.chain(&mut rest), &mut visit),
        Some(Format::PcapNg) => read_pcapng(start.chain(&mut rest), &mut visit),
        None => return Err(Error::new("this is not a pcap or pcapng file").in_file(path)),
    };
    match outcome {
        _ if rest.limit() == 0 => {
            Err(Error::new(format!("it unpacks to more than {MAX_EXPANSION} times its size"))
                .with_help("if it really is a capture, unpack it with `gunzip` first"))
        }
        Ok(result) => result,
        Err(cause) => Err(Error::new(format!(
            "the capture is damaged or cut off after {count} frames: {cause}"
        ))
        .with_help("`editcap` can copy the part that is whole")),
    }
    .map_err(|error| error.in_file(path))
}

type Visit<'a> = &'a mut dyn FnMut(DataLink, Duration, &[u8]) -> Result<()>;
/// The outer error is the file's, the inner one the visitor's.
type Outcome = Result<Result<()>, Box<dyn std::error::Error>>;

fn read_pcap(file: impl Read, visit: Visit<'_>) -> Outcome {
    let mut reader = PcapReader::new(file)?;
    let link = reader.header().datalink;
    while let Some(packet) = reader.next_packet().transpose()? {
        if let refusal @ Err(_) = visit(link, packet.timestamp(), packet.data()) {
            return Ok(refusal);
        }
    }
    Ok(Ok(()))
}

fn read_pcapng(file: impl Read, visit: Visit<'_>) -> Outcome {
    let mut reader = PcapNgReader::new(file)?;
    while let Some((block, state)) = reader.next_block().transpose()? {
        let (interface, time, frame) = match &block {
            Block::EnhancedPacket(packet) => {
                (packet.interface_id as usize, packet.timestamp, &packet.data)
            }
            Block::Packet(packet) => (packet.interface_id.into(), packet.timestamp, &packet.data),
            Block::SimplePacket(packet) => (0, Duration::ZERO, &packet.data),
            _ => continue,
        };
        let interface =
            state.interfaces().get(interface).ok_or("a frame names an unknown interface")?;
        if let refusal @ Err(_) = visit(interface.linktype, time, frame) {
            return Ok(refusal);
        }
    }
    Ok(Ok(()))
}

/// The POWERLINK part of an Ethernet frame, from its message type on. It may be tagged with a
/// VLAN, or be an SDO over UDP.
pub fn powerlink_part(frame: &[u8]) -> Option<&[u8]> {
    let mut rest = frame.get(12..)?;
    while let [0x81, 0x00, _, _, inner @ ..] = rest {
        rest = inner;
    }
    let (ether_type, payload) = rest.split_first_chunk()?;
    match u16::from_be_bytes(*ether_type) {
        ETHER_TYPE => Some(payload),
        0x0800 => {
            let &[length, _, _, _, _, _, fragment_high, fragment_low, _, protocol] =
                payload.first_chunk()?;
            let (udp, data) =
                payload.get(usize::from(length & 0x0F) * 4..)?.split_first_chunk::<8>()?;
            let is_whole_udp = protocol == 17 && fragment_high & 0x3F == 0 && fragment_low == 0;
            (is_whole_udp && (udp[..2] == SDO_PORT || udp[2..4] == SDO_PORT)).then_some(data)
        }
        _ => None,
    }
}

/// What a capture holds.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "counts of the frames of those names")]
pub struct Summary {
    pub soc: u64,
    pub preq: u64,
    pub pres: u64,
    pub soa: u64,
    pub asnd: u64,
    pub ainv: u64,
    pub other: u64,
    /// The time from its first frame to its last.
    pub duration: Duration,
    /// The nodes that sent a PRes or an ASnd.
    pub nodes: BTreeSet<u8>,
}

impl Summary {
    /// Reads a capture.
    pub fn of(path: &Path) -> Result<Self> {
        let (mut summary, mut first) = (Self::default(), None);
        read(path, |time, frame| {
            summary.duration =
                time.saturating_sub(*first.get_or_insert(time)).max(summary.duration);
            let header = powerlink_part(frame).and_then(|part| part.first_chunk());
            let (kind, source) = header.map_or((0, 0), |&[kind, _, source]| (kind & 0x7F, source));
            if matches!(kind, kind::PRES | kind::ASND) && source != 0 {
                summary.nodes.insert(source);
            }
            *match kind {
                kind::SOC => &mut summary.soc,
                kind::PREQ => &mut summary.preq,
                kind::PRES => &mut summary.pres,
                kind::SOA => &mut summary.soa,
                kind::ASND => &mut summary.asnd,
                kind::AINV => &mut summary.ainv,
                _ => &mut summary.other,
            } += 1;
        })?;
        Ok(summary)
    }
}
