//! The master and the exchange alone, frame by frame.

use proptest::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use taktio_core::abi::*;
use taktio_core::exchange::{Device, Exchange, Storage, Task};
use taktio_core::histogram::Summary;
use taktio_core::powerlink::frame::*;
use taktio_core::powerlink::nmt::State;
use taktio_core::powerlink::*;
use taktio_core::recorder::{EntryKind, Frozen, Trigger};

const CYCLE: u64 = 1_000_000;
const TIMEOUT: u64 = 100_000;
const SAFE: u8 = 0x5A;

/// Nodes 1 and 2 with a byte each way, and a task for each.
fn config_with(owned: [u64; 4]) -> Vec<u8> {
    let network = NetworkConfig {
        async_mtu: 300,
        interface: *b"wire\0\0\0\0\0\0\0\0\0\0\0\0",
        ..Default::default()
    };
    let node = |id| NodeConfig {
        id,
        pres_timeout_ns: TIMEOUT as u32,
        loss_threshold: 40,
        preq_limit: 36,
        pres_limit: 36,
        stale_after: 2,
        ..Default::default()
    };
    let bus: Vec<u8> = network.encode().chain(node(1).encode()).chain(node(2).encode()).collect();
    let engine = EngineConfig {
        bus: BusKind::Powerlink as u32,
        cycle_ns: CYCLE,
        priority: 1,
        devices: 2,
        tasks: 2,
        bus_len: bus.len() as u32,
        ..Default::default()
    };
    let device: Vec<u8> =
        DeviceConfig { input_len: 1, output_len: 1, ..Default::default() }.encode().collect();
    let task: Vec<u8> =
        TaskConfig { watchdog_ns: 3 * CYCLE, hold_ns: 10 * CYCLE, ..Default::default() }
            .encode()
            .collect();
    let words =
        |words: &[u64]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    let fallback = words(&[SAFE.into(), SAFE.into(), 0, 0, 0xF1, 0xF2, 0, 0]);
    [engine.encode().collect(), device.repeat(2), task.repeat(2), words(&owned), bus, fallback]
        .concat()
}

fn config() -> Vec<u8> {
    config_with([0xFF, 0, 0, 0xFF])
}

#[derive(Default)]
struct Recorder(Vec<Vec<u8>>);

impl Wire for Recorder {
    fn address(&self) -> Mac {
        [2; 6]
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        self.0.push(frame.to_vec());
        true
    }

    fn send_at(&mut self, frame: &[u8], time: u64) -> Option<u64> {
        self.send(frame).then_some(time)
    }
}

struct Bench<'s, 'a> {
    master: Master<'s, 'a>,
    regions: &'a [Vec<AtomicU64>],
    geometry: Geometry,
    now: u64,
    serial: u64,
}

/// A frame that the master sent, and how long after the cycle's start.
type Sent = (u64, Vec<u8>);

fn with_bench(run: impl FnOnce(&mut Bench<'_, '_>)) {
    let bytes = config();
    let config = Config::parse(&bytes).unwrap();
    let geometry = config.geometry;
    let zeros = |region| (0..geometry.region_words(region)).map(|_| AtomicU64::new(0)).collect();
    let regions: Vec<Vec<AtomicU64>> = geometry.regions().map(zeros).collect();
    let (mut words, mut devices) = (vec![0; Storage::words(&geometry)], vec![Device::default(); 2]);
    let (mut tasks, mut nodes, mut frames) =
        (vec![Task::default(); 2], vec![Node::default(); 2], [[0; MAX_PROVISION]; 6]);
    let storage = Storage { words: &mut words, devices: &mut devices, tasks: &mut tasks };
    let io =
        Exchange::new(&config, storage, |region| Some(&regions[region.number()][..]), 0).unwrap();
    let master = Master::new(
        &config,
        &Network::parse(&config).unwrap(),
        io,
        (&mut nodes, &mut frames),
        (0, 0),
    )
    .unwrap();

    let mut bench = Bench { master, regions: &regions, geometry, now: 0, serial: 0 };
    bench.command(Command::BusState(State::OPERATIONAL.0.into()));
    for device in 0..2 {
        let state = NodeStatus { mode: NodeMode::Exchanging, ..Default::default() }.encode();
        bench.command(Command::DeviceState { device, state, address: 2 });
    }
    bench.cycle([None; 2]);
    run(&mut bench);
}

