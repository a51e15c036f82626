//! Whole networks, from import to data exchange.

use crate::{await_operational, await_report, has_logged, on_both_engines, pause, plant_of};
use std::path::Path;
use taktio::report::{DeviceState, SignalValue};
use taktio::{Plant, Quality};
use taktio_core::powerlink::frame::{Message, service};
use taktio_core::powerlink::nmt::NmtCommand;
use taktio_rt_tests::{FAR, Lab, NEAR, Process, Sniffer, needs, sh};

on_both_engines!(
    our_project_runs,
    demo_3cn_runs,
    roboy_runs,
    our_project_runs_on_e1000,
    our_project_runs_on_virtio,
    an_unplugged_node_rejoins_and_the_others_lose_no_cycle,
    nodes_that_never_come_up_are_explained,
    another_master_keeps_us_silent,
    the_demo_runs,
);

const OUR_CDC: &str = "/examples/project/mnobd.txt";
const OUR_SIGNALS: &str = "CN3.Oven.Setpoint CN3.Oven.Temperature";

/// Imports `cdc`, runs it until all `nodes` are up, and has the example PLC echo `signals`.
fn import_and_run(
    lab: &Lab,
    [near, far]: [&str; 2],
    engine: &str,
    (cdc, nodes): (&Path, usize),
    signals: &str,
) {
    let plant = lab.import(cdc, near, engine);
    let _sim = lab.sim(&plant, &format!("--interface {far}"));
    let mut wire = Sniffer::on(far);

    let summary = Process::start(&format!("taktio run {plant} --duration 3s --json")).json(0);
    assert_eq!((&summary["engine"], &summary["missed"]), (&engine.into(), &0.into()));
    let devices = summary["devices"].as_array().unwrap();
    assert_eq!(devices.len(), nodes);
    assert!(
        devices.iter().all(|it| it["state"] == "operational" && it["lost"] == 0),
        "{devices:?}"
    );
    assert!(summary["signals"].as_object().unwrap().values().all(|it| it["quality"] == "good"));

    let mut plc = Process::start(&format!("plc {plant} main {signals}"));
    assert_eq!(plc.wait(), Some(0));
    assert!(plc.output().starts_with("1 to 10 went out"));
    assert!(plc.log().contains(&format!("started the {engine} engine on {near}")));
    wire.save();
}

fn our_project_runs(engine: &str) {
    import_and_run(&Lab::new(), [NEAR, FAR], engine, (OUR_CDC.as_ref(), 2), OUR_SIGNALS);
}

fn corpus_project_runs(engine: &str, project: &str, nodes: usize, signals: &str) {
    let Some(corpus) = needs("TAKTIO_CORPUS") else { return };
    let cdc = corpus.join(format!("powerlink/projects/{project}/output/mnobd.cdc"));
    import_and_run(&Lab::new(), [NEAR, FAR], engine, (&cdc, nodes), signals);
}

fn demo_3cn_runs(engine: &str) {
    let signals =
        "CN110.DigitalOutput.00h.AU8.DigitalOutput CN110.DigitalInput.00h.AU8.DigitalInput";
    corpus_project_runs(engine, "Demo_3CN", 3, signals);
}

fn roboy_runs(engine: &str) {
    let signals = "CN1.MotorCommand.setPoint.I32.14 CN1.MotorStatus.springDisplacement.I16.14";
    corpus_project_runs(engine, "roboy", 1, signals);
}

/// QEMU joins the guest's two cards of each `driver` by a hub.
fn our_project_runs_on(driver: &str, engine: &str) {
    let cards = sh(&format!("ls -d /sys/bus/*/drivers/{driver}/*/net/* | xargs -n 1 basename"));
    let cards: [&str; 2] = cards.lines().collect::<Vec<_>>().try_into().unwrap();
    for card in cards {
        sh(&format!("ip link set {card} up"));
        taktio_rt_tests::wait_until("the card has a link", || {
            sh(&format!("ip link show {card}")).contains("LOWER_UP")
        });
    }
    import_and_run(&Lab::in_this_namespace(), cards, engine, (OUR_CDC.as_ref(), 2), OUR_SIGNALS);
}

fn our_project_runs_on_e1000(engine: &str) {
    our_project_runs_on("e1000", engine);
}

fn our_project_runs_on_virtio(engine: &str) {
    our_project_runs_on("virtio_net", engine);
}

