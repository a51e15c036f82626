//! The rest of POWERLINK on a real interface, against `taktio sim`.

use crate::{await_operational, await_report, has_logged, on_both_engines, pause, plant_of};
use nix::sys::signal::Signal;
use taktio::powerlink::{Command, Node, Object};
use taktio::report::{DeviceState, SignalValue};
use taktio::{Plant, Runtime};
use taktio_rt_tests::{FAR, Lab, NEAR, Process, Sniffer, allocations, sh, wait_until};

on_both_engines!(
    every_mode_runs_and_obeys_commands,
    thirty_nodes_exchange_252_bytes_each,
    a_scan_reads_an_object_without_waiting_or_allocating,
    a_lost_mandatory_node_stops_the_others,
    a_second_master_is_reported
);

fn start(lab: &Lab, text: &str) -> (Process, Runtime) {
    let path = lab.plant(text);
    let nodes = lab.sim(&path, "");
    let plant = Plant::load(path).unwrap().start().unwrap();
    await_operational(&plant);
    (nodes, plant)
}

fn with_keys(text: String, keys: &[&str]) -> String {
    (1..).zip(keys).fold(text, |text, (n, keys)| {
        text.replace(&format!("node = {n}\n"), &format!("node = {n}\n{keys}\n"))
    })
}

fn every_mode_runs_and_obeys_commands(engine: &str) {
    let (lab, link) =
        (Lab::new(), "cross_traffic = [{ from = 'n2', source = '0x6000/1', object = '0x2000/1' }]");
    let keys = [
        link,
        "mode = 'chained'",
        "mode = 'chained'",
        "mode = 'multiplexed'",
        "outputs_in_pres = true",
    ];
    let text = with_keys(plant_of(5, engine), &keys).replace("cycle =", "multiplex = 3\ncycle =");
    let mut wire = Sniffer::on(FAR);
    let (mut nodes, plant) =
        start(&lab, &(text + "[[agent.rack]]\nname = 'n6'\nnode = 6\nmode = 'async-only'"));
    await_report(&plant, "all echo their outputs", |it| {
        it.signals.iter().all(|it| it.value == SignalValue::Integer(7))
    });
    assert_eq!(Node::new(&plant, "n1").unwrap().read(Object(0x2000, 1)).unwrap(), [7]);

    for rack in ["n3", "n4", "n6"] {
        nodes.say(&format!("{rack}=overheated"));
        wait_until("its error is logged", || {
            has_logged(&plant, &format!("{rack}: node {} reports that error 0x4200", &rack[1..]))
        });
        let node = Node::new(&plant, rack).unwrap();
        node.command(Command::Stop).unwrap();
        assert_eq!(node.read(Object(0x1F8C, 0)).unwrap(), [0x4D]);
        node.command(Command::Start).unwrap();
    }
    let report = plant.report().unwrap();
    assert!(report.is_operational() && report.devices.iter().all(|it| it.lost == 0), "{report:?}");
    wire.save();
}

fn thirty_nodes_exchange_252_bytes_each(engine: &str) {
    let rack = |node| {
        let pair = |n| {
            format!(
                "{{ kind = 'ii', object = '0x6000/{n}', type = 'u32', signal = 'i{node}.{n}' }},
                 {{ kind = 'io', object = '0x6200/{n}', type = 'u32', signal = 'o{node}.{n}', safe = {node}0{n:02} }},"
            )
        };
        let channels: String = (1..=63).map(pair).collect();
        format!(
            "[[agent.rack]]\nname = 'n{node}'\nnode = {node}\n[[agent.rack.card]]\nname = 'io'\nchannels = [{channels}]\n"
        )
    };
    let lab = Lab::new();
    let (_nodes, plant) = start(
        &lab,
        &(plant_of(0, engine).replace("1ms", "10ms") + &(1..=30).map(rack).collect::<String>()),
    );
    pause(1000);
    let report = plant.report().unwrap();
    for (n, pair) in (0..).zip(report.signals.chunks(2)) {
        assert_eq!(
            (pair[0].value, pair[0].quality),
            (SignalValue::Integer((n / 63 + 1) * 1000 + n % 63 + 1), taktio::Quality::Good)
        );
    }
    assert!(report.signals.len() == 2 * 30 * 63 && report.devices.iter().all(|it| it.lost == 0));
}