fn pres(node: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
    let message = Message::Pres(State::OPERATIONAL, Backlog(0), Pdo { flags, version: 0, payload });
    Frame { sender: [4; 6], source: node, destination: BROADCAST, message }
        .emit(&mut [0; MAX_FRAME], 0)
        .to_vec()
}

impl Bench<'_, '_> {
    fn get(&self, counter: Counter) -> u64 {
        Status(&self.regions[0]).get(counter)
    }

    fn device(&self, device: usize, counter: DeviceCounter) -> u64 {
        self.get(Counter::Device(device, counter))
    }

    fn quality(&self, device: usize) -> Quality {
        Quality::from_code(self.device(device, DeviceCounter::Quality) as u8).unwrap()
    }

    fn command(&self, command: Command) {
        assert!(self.control().commands.push(0, &command.encode()));
    }

    /// The task puts `value` on all outputs, its own or not.
    fn publish(&mut self, task: usize, intent: Intent, value: u64) {
        self.serial += 1;
        let stamp = Stamp::new(self.serial, intent).encode();
        let port = Port::new(&self.regions[Region::Task(task).number()], &self.geometry).unwrap();
        port.publication.write(&[&stamp[..], &[value; 2]].concat());
    }

    /// Runs one cycle in which each node answers after the given time, or never.
    fn cycle(&mut self, delays: [Option<u64>; 2]) -> Vec<Sent> {
        self.cycle_with(|node| {
            Some((delays[usize::from(node) - 1]?, pres(node, flag::READY, &[node])))
        })
    }

    fn cycle_with(&mut self, answer: impl Fn(u8) -> Option<(u64, Vec<u8>)>) -> Vec<Sent> {
        let (beats, mut sent, mut answers) =
            (self.get(Counter::Beats), Vec::new(), Vec::<Sent>::new());
        while self.get(Counter::Beats) == beats || !answers.is_empty() {
            let arrived: Vec<Sent>;
            (arrived, answers) = answers.into_iter().partition(|(arrival, _)| *arrival <= self.now);
            arrived.iter().for_each(|(arrival, frame)| self.master.receive(*arrival, frame));
            let mut wire = Recorder::default();
            let (Next::Busy(deadline) | Next::Idle(deadline)) =
                self.master.poll(self.now, &mut wire)
            else {
                break;
            };
            for frame in wire.0 {
                let delayed = |(delay, frame)| (self.now + delay, frame);
                answers.extend(
                    (frame[14] == kind::PREQ).then(|| answer(frame[15]).map(delayed)).flatten(),
                );
                sent.push(((self.now + CYCLE / 2) % CYCLE, frame));
            }
            if self.get(Counter::Beats) == beats || !answers.is_empty() {
                self.now = answers
                    .iter()
                    .map(|(arrival, _)| *arrival)
                    .fold(deadline, u64::min)
                    .max(self.now);
            }
        }
        sent
    }

    /// What a cycle sends to the two nodes.
    fn outputs(&mut self) -> Vec<u8> {
        let sent = self.cycle([Some(1); 2]);
        sent.iter()
            .filter(|(_, frame)| frame[14] == kind::PREQ)
            .map(|(_, frame)| frame[PDO_START])
            .collect()
    }
}

fn timeline(sent: &[Sent]) -> Vec<(u64, u8)> {
    sent.iter().map(|(time, frame)| (*time, frame[14])).collect()
}

#[test]
fn the_cycle_moves_on_when_a_pres_arrives() {
    with_bench(|bench| {
        let sent = bench.cycle([Some(3000), Some(5000)]);
        assert_eq!(
            timeline(&sent),
            [(0, kind::SOC), (6720, kind::PREQ), (9720, kind::PREQ), (14_720, kind::SOA)]
        );
        assert_eq!([bench.quality(0), bench.quality(1)], [Quality::Good; 2]);
    });
}

