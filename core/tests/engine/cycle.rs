//! The cycle, its configuration, and noise in both.

use super::*;
use proptest::prelude::*;
use std::sync::atomic::Ordering::Relaxed;
use taktio_core::histogram::Summary;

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
