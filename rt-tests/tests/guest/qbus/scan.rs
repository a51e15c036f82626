//! Data through the whole path.

use super::{IHEP, example, small, start};
use crate::{on_both_engines, pause, plant_of};
use taktio::report::SignalValue::{Bool, Float};
use taktio_rt_tests::{Bridge, FAR, Lab, Sniffer, SystemCalls, allocations, wait_until};

on_both_engines!(
    every_card_works_on_the_ihep_board,
    every_card_works_on_a_board_that_is_described_in_the_plant,
    a_counter_carries_between_its_reads_without_a_jump,
    a_scan_makes_one_system_call_and_allocates_nothing
);

fn every_card_works_on_the_ihep_board(engine: &str) {
    every_card_works(IHEP, engine);
}

fn every_card_works_on_a_board_that_is_described_in_the_plant(engine: &str) {
    every_card_works(Bridge::MADE_UP, engine);
}

fn every_card_works(bridge: Bridge, engine: &str) {
    let lab = Lab::in_this_namespace();
    let plant = start(&lab, &example(bridge, engine));
    assert_eq!(plant.report().unwrap().agents[0].engine.to_string(), engine);
    bridge.order("input c1.ai4 31 -12000");
    bridge.order("count c1.co 0 1000 0");

    let mut task = plant.task("main").unwrap();
    let bits = ["roller.run", "desk.lamp", "fan.on"].map(|name| task.output(name).unwrap());
    let values = [
        ("roller.demand", -6.0),
        ("water.valve", 25.0),
        ("recorder.pen", 2.5),
        ("furnace.demand", 32.0),
        ("fan.demand", 50.0),
    ]
    .map(|(name, value)| (task.output::<f64>(name).unwrap(), value));
    let length = task.input::<i64>("plate.length").unwrap();
    task.run(|scan| {
        bits.iter().for_each(|&bit| scan.set(bit, true));
        values.iter().for_each(|&(output, value)| scan.set(output, value));
        match scan.number() {
            3 => _ = bridge.order("count c1.co 0 1234 0"),
            10 => {
                assert_eq!(scan.get(length), Some(234));
                scan.hand_over();
            }
            _ => {}
        }
    })
    .unwrap();

    for (word, raw) in [
        ("do 0", 1),
        ("do2 0", 1),
        ("ao 0", -15000_i16 as u16),
        ("ao2 0", 12000),
        ("recorder 15", 7500),
        ("co 1", 0x6800),
        ("pid 2", 0x4200),
        ("mio 16", 1),
        ("mio 32", 15000),
    ] {
        assert_eq!(bridge.order(&format!("output c1.{word}")), u32::from(raw), "{word}");
    }
    let report = plant.report().unwrap();
    for (name, value) in [
        ("roller.running", Bool(true)),
        ("roller.released", Bool(true)),
        ("roller.speed", Float(-6.0)),
        ("water.flow", Float(20.0)),
        ("recorder.input", Float(2.5)),
        ("plate.temperature", Float(-600.0)),
        ("furnace.fuel", Float(80.0)),
        ("fan.speed", Float(50.0)),
    ] {
        match (report.signal(name).unwrap().value, value) {
            (Float(seen), Float(value)) => assert!((seen - value).abs() < 1e-6, "{name} is {seen}"),
            (seen, _) => assert_eq!(seen, value, "{name}"),
        }
    }
    assert_eq!((report.devices[0].lost, bridge.order("resets")), (0, 0));
}

fn a_counter_carries_between_its_reads_without_a_jump(engine: &str) {
    let lab = Lab::in_this_namespace();
    let text = small(engine)
        + "[[agent.rack.card]]\nname = 'co'\ntype = 'CO4uP'\naddress = 0o176300\nchannels = [{ kind = 'ii', signal = 'raw' }]";
    let plant = start(&lab, &text);
    let mut task = plant.task("a").unwrap();
    let raw = task.input::<i32>("raw").unwrap();
    // The counter moves with each read, and the carry falls before each of the three in turn.
    for (carry, pace, lead) in [0, 0x1_0000].into_iter().flat_map(|carry| {
        [
            (carry, 1, 15),
            (carry, 1, 16),
            (carry, 1, 17),
            (carry, -1, 15),
            (carry, -1, 16),
            (carry, -1, 17),
        ]
    }) {
        let mut seen = Vec::new();
        task.run(|scan| match scan.number() {
            0 => _ = IHEP.order(&format!("count c1.co 0 {} {pace}", carry - pace * lead)),
            1..3 => {}
            3..10 => seen.push(scan.get(raw).unwrap()),
            _ => scan.stop(),
        })
        .unwrap();
        assert!(seen.windows(2).all(|pair| pair[1] - pair[0] == 3 * pace), "{seen:?}");
        assert!((seen[0] - carry) * (seen[6] - carry) < 0, "{seen:?}");
    }
}

fn a_scan_makes_one_system_call_and_allocates_nothing(engine: &str) {
    let lab = Lab::in_this_namespace();
    let plant = start(&lab, &example(IHEP, engine));
    let mut task = plant.task("main").unwrap();
    let (calls, mut allocations) = (SystemCalls::of_this_thread(), Vec::with_capacity(2));
    task.run(|scan| {
        if matches!(scan.number(), 10 | 60) {
            SystemCalls::mark();
            allocations.push(allocations::count());
        } else if scan.number() > 60 {
            scan.stop();
        }
    })
    .unwrap();
    assert_eq!((calls.between_marks(), allocations[1] - allocations[0]), (50, 0));
}

#[test]
fn a_qbus_input_drives_a_powerlink_output() {
    let lab = Lab::new();
    let qbus = small("kernel");
    let agent = qbus[qbus.find("[[agent]]").unwrap()..].replace("task = 'a'", "");
    let text = plant_of(1, "kernel") + &agent;
    let _sim = lab.sim(&lab.plant(&text), "--agent line");
    let plant = start(&lab, &text);
    let mut wire = Sniffer::on(FAR);
    let mut task = plant.task("main").unwrap();
    let (switch, output) = (task.input("switch").unwrap(), task.output::<u8>("n1.out").unwrap());
    let done = std::sync::atomic::AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            task.run(|scan| {
                scan.set(output, scan.get(switch).map_or(3, |on: bool| 1 + u8::from(on)));
                if done.load(std::sync::atomic::Ordering::Relaxed) {
                    scan.stop();
                }
            })
        });
        for (order, sent) in
            [("input c1.di 0 0", 1), ("input c1.di 0 16", 2), ("fault c1.di unplugged", 3)]
        {
            IHEP.order(order);
            wait_until(order, || {
                wire.packets().iter().rev().find_map(|it| it.outputs(1)) == Some(&[sent][..])
            });
            pause(30);
        }
        done.store(true, std::sync::atomic::Ordering::Relaxed);
    });
    let agents = plant.report().unwrap().agents;
    assert!(
        agents.iter().all(|it| it.engine == taktio::EngineKind::Kernel && it.missed == 0),
        "{agents:?}"
    );
}