#[test]
fn a_silent_node_is_waited_for_then_stale_then_dropped() {
    with_bench(|bench| {
        bench.cycle([Some(1); 2]);
        let sent = bench.cycle([None, Some(1)]);
        assert_eq!(sent[2].0 - sent[1].0, TIMEOUT + 2 * 6720);
        assert_eq!(bench.quality(0), Quality::Good);
        bench.cycle([None, Some(1)]);
        assert_eq!([bench.quality(0), bench.quality(1)], [Quality::Stale, Quality::Good]);

        let frames: Vec<usize> = (0..5).map(|_| bench.cycle([None, Some(1)]).len()).collect();
        assert_eq!((frames, bench.device(0, DeviceCounter::Lost)), (vec![4, 4, 4, 3, 3], 5));
        assert_eq!(
            NodeStatus::decode(bench.device(0, DeviceCounter::State)).dropped,
            Some(DropCause::LossOfPres)
        );
    });
}

#[test]
fn a_late_pres_is_used_and_is_no_loss() {
    with_bench(|bench| {
        (0..20).for_each(|_| drop(bench.cycle([Some(1), Some(4 * TIMEOUT)])));
        let counters = [DeviceCounter::Late, DeviceCounter::Lost].map(|it| bench.device(1, it));
        assert_eq!((counters, bench.quality(1)), ([20, 0], Quality::Good));
        let times = Status(&bench.regions[0]).histogram(&bench.geometry, Stage::RoundTrip(1));
        assert_eq!((times.counts().sum::<u64>(), times.summary(Summary::Max)), (20, 4 * TIMEOUT));
    });
}

#[test]
fn a_pres_that_is_cut_short_is_a_lost_one() {
    with_bench(|bench| {
        bench.cycle([Some(1); 2]);
        for _ in 0..2 {
            bench.cycle_with(|node| Some((1, pres(node, flag::READY, &[1; 40])[..60].to_vec())));
        }
        assert_eq!((bench.quality(0), bench.device(0, DeviceCounter::Lost)), (Quality::Stale, 1));
    });
}

#[test]
fn data_that_is_not_ready_or_not_whole_is_never_good() {
    let cases = [
        (pres(1, 0, &[1]), None),
        (pres(1, flag::READY, &[]), Some(DropCause::ShortPayload)),
        (pres(1, flag::READY, &[1; 37]), Some(DropCause::BadSize)),
    ];
    for (frame, cause) in cases {
        with_bench(|bench| {
            bench.cycle([Some(1); 2]);
            bench.cycle_with(|node| (node == 1).then(|| (1, frame.clone())));
            assert_eq!(bench.quality(0), Quality::Stale);
            assert_eq!(NodeStatus::decode(bench.device(0, DeviceCounter::State)).dropped, cause);
        });
    }
}

#[test]
fn our_own_lateness_is_counted_and_skipped() {
    with_bench(|bench| {
        let relative_us = |sent: &[Sent]| u64::from_le_bytes(sent[0].1[28..36].try_into().unwrap());
        let before = relative_us(&bench.cycle([Some(1); 2]));
        bench.now += 7 * CYCLE + CYCLE * 3 / 4;
        let sent = bench.cycle([Some(1); 2]);
        assert_eq!((timeline(&sent)[0], relative_us(&sent) - before), ((0, kind::SOC), 8000));
        assert_eq!(
            (bench.get(Counter::Missed), bench.device(0, DeviceCounter::Lost), sent.len()),
            (7, 0, 4)
        );
    });
}

#[test]
fn a_task_moves_only_its_own_bits_and_only_while_it_is_alive() {
    with_bench(|bench| {
        assert_eq!(bench.outputs(), [SAFE, SAFE]);
        bench.publish(0, Intent::Run, 1);
        let outputs: Vec<_> = (0..5).map(|_| bench.outputs()).collect();
        assert_eq!(outputs, [[1, SAFE], [1, SAFE], [1, SAFE], [SAFE, SAFE], [SAFE, SAFE]]);

        bench.publish(0, Intent::Run, 1);
        bench.publish(1, Intent::Run, 2);
        assert_eq!(bench.outputs(), [SAFE, 2]);
        bench.command(Command::Acknowledge(0));
        assert_eq!(bench.outputs(), [SAFE, 2], "what it published while tripped does not count");
        bench.publish(0, Intent::Run, 3);
        assert_eq!(bench.outputs(), [3, 2]);
    });
}

#[test]
fn handing_over_again_does_not_extend_the_hold() {
    with_bench(|bench| {
        bench.publish(0, Intent::Run, 1);
        bench.outputs();
        let held = (0..50).take_while(|_| {
            bench.publish(0, Intent::HandOver, 1);
            bench.outputs()[0] == 1
        });
        assert_eq!(held.count(), 10);
    });
}

