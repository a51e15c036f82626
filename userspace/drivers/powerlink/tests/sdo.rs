//! SDO against itself on a bad wire, and against openPOWERLINK's and B&R's recorded frames.

mod common;

use proptest::prelude::*;
use taktio_core::powerlink::frame::{Frame, Message, service};
use taktio_powerlink::cn::{Access, Dictionary};
use taktio_powerlink::files::capture;
use taktio_powerlink::files::project::Project;
use taktio_powerlink::object::{Mapped, Object};
use taktio_powerlink::sdo::{Abort, Client, Failure, Objects, Server};

const BLOB: Object = Object(0x2000, 1);

fn dictionary() -> Dictionary {
    let mut dictionary = Dictionary::new(Default::default());
    dictionary.add(BLOB, Access::Text(2 << 20), b"");
    dictionary.add(Object(0x6000, 1), Access::Mappable, &[0; 2]);
    dictionary
}

struct Pair {
    client: Client,
    server: Server,
    objects: Dictionary,
}

impl Pair {
    fn new() -> Self {
        Self { client: Client::default(), server: Server::default(), objects: dictionary() }
    }

    /// Ends the client's transfer. `copies` says how often each frame arrives.
    fn finish(&mut self, copies: &mut impl Iterator<Item = usize>) -> Result<Vec<u8>, Failure> {
        let padded = |frame: Vec<u8>| [frame, vec![0; 42]].concat();
        for _ in 0..100_000 {
            let mut advanced = false;
            if let Some(frame) = self.client.next_frame().map(padded) {
                (0..copies.next().unwrap())
                    .for_each(|_| self.server.receive(&frame, &mut self.objects));
            }
            if let Some(frame) = self.server.next_frame().map(padded) {
                (0..copies.next().unwrap()).for_each(|_| advanced |= self.client.receive(&frame));
            }
            if let Some(result) = self.client.take_result() {
                return result;
            }
            if !advanced {
                self.client.repeat();
            }
        }
        panic!("the transfer does not end");
    }

    fn write(&mut self, object: Object, data: &[u8]) -> Result<(), Failure> {
        self.client.write(object, data);
        self.finish(&mut std::iter::repeat(1)).map(drop)
    }
}

#[test]
fn refusals_arrive_in_words_and_the_connection_goes_on() {
    let mut pair = Pair::new();
    let entry = |object, offset, len| Mapped::bytes(object, offset, len).encode().to_le_bytes();
    let (count, first) = (Object(0x1A00, 0), Object(0x1A00, 1));
    for (object, data, abort) in [
        (Object(0x5555, 0), &[0; 700][..], Some(Abort::NO_OBJECT)),
        (Object(0x1018, 9), &[0], Some(Abort::NO_SUB_INDEX)),
        (Object::DEVICE_TYPE, &[0; 4], Some(Abort::READ_ONLY)),
        (Object::CYCLE_US, &[0; 2], Some(Abort::WRONG_LENGTH)),
        (first, &entry(Object::CYCLE_US, 0, 4), None),
        (count, &[1], Some(Abort::NOT_MAPPABLE)),
        (first, &entry(Object(0x6000, 1), 35, 2), None),
        (count, &[1], Some(Abort::MAPPING_TOO_LONG)),
        (first, &entry(Object(0x6000, 1), 34, 2), None),
        (count, &[1], None),
        (first, &[0; 8], Some(Abort::INCOMPATIBLE)),
    ] {
        assert_eq!(pair.write(object, data).err(), abort.map(Failure::Aborted), "{object}");
    }
    assert_eq!(
        Failure::Aborted(Abort::NO_OBJECT).to_string(),
        "SDO abort: no such object (0x06020000)"
    );
}

/// The SDO frames between the MN and `node` in a capture, and whether the MN sent each.
fn recorded(path: &std::path::Path, node: u8) -> Vec<(bool, Vec<u8>)> {
    let mut frames = Vec::new();
    capture::read(path, |_, bytes| {
        if let Ok(Frame {
            source, destination, message: Message::Asnd(service::SDO, body), ..
        }) = Frame::parse(bytes)
        {
            frames.extend(
                (source == node || destination == node).then(|| (source != node, body.to_vec())),
            );
        }
    })
    .unwrap();
    frames
}