fn a_scan_reads_an_object_without_waiting_or_allocating(engine: &str) {
    let lab = Lab::new();
    let (_nodes, plant) = start(&lab, &plant_of(1, engine));
    let mut requests = Node::new(&plant, "n1").unwrap().requests().unwrap();
    let (mut outcomes, mut scans, mut calls) = (Vec::with_capacity(4), 0, 0);
    let mut task = plant.task("main").unwrap();
    task.run(|scan| {
        let before = allocations::of_this_thread();
        outcomes.extend(
            requests.poll().map(|outcome| outcome.map(|it| it.first().copied()).map_err(drop)),
        );
        match outcomes.len() {
            0 => _ = requests.read(Object(0x1018, 1)),
            1 => _ = requests.write(Object(0x1018, 1), &[0; 4]),
            2 => _ = requests.write(Object(0x1F9A, 0), b"mill"),
            _ => scan.stop(),
        }
        (scans, calls) = (scans + 1, calls + allocations::of_this_thread() - before);
    })
    .unwrap();
    assert_eq!((outcomes, calls), (vec![Ok(Some(0x34)), Err(()), Ok(None)], 0));
    assert!(scans > 12, "the scans went on meanwhile");
}

fn a_lost_mandatory_node_stops_the_others(engine: &str) {
    let lab = Lab::new();
    let text = with_keys(plant_of(2, engine), &["mandatory = true"])
        .replace("cycle =", "mandatory_loss = 'stop-all'\ncycle =");
    let (mut nodes, plant) = start(&lab, &text);
    nodes.say("n1=off");
    nodes.await_log("node 2 is in STOPPED");
    nodes.say("n1=none");
    await_report(&plant, "both wait", |it| {
        it.devices.iter().all(|it| it.state == DeviceState::Stopped)
    });
    sh(&format!("taktio nmt {} start n1 n2", lab.plant(&text)));
    assert!(plant.report().unwrap().is_operational());
}

fn a_second_master_is_reported(engine: &str) {
    let lab = Lab::new();
    let (_nodes, plant) = start(&lab, &plant_of(1, engine));
    let mut scan = Process::start(&format!("taktio scan {FAR} --json"));
    let address = |name| {
        sh(&format!("ip -br link show {name}")).split_whitespace().nth(2).unwrap().to_owned()
    };
    assert_eq!(
        scan.json(1)["error"]["message"],
        format!("another master is active on {FAR}, at {}", address(NEAR))
    );
    assert!(!has_logged(&plant, "another master"), "the scan has sent nothing");

    sh(&format!("ip link set {NEAR} down"));
    let other = lab.file("other.toml", &plant_of(1, "user").replace(NEAR, "third"));
    sh(&format!("ip link add third type veth peer name fourth; ip link add hub type bridge; for i in fourth {FAR}; do ip link set $i master hub; done
        for i in hub third fourth; do ip link set $i up; done"));
    let other = Process::start(&format!("taktio run {}", other.display()));
    other.await_log("started the");
    pause(500);
    sh(&format!("ip link set {NEAR} up"));
    wait_until("it is heard", || {
        has_logged(&plant, &format!("another master is active on {NEAR}, at {}", address("third")))
    });
    other.signal(Signal::SIGKILL);
}

#[test]
fn a_scan_lists_the_nodes_and_its_draft_runs() {
    let lab = Lab::new();
    let scan = |code| Process::start(&format!("taktio scan {NEAR} --json")).json(code);
    assert_eq!(scan(1)["error"]["message"], format!("no POWERLINK node answers on {NEAR}"));

    let (_nodes, plant) = start(&lab, &plant_of(2, "user").replace("node = 2", "node = 239"));
    assert!(scan(1)["error"]["message"].as_str().unwrap().starts_with("another plant runs on"));
    drop(plant);
    let mut wire = Sniffer::on(FAR);
    let found = scan(0);
    assert!(wire.packets().iter().all(|it| it.command().is_none()), "no node is reset");
    wire.save();
    let node = &found["nodes"][1];
    assert!(
        node["id"] == 239
            && node["vendor"] == 0x1234
            && node["name"] == "taktio"
            && node["address"] == "02:00:00:00:00:ef"
    );

    let plant = Plant::load(lab.plant(found["plant"].as_str().unwrap())).unwrap().start().unwrap();
    await_operational(&plant);
    assert_eq!(plant.report().unwrap().signals[3].name, "cn239.out.6200_1");
}