#[test]
fn a_break_outranks_the_tasks_and_stopping_sends_the_safe_values() {
    with_bench(|bench| {
        bench.command(Command::Emergency(true));
        bench.publish(0, Intent::Run, 1);
        assert_eq!(bench.outputs(), [0xF1, 0xF2]);
        bench.command(Command::Emergency(false));
        bench.publish(0, Intent::Run, 1);
        assert_eq!(bench.outputs(), [1, SAFE]);

        bench.master.stop();
        bench.publish(0, Intent::Run, 1);
        assert_eq!(
            [bench.outputs(), bench.outputs(), bench.outputs()],
            [vec![SAFE; 2], vec![SAFE; 2], vec![]]
        );
        assert_eq!((bench.get(Counter::Stopped), bench.quality(0)), (1, Quality::Stale));
    });
}

#[test]
fn two_owners_of_one_bit_are_refused() {
    assert_eq!(
        Config::parse(&config_with([0xFF, 0, 0x80, 0xFF])).err(),
        Some(ConfigError::SharedOutput)
    );
}

#[test]
fn the_sizes_of_the_abi_are_fixed() {
    let sizes = [
        Start::SIZE,
        Attach::SIZE,
        Wait::SIZE,
        EngineConfig::SIZE,
        DeviceConfig::SIZE,
        TaskConfig::SIZE,
    ];
    assert_eq!(sizes, [16, 28, 24, 64, 12, 24]);
    assert_eq!(
        [NetworkConfig::SIZE, NodeConfig::SIZE, CommandRecord::SIZE, RequestRecord::SIZE],
        [44, 32, 24, 8]
    );
    assert_eq!([ResponderConfig::SIZE, ProvisionRecord::SIZE, Supervision::SIZE], [24, 8, 24]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_configuration_is_refused_or_within_limits(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut bytes = config();
        changes.into_iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = byte);
        if let Ok((config, network)) = Config::parse(&bytes).and_then(|it| Ok((it, Network::parse(&it)?))) {
            prop_assert!(CYCLE_NS.contains(&config.engine.cycle_ns));
            prop_assert!(config.devices().all(|device| device.input_len as usize <= MAX_PDO));
            prop_assert!(network.nodes().all(|node| NODE_IDS.contains(&node.id)));
        }
    }

    #[test]
    fn noise_in_a_tasks_memory_and_on_the_wire_harms_no_other_task(
        words in prop::collection::vec(any::<u64>(), 1..40),
        frame in prop::collection::vec(prop_oneof![any::<u8>(), 0..8_u8], 0..80),
    ) {
        with_bench(|bench| {
            for (cell, &word) in bench.regions[Region::Task(0).number()].iter().zip(words.iter().cycle()) {
                cell.store(word, Relaxed);
            }
            // Node 1 sends it, and may be dropped for it.
            let mut noise = [&[0; 12][..], &[0x88, 0xAB], &frame].concat();
            noise.iter_mut().skip(16).take(1).for_each(|source| *source = 1);
            bench.master.receive(bench.now, &noise);
            bench.publish(1, Intent::Run, 2);
            let outputs = bench.outputs();
            assert!(outputs == [SAFE, 2] || outputs == [2], "{outputs:?}");
        });
    }

    #[test]
    fn noise_in_the_hosts_memory_never_stalls_the_engine(words in prop::collection::vec(prop_oneof![any::<u64>(), 0..40_u64], 1..40)) {
        with_bench(|bench| {
            for (cell, &word) in bench.regions[Region::Control.number()].iter().zip(words.iter().cycle()) {
                cell.store(word, Relaxed);
            }
            let beats = bench.get(Counter::Beats);
            (0..3).for_each(|_| drop(bench.cycle([Some(1); 2])));
            assert_eq!(bench.get(Counter::Beats), beats + 3);
        });
    }
}

type Entry = (EntryKind, Vec<u8>);

