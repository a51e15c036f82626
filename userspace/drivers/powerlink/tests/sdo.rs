//! SDO against itself on a bad wire, and against openPOWERLINK's and B&R's recorded frames.

mod common;

use proptest::prelude::*;
use std::net::UdpSocket;
use taktio_core::powerlink::frame::{Frame, Message, service};
use taktio_powerlink::cn::{Access, Dictionary};
use taktio_powerlink::description::Description;
use taktio_powerlink::files::capture;
use taktio_powerlink::files::project::Project;
use taktio_powerlink::object::{Mapped, Object, Way};
use taktio_powerlink::sdo::{Abort, Batch, Client, Failure, Objects, Server, udp};

const BLOB: Object = Object(0x2000, 1);

fn dictionary() -> Dictionary {
    let mut dictionary = Dictionary::from(&Description::standard(Default::default(), 254));
    dictionary.add(BLOB, Access::Text(2 << 20), b"");
    dictionary.add(Object(0x6000, 1), Access::Mappable(&Way::BOTH), &[0; 2]);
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

/// A frame of an open connection, with the sequence numbers that it acknowledges and has.
fn frame([received, own]: [u8; 2], [transaction, flags, command]: [u8; 3], body: &[u8]) -> Vec<u8> {
    let sequence = [received << 2 | 2, own << 2 | 2, 0, 0];
    [&sequence[..], &[0, transaction, flags, command, body.len() as u8, 0, 0, 0], body].concat()
}

fn connected(start: impl FnOnce(&mut Client)) -> Client {
    let mut client = Client::default();
    start(&mut client);
    assert!(client.receive(&[1, 1, 0, 0]) && client.receive(&[2, 2, 0, 0]));
    client
}

#[test]
fn a_request_of_the_peer_is_no_answer() {
    let mut client = connected(|client| client.read(BLOB));
    client.receive(&frame([1, 1], [1, 0, 2], &[6, 0x10, 0, 0]));
    assert_eq!(client.take_result(), None);
    client.receive(&frame([1, 2], [1, 0x80, 2], &[7]));
    assert_eq!(client.take_result(), Some(Ok(vec![7])));
}

#[test]
fn a_server_only_acknowledges_an_answer_and_the_empty_command() {
    for header in [[9, 0x80, 1], [9, 0, 0]] {
        let mut pair = Pair::new();
        pair.write(BLOB, b"first").unwrap();
        pair.server.receive(&frame([1, 2], header, &[0, 0x20, 1, 0, 7]), &mut pair.objects);
        assert_eq!(pair.server.next_frame(), Some(vec![2 << 2 | 2, 1 << 2 | 2, 0, 0]));
        assert_eq!(pair.objects.get(BLOB), Some(&b"first"[..]));
    }
}

#[test]
fn a_second_refusal_of_a_long_write_does_not_cancel_the_next_transfer() {
    let refusal = |numbers| frame(numbers, [1, 0xC0, 1], &Abort::NO_OBJECT.0.to_le_bytes());
    let mut client = connected(|client| client.write(BLOB, &[0; 900]));
    // The first segment is acknowledged before it is refused, so the second is on its way.
    client.receive(&[1 << 2 | 2, 2, 0, 0]);
    client.receive(&refusal([1, 1]));
    assert_eq!(client.take_result(), Some(Err(Failure::Aborted(Abort::NO_OBJECT))));
    client.read(BLOB);
    client.receive(&refusal([2, 2]));
    assert_eq!(client.next_frame(), Some(frame([2, 3], [2, 0, 2], &[0, 0x20, 1, 0])));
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

#[test]
fn several_objects_at_once_have_the_bytes_of_a_recorded_exchange() {
    let Some(path) = common::corpus("captures/public/MultiWriteRead_example.pcapng") else {
        return;
    };
    // What follows the sequence layer and the transaction, without the padding.
    let command = |frame: &[u8]| frame[6..12 + usize::from(frame[8])].to_vec();
    let frames: Vec<Vec<u8>> = recorded(&path, 4).iter().map(|(_, frame)| command(frame)).collect();
    let object = |sub| Object(0x6101, sub);
    let long = 0x789A_BCDE_u32.to_le_bytes().to_vec();
    let values = [
        vec![0x12],
        vec![0x56, 0x34],
        long.clone(),
        0x1122_3344_5566_7788_u64.to_le_bytes().to_vec(),
    ];
    let mut objects = dictionary();
    for (sub, size) in (1..).zip([1, 2, 4, 8, 2]) {
        objects.add(object(sub), Access::Parameter, &vec![0; size]);
    }
    let mut exchange = |queries| {
        let (mut batch, mut server) = (Batch::new(queries, true), Server::default());
        loop {
            let request = batch.client().next_frame().unwrap();
            server.receive(&request, &mut objects);
            let answer = server.next_frame().unwrap();
            if let (_, Some(outcomes)) = batch.receive(&answer) {
                return ([command(&request), command(&answer)], outcomes.unwrap());
            }
        }
    };

    let writes = [(1, &values[0]), (2, &values[1]), (3, &long), (5, &long), (4, &values[3])];
    let (ours, outcomes) =
        exchange(writes.map(|(sub, data)| (object(sub), Some(data.clone()))).into());
    assert_eq!(ours, frames[..2]);
    assert_eq!(
        outcomes.iter().map(|it| it.clone().err()).collect::<Vec<_>>(),
        [None, None, None, Some(Abort::WRONG_LENGTH), None]
    );
    let (ours, outcomes) = exchange([1, 2, 3, 4, 0xEE].map(|sub| (object(sub), None)).into());
    assert_eq!(ours, frames[5..]);
    assert_eq!(
        outcomes,
        values.into_iter().map(Ok).chain([Err(Abort::NO_SUB_INDEX)]).collect::<Vec<_>>()
    );
}

#[test]
fn the_udp_server_answers_as_a_recorded_device_does() {
    let Some(path) = common::corpus("captures/public/epl_sdo_udp.cap") else { return };
    let mut datagrams = Vec::new();
    capture::read(&path, |_, frame| {
        if frame[12..14] == [8, 0] && frame[23] == 17 {
            datagrams.push(frame[42..34 + usize::from(frame[39])].to_vec());
        }
    })
    .unwrap();
    let [client, socket] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    socket.set_read_timeout(Some(std::time::Duration::from_millis(20))).unwrap();
    let (mut server, mut objects) = (udp::UdpServer::default(), dictionary());
    objects.set(Object::DEVICE_TYPE, 0x000F_0191);
    // The second connection of the recording, up to the answer to its first read.
    for pair in datagrams[5..11].chunks(2) {
        client.send_to(&pair[0], socket.local_addr().unwrap()).unwrap();
        server.serve(&socket, &mut objects);
        let mut answer = [0; 64];
        let len = client.recv(&mut answer).unwrap();
        assert_eq!(answer[..len], pair[1]);
    }
}

#[test]
fn the_udp_client_writes_and_reads_a_long_value() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_millis(20))).unwrap();
    let (address, value) = (socket.local_addr().unwrap(), vec![7; 5000]);
    let queries = vec![(BLOB, Some(value.clone())), (BLOB, None), (Object(0x5555, 0), None)];
    let client = std::thread::spawn(move || udp::transfer(address, queries));
    let (mut server, mut objects) = (udp::UdpServer::default(), dictionary());
    while !client.is_finished() {
        server.serve(&socket, &mut objects);
    }
    assert_eq!(
        client.join().unwrap().unwrap(),
        Ok(vec![Ok(Vec::new()), Ok(value), Err(Abort::NO_OBJECT)])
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