fn an_unplugged_node_rejoins_and_the_others_lose_no_cycle(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&plant_of(3, engine));
    let mut sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    pause(20);
    let mut wire = Sniffer::on(FAR);

    for fault in ["unplugged", "off"] {
        sim.say(&format!("n2={fault}"));
        await_report(&plant, "n2 is lost", |report| report.devices[1].state == DeviceState::Lost);
        pause(300);
        let report = plant.report().unwrap();
        let qualities =
            ["n1.in", "n2.in", "n3.in"].map(|name| report.signal(name).unwrap().quality);
        assert_eq!(qualities, [Quality::Good, Quality::Stale, Quality::Good]);
        assert_eq!(report.signal("n2.in").unwrap().value, SignalValue::Integer(7));
        assert!(has_logged(&plant, "n2: node 2 is lost: no answer"));

        sim.say("n2=none");
        await_operational(&plant);
        await_report(&plant, "n2 is good", |report| {
            report.signal("n2.in").unwrap().quality == Quality::Good
        });
    }

    let cycles: Vec<_> = wire.packets().split(|packet| packet.is_soc()).collect();
    assert!(cycles.len() > 600);
    for cycle in &cycles[1..cycles.len() - 1] {
        let answers = cycle
            .iter()
            .map(|packet| packet.frame())
            .filter(|it| matches!(it.message, Message::Pres(..)));
        assert_eq!(
            answers.map(|frame| frame.source).filter(|&id| id != 2).collect::<Vec<_>>(),
            [1, 3]
        );
        assert!(cycle.iter().flat_map(|packet| packet.command()).all(|(node, _)| node == 2));
    }
    assert_eq!(plant.report().unwrap().agents[0].missed, 0);
    wire.save();
}

fn nodes_that_never_come_up_are_explained(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&plant_of(5, engine).replace("\"1ms\"", "\"10ms\""));
    let _sim = lab.sim(
        &path,
        "--fault n2=off --fault n3=wrong-identity --fault n4=sdo-abort --fault n5=sdo-silent",
    );
    let mut wire = Sniffer::on(FAR);
    let mut run = Process::start(&format!("taktio run {path} --duration 12s --json"));
    let summary = run.json(1);

    for (device, (state, detail)) in summary["devices"].as_array().unwrap().iter().zip([
        ("operational", ""),
        ("absent", "node 2, identification: no answer"),
        ("failed", "node 3, identification: wrong identity: its vendor is 0xFFFFEDCB, not 0x00001234"),
        ("failed", "node 4, configuration: writing 0x1006/0: SDO abort: the object is read-only (0x06010002)"),
        ("failed", "node 5, configuration: writing 0x1011/1: no answer to the SDO"),
    ]) {
        assert_eq!(device["state"], state);
        assert!(device["detail"].as_str().unwrap().starts_with(detail), "{device}");
        assert!(run.log().contains(detail));
    }

    let resets =
        wire.packets().iter().filter(|it| it.command() == Some((3, NmtCommand::ResetNode as u8)));
    let resets: Vec<_> = resets.map(|packet| packet.time).collect();
    let pauses: Vec<_> = resets.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(pauses.len() >= 5 && pauses.is_sorted() && pauses[4] > pauses[0] * 8, "{pauses:?}");
    let asks_absent = |it: &&taktio_rt_tests::Packet| matches!(it.frame().message, Message::Soa(soa) if soa.service == service::IDENT && soa.invited == 2);
    assert!((10..25).contains(&wire.packets().iter().filter(asks_absent).count()));
    wire.save();
}

fn another_master_keeps_us_silent(engine: &str) {
    let lab = Lab::new();
    let other = lab.file("other.toml", &plant_of(1, "user").replace(NEAR, FAR));
    let _other = Plant::load(other).unwrap().start().unwrap();
    pause(300);
    let mut wire = Sniffer::on(FAR);
    let plant = Plant::load(lab.plant(&plant_of(1, engine))).unwrap().start().unwrap();
    pause(500);
    assert!(has_logged(&plant, "another master is active on near"));
    let senders: std::collections::BTreeSet<_> =
        wire.packets().iter().map(|it| it.frame().sender).collect();
    assert_eq!(senders.len(), 1);
}

fn the_demo_runs(engine: &str) {
    let _lab = Lab::without_cable();
    let summary =
        Process::start(&format!("taktio demo --engine {engine} --duration 2s --json")).json(0);
    assert_eq!(summary["engine"], engine);
    assert!(
        summary["signals"]["tank.level"]["value"].as_f64().unwrap() > 50.0,
        "the pump did not fill the tank"
    );
}