impl Bench<'_, '_> {
    fn control(&self) -> Control<'_> {
        Control::new(&self.regions[1], &self.geometry).unwrap()
    }

    /// Forces the low four bits of both nodes to 3, for this many cycles.
    fn force(&self, cycles: u64) {
        let head = Stamp::new(1, Intent::Run).encode();
        self.control()
            .forces
            .write(&[&head[..], &[self.now + cycles * CYCLE, 0x0F, 3, 0x0F, 3]].concat());
    }

    /// The kind and the bytes of each entry of the frozen recorder, the oldest first.
    fn frozen(&self) -> Option<(Frozen, Vec<Entry>)> {
        let frozen = Frozen::decode(self.get(Counter::Frozen))?;
        let entry = |(kind, _, len, words)| {
            (kind, Iterator::flat_map(words, u64::to_le_bytes).take(len).collect())
        };
        let mut entries: Vec<_> = frozen.entries(self.control().recorder).map(entry).collect();
        entries.reverse();
        Some((frozen, entries))
    }
}

#[test]
fn a_force_overrules_the_program_and_the_safe_value_until_it_lapses() {
    with_bench(|bench| {
        assert_eq!(bench.outputs(), [SAFE, SAFE]);
        bench.force(2);
        for expected in [[0x73, 0x53], [0x73, 0x53], [0x77, SAFE]] {
            bench.publish(0, Intent::Run, 0x77);
            assert_eq!(bench.outputs(), expected);
        }
    });
}

#[test]
fn a_fault_a_break_and_the_end_overrule_a_force() {
    with_bench(|bench| {
        bench.force(100);
        bench.command(Command::Trip(0));
        assert_eq!(bench.outputs(), [SAFE, 0x53]);
        bench.command(Command::Emergency(true));
        assert_eq!(bench.outputs(), [0xF1, 0xF2]);
        bench.command(Command::Emergency(false));
        bench.master.stop();
        assert_eq!(bench.outputs(), [SAFE, SAFE]);
    });
}

#[test]
fn the_recorder_keeps_the_last_frames_and_freezes_after_a_fault() {
    with_bench(|bench| {
        let mut sent = Vec::new();
        for cycle in 0..3000 {
            bench.publish(0, Intent::Run, cycle);
            sent.extend(bench.cycle([Some(1); 2]));
        }
        assert!(bench.frozen().is_none());
        while bench.frozen().is_none() {
            bench.publish(0, Intent::Run, 0);
            sent.extend(bench.cycle([Some(1), None]));
        }
        let (frozen, entries) = bench.frozen().unwrap();
        assert_eq!((frozen.trigger, frozen.subject), (Trigger::Device, 1));
        let ours =
            Vec::from_iter(entries.iter().filter(|it| it.0 == EntryKind::Sent).map(|it| &it.1));
        assert!((3000..sent.len()).contains(&ours.len()), "the ring is full, and has wrapped");
        assert!(ours.iter().rev().zip(sent.iter().rev()).all(|(kept, sent)| **kept == sent.1));

        bench.cycle([Some(1); 2]);
        assert_eq!(bench.frozen().unwrap().1, entries);
        bench.command(Command::Thaw);
        bench.command(Command::Freeze);
        bench.cycle([Some(1); 2]);
        let (again, entries) = bench.frozen().unwrap();
        assert!(again.trigger == Trigger::Request && again.end != frozen.end);
        assert_eq!(entries.iter().filter(|it| it.0 == EntryKind::Gap).count(), 1);

        bench.command(Command::Trip(1));
        bench.cycle([Some(1); 2]);
        bench.command(Command::Thaw);
        (0..9).for_each(|_| _ = bench.cycle([Some(1); 2]));
        assert_eq!(
            bench.frozen().unwrap().0.trigger,
            Trigger::Task,
            "a request has hidden a fault"
        );
    });
}

#[test]
fn a_stream_that_overflows_says_so() {
    with_bench(|bench| {
        let drain = |bench: &Bench<'_, '_>| {
            let (stream, mut buffer) = (bench.control().stream, [0; MAX_FRAME]);
            Vec::from_iter(std::iter::from_fn(|| {
                Some(EntryKind::of_tag(stream.pop(&mut buffer)?.0)?.0)
            }))
        };
        assert_eq!(drain(bench), []);
        bench.command(Command::Stream(EntryKind::Snapshot.mask()));
        (0..20_000).for_each(|_| _ = bench.cycle([Some(1); 2]));
        assert!(drain(bench).len() < 20_000);
        bench.cycle([Some(1); 2]);
        assert_eq!(drain(bench), [EntryKind::Gap, EntryKind::Snapshot]);
    });
}
