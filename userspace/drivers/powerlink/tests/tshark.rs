//! Our decoders and Wireshark's, on the boot of a robot under a B&R master.

mod common;

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use taktio_core::powerlink::frame::{Backlog, Frame, Message, Pdo, flag, service};
use taktio_core::powerlink::nmt::{IdentResponse, NmtCommand, StatusResponse};
use taktio_powerlink::errors::Errors;
use taktio_powerlink::files::capture;
use taktio_powerlink::object::Object;
use taktio_powerlink::sdo::{Abort, Client, Objects, Server, is_opening};

type Fields = Vec<(String, u64)>;

type Dissected = (Vec<u8>, BTreeMap<String, u64>);

/// Each frame, and what tshark makes of these fields in it.
fn dissect(fields: &[String]) -> Option<Vec<Dissected>> {
    let path = common::corpus("captures/public/br_robot_boot.pcap.gz")?;
    let mut tshark = Command::new("tshark");
    tshark
        .args(["-Tfields", "-Eoccurrence=f", "-r"])
        .arg(&path)
        .args(fields.iter().map(|it| format!("-eepl.{it}")));
    let text =
        String::from_utf8(tshark.output().expect("scripts/test installs tshark").stdout).unwrap();
    let number = |text: &str| match (text, text.strip_prefix("0x")) {
        (_, Some(hex)) => u64::from_str_radix(hex, 16).ok(),
        ("True" | "False", _) => Some((text == "True").into()),
        _ => text
            .parse()
            .ok()
            .or(text.parse::<std::net::Ipv4Addr>().ok().map(|it| it.to_bits().into())),
    };
    let values = |line: &str| {
        fields
            .iter()
            .zip(line.split('\t'))
            .filter_map(|(name, text)| Some((name.clone(), number(text)?)))
            .collect()
    };
    Some(frames()?.into_iter().zip(text.lines().map(values)).collect())
}

fn frames() -> Option<Vec<Vec<u8>>> {
    let mut frames = Vec::new();
    let path = common::corpus("captures/public/br_robot_boot.pcap.gz")?;
    capture::read(&path, |_, bytes| frames.push(bytes.to_vec())).unwrap();
    Some(frames)
}

/// Under the names that Wireshark has for them.
fn decode(frame: Frame<'_>) -> Fields {
    let mut fields: Fields =
        vec![("src".into(), frame.source.into()), ("dest".into(), frame.destination.into())];
    let mut add = |group: &str, values: &[(&str, u64)]| {
        fields.extend(values.iter().map(|(name, value)| (format!("{group}.{name}"), *value)));
    };
    let bit = |flags: u8, flag: u8| u64::from(flags & flag != 0);
    let pdo = |pdo: Pdo<'_>| {
        let (size, version) = (pdo.payload.len() as u64, pdo.version.into());
        [
            ("rd", bit(pdo.flags, flag::READY)),
            ("ms", bit(pdo.flags, flag::MULTIPLEXED)),
            ("size", size),
            ("pdov", version),
        ]
    };
    let backlog = |Backlog(byte)| [("rs", u64::from(byte & 7)), ("pr", u64::from(byte >> 3 & 7))];
    let exception = |flags| {
        [("en", bit(flags, flag::EXCEPTION_NEW)), ("ec", bit(flags, flag::EXCEPTION_CLEAR))]
    };
    match frame.message {
        Message::Soc(soc) => {
            add(
                "soc",
                &[
                    ("mc", bit(soc.flags, flag::MULTIPLEX_COMPLETE)),
                    ("ps", bit(soc.flags, flag::PRESCALED)),
                ],
            );
            add("soc", &[("relativetime", soc.relative_us)]);
        }
        Message::Preq(_, data) => {
            add("preq", &pdo(data));
            add("preq", &[("ea", bit(data.flags, flag::EXCEPTION_ACKNOWLEDGE))]);
        }
        Message::Pres(state, waiting, data) => {
            add(
                "pres",
                &[
                    &pdo(data)[..],
                    &backlog(waiting),
                    &exception(data.flags)[..1],
                    &[("stat", state.0.into())],
                ]
                .concat(),
            );
        }
        Message::Soa(soa) => {
            add(
                "soa",
                &[
                    ("stat", soa.state.0.into()),
                    ("svid", soa.service.into()),
                    ("svtg", soa.invited.into()),
                ],
            );
            if soa.service == service::STATUS {
                add(
                    "soa",
                    &[
                        ("ea", bit(soa.flags, flag::EXCEPTION_ACKNOWLEDGE)),
                        ("er", bit(soa.flags, flag::EXCEPTION_RESET)),
                    ],
                );
            }
        }
        Message::Asnd(service::IDENT, body) => {
            let it @ IdentResponse { status, identity, stamp, ip, .. } =
                IdentResponse::parse(body).unwrap();
            add(
                "asnd.ires",
                &[
                    &backlog(status.backlog)[..],
                    &exception(status.flags),
                    &[("state", status.state.0.into())],
                ]
                .concat(),
            );
            let numbers = [
                ("features", it.features),
                ("mtu", it.mtu.into()),
                ("pollinsize", it.preq_limit.into()),
                ("polloutsizes", it.pres_limit.into()),
                ("resptime", it.response_ns),
                ("devicetype", identity.device_type & 0xFFFF),
                ("devicetype.add", identity.device_type >> 16),
                ("vendorid", identity.vendor),
                ("productcode", identity.product),
                ("revisionno", identity.revision),
                ("serialno", identity.serial),
                ("confdate", stamp[0]),
                ("conftime", stamp[1]),
                ("ip", ip[0]),
                ("subnet", ip[1]),
                ("gateway", ip[2]),
            ];
            add("asnd.ires", &numbers.map(|(name, value)| (name, value.into())));
        }
        Message::Asnd(service::STATUS, body) => {
            let (status, errors) =
                (StatusResponse::parse(body).unwrap(), Errors::parse(body).unwrap());
            add(
                "asnd.sres",
                &[
                    &backlog(status.backlog)[..],
                    &exception(status.flags),
                    &[("stat", status.state.0.into())],
                ]
                .concat(),
            );
            add(
                "asnd.res.seb",
                &[("bit0", bit(errors.register, 1)), ("bit4", bit(errors.register, 1 << 4))],
            );
        }
        Message::Asnd(service::NMT_COMMAND, body) => {
            let (command, nodes) = NmtCommand::parse(body, frame.destination).unwrap();
            assert!(nodes.contains(frame.destination));
            add("asnd.nmtcommand", &[("cid", command as u64)]);
        }
        Message::Asnd(service, _) => add("asnd", &[("svid", service.into())]),
        Message::Ainv(_) => {}
    }
    fields
}