/// Takes every write.
#[derive(Default)]
struct Notebook(Vec<(Object, Vec<u8>)>);

impl Objects for Notebook {
    fn read(&self, _: Object) -> Result<&[u8], Abort> {
        Err(Abort::WRITE_ONLY)
    }

    fn write(&mut self, object: Object, data: &[u8]) -> Result<(), Abort> {
        self.0.push((object, data.to_vec()));
        Ok(())
    }
}

#[test]
fn the_server_understands_openpowerlinks_download() {
    let Some(folder) = common::corpus("captures/own") else { return };
    let list =
        Project::load(&folder.join("config_error_1cn_10ms.cdc")).unwrap().nodes.remove(0).writes;
    let long = list.iter().position(|write| write.data.len() == 768).unwrap();
    let (mut server, mut notebook) = (Server::default(), Notebook::default());
    for (_, frame) in recorded(&folder.join("config_error_1cn_10ms.pcap"), 1)
        .iter()
        .filter(|(from_mn, _)| *from_mn)
    {
        server.receive(frame, &mut notebook);
        server.next_frame();
    }
    let expected: Vec<_> =
        list[..=long].iter().map(|write| (write.object, write.data.clone())).collect();
    assert_eq!(notebook.0[0].0, Object::RESTORE);
    assert_eq!(notebook.0[1..=expected.len()], expected);
}

#[test]
fn the_client_understands_a_segmented_answer_of_a_br_node() {
    let Some(path) = common::corpus("captures/public/br_robot_boot.pcap.gz") else { return };
    let is_first_segment = |frame: &[u8]| frame[6] & 0xB0 == 0x90;
    let answers = (1..=5).map(|node| {
        recorded(&path, node).into_iter().filter(|(from_mn, _)| !from_mn).map(|(_, it)| it)
    });
    let mut answers =
        answers.map(|frames| frames.skip_while(|it| !is_first_segment(it)).collect::<Vec<_>>());
    let frames = answers.find(|frames| !frames.is_empty()).unwrap();

    // The recording is in mid-connection, so its numbers are moved to follow our handshake.
    let mut client = Client::default();
    client.read(BLOB);
    assert!(client.receive(&[1, 1, 0, 0]) && client.receive(&[2, 2, 0, 0]));
    let first_number = frames[0][1] & !3;
    let value = frames.iter().find_map(|frame| {
        let mut frame = frame.clone();
        (frame[0], frame[1], frame[5]) =
            (4 | 2, frame[1].wrapping_sub(first_number).wrapping_add(4), 1);
        client.receive(&frame);
        client.take_result()
    });
    let total = u32::from_le_bytes(frames[0][12..16].try_into().unwrap()) as usize;
    let value = value.unwrap().unwrap();
    assert!(
        value.len() > 256 && value.len() == total - 4 && value.starts_with(&frames[0][16..100])
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_value_of_any_size_survives_lost_and_repeated_frames(
        len in prop_oneof![245..262_usize, 500..520_usize, 0..40_000_usize],
        copies in prop::collection::vec(prop_oneof![Just(0), Just(1), Just(1), Just(2)], 50),
    ) {
        let value: Vec<u8> = (0..len).map(|n| (n % 251) as u8).collect();
        let (mut pair, mut copies) = (Pair::new(), copies.into_iter().chain([1, 1, 1]).cycle());
        pair.client.write(BLOB, &value);
        prop_assert_eq!(pair.finish(&mut copies), Ok(Vec::new()));
        pair.client.read(BLOB);
        prop_assert_eq!(pair.finish(&mut copies), Ok(value));
    }

    #[test]
    fn a_server_still_works_after_any_frames(frames in prop::collection::vec((0..4_u8, prop::collection::vec(prop_oneof![any::<u8>(), 0..9_u8], 0..30)), 0..40)) {
        let mut pair = Pair::new();
        pair.write(BLOB, b"first").unwrap();
        for ((step, tail), n) in frames.iter().zip(2_u8..) {
            let frame = [&[(n - 1) << 2 | 2, (n + step / 3) << 2 | 2, 0, 0], &tail[..]].concat();
            pair.server.receive(&frame, &mut pair.objects);
            pair.client.receive(&frame);
        }
        pair.client = Client::default();
        prop_assert_eq!(pair.write(BLOB, b"second"), Ok(()));
    }
}