#[test]
fn every_field_of_every_frame_agrees() {
    let Some(frames) = frames() else { return };
    let names =
        frames.iter().flat_map(|bytes| Frame::parse(bytes)).flat_map(decode).map(|field| field.0);
    let names: Vec<String> = names.collect::<BTreeSet<_>>().into_iter().collect();
    let mut compared = 0;
    for (number, (bytes, theirs)) in (1..).zip(dissect(&names).unwrap()) {
        for (name, ours) in Frame::parse(&bytes).into_iter().flat_map(decode) {
            assert_eq!(theirs.get(&name), Some(&ours), "{name} of frame {number}");
            compared += 1;
        }
    }
    assert!(names.len() > 50 && compared > 300_000, "{} fields, {compared} values", names.len());
}

/// Keeps the object of the last request, and whether that was a write.
#[derive(Default)]
struct LastRequest(std::cell::Cell<Option<(Object, bool)>>);

impl Objects for LastRequest {
    fn read(&self, object: Object) -> Result<&[u8], Abort> {
        self.0.set(Some((object, false)));
        Ok(&[])
    }

    fn write(&mut self, object: Object, _: &[u8]) -> Result<(), Abort> {
        self.0.set(Some((object, true)));
        Ok(())
    }
}

#[test]
fn our_server_follows_each_request_and_our_client_each_answer() {
    let names = [
        "command.id",
        "data.index",
        "data.subindex",
        "segment.size",
        "reassembled.length",
        "segmentation",
    ];
    let Some(frames) = dissect(&names.map(|name| format!("asnd.sdo.cmd.{name}"))) else { return };
    let mut connections: BTreeMap<u8, (Server, Client, u8)> = BTreeMap::new();
    let (mut request, mut counts) = (LastRequest::default(), [0; 3]);
    for (number, (bytes, theirs)) in (1..).zip(frames) {
        let Ok(Frame { source, destination, message: Message::Asnd(service::SDO, body), .. }) =
            Frame::parse(&bytes)
        else {
            continue;
        };
        let field = |name: &str| theirs.get(&format!("asnd.sdo.cmd.{name}")).copied();
        let (server, client, transaction) = connections.entry(source.min(destination)).or_default();
        if source == 240 {
            if is_opening(body) {
                (*client, *transaction) = (Client::default(), 0);
            }
            server.receive(body, &mut request);
            let ours = request.0.take();
            let object = field("data.index")
                .map(|index| Object(index as u16, field("data.subindex").unwrap_or(0) as u8));
            assert_eq!(
                ours,
                object.map(|object| (object, field("command.id") == Some(1))),
                "frame {number}"
            );
            if let Some((object, _)) = ours {
                client.read(object);
                (*transaction, counts[0]) = (transaction.wrapping_add(1), counts[0] + 1);
            }
            continue;
        }
        // B&R keeps one id for many transfers, and we do not.
        client.receive(&[&body[..5], &[*transaction], &body[6..]].concat());
        if let Some(value) = client.take_result() {
            let whole = field("reassembled.length").map(|total| total - 4);
            assert_eq!(
                Some(value.unwrap().len() as u64),
                whole.or(field("segment.size")).or(Some(0)),
                "frame {number}"
            );
            counts[1 + usize::from(whole.is_some())] += 1;
        }
    }
    assert_eq!(counts, [141, 106, 35], "requests, answers in one frame, and segmented ones");
}
