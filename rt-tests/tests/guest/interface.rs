//! Interfaces that are down, go away or are taken.

use crate::{await_operational, await_report, has_logged, on_both_engines, pause, plant_of};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use taktio::report::DeviceState;
use taktio::{Plant, Quality, Runtime};
use taktio_rt_tests::{FAR, Lab, NEAR, sh, wait_until};

on_both_engines!(
    a_link_that_is_down_at_start_is_waited_for,
    an_interface_may_disappear_and_come_back,
    one_interface_has_one_plant,
    a_stranger_who_takes_the_name_of_the_lock_keeps_no_plant_from_starting
);

fn a_link_that_is_down_at_start_is_waited_for(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&plant_of(1, engine));
    let _sim = lab.sim(&path, "");
    sh(&format!("ip link set {NEAR} down; ip link set {FAR} down"));
    let plant = Plant::load(&path).unwrap().start().unwrap();
    pause(500);
    let report = plant.report().unwrap();
    assert!(report.devices[0].detail.contains("run `ip link set near up`"), "{report:?}");
    assert_eq!(report.signals[0].quality, Quality::NeverRead);

    sh(&format!("ip link set {NEAR} up"));
    wait_until("the cable is blamed", || {
        has_logged(&plant, "the link of near is down; check its cable")
    });
    sh(&format!("ip link set {FAR} up"));
    await_operational(&plant);
}

#[track_caller]
fn await_lost(plant: &Runtime) {
    await_report(plant, "the node is lost", |report| {
        report.devices[0].state == DeviceState::Lost && report.signals[0].quality == Quality::Stale
    });
}

fn an_interface_may_disappear_and_come_back(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&plant_of(1, engine));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);

    sh(&format!("ip link delete {NEAR}"));
    await_lost(&plant);
    wait_until("that is logged", || has_logged(&plant, "the interface near has disappeared"));
    lab.lay_cable();
    await_operational(&plant);

    // As udev does it: the card appears under one name and is given another.
    sh(&format!("ip link delete {NEAR}"));
    await_lost(&plant);
    sh(&format!("ip link add name fresh type veth peer name {FAR}; ip link set fresh name {NEAR}"));
    sh(&format!("ip link set {FAR} up; ip link set {NEAR} up"));
    await_operational(&plant);
}

fn one_interface_has_one_plant(engine: &str) {
    let lab = Lab::new();
    let _first = Plant::load(lab.plant(&plant_of(1, engine))).unwrap().start().unwrap();
    for second in ["kernel", "user"] {
        let error = Plant::load(lab.file("second.toml", &plant_of(2, second)))
            .unwrap()
            .start()
            .unwrap_err();
        assert_eq!(error.message(), "another plant runs on the interface near");
    }
}

fn a_stranger_who_takes_the_name_of_the_lock_keeps_no_plant_from_starting(engine: &str) {
    let lab = Lab::new();
    let name = SocketAddr::from_abstract_name("taktio/interface/near").unwrap();
    let _stranger = UnixDatagram::bind_addr(&name).unwrap();
    let start = |file| Plant::load(lab.file(file, &plant_of(1, engine))).unwrap().start();
    let first = start("first.toml").unwrap();
    let error = start("second.toml").unwrap_err();
    assert_eq!(error.message(), "another plant runs on the interface near");
    first.hand_over();
    let next = start("first.toml").unwrap();
    assert_eq!(has_logged(&next, "adopted"), engine == "kernel");
}

#[test]
fn a_node_that_is_never_given_up_is_still_shown_as_lost() {
    let lab = Lab::new();
    let path =
        lab.plant(&plant_of(1, "kernel").replace("node = 1", "node = 1\nloss_threshold = 0"));
    let mut sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    sim.say("n1=unplugged");
    await_lost(&plant);
}

#[test]
fn no_frame_is_longer_than_the_mtu() {
    let lab = Lab::new();
    let channels = String::from_iter(
        (2..=20).map(|n| format!("{{ kind = 'io', object = '0x6200/{n}', type = 'u64' }},")),
    );
    let path = lab
        .plant(&plant_of(1, "kernel").replace("channels = [", &format!("channels = [{channels}")));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    sh(&format!("ip link set {NEAR} mtu 100"));
    await_lost(&plant);
}

#[test]
fn the_port_of_a_bridge_is_refused() {
    let lab = Lab::new();
    sh(&format!("ip link add name switch type bridge; ip link set {NEAR} master switch"));
    let error = Plant::load(lab.plant(&plant_of(1, "kernel"))).unwrap().start().unwrap_err();
    assert!(error.help().unwrap().contains("ip link set near nomaster"), "{error}");
}

#[test]
fn two_engines_run_side_by_side() {
    let lab = Lab::new();
    sh(
        "ip link add name near2 type veth peer name far2; ip link set far2 up; ip link set near2 up",
    );
    let first = plant_of(1, "kernel");
    let second = first[first.find("[[agent]]").unwrap()..]
        .replace("near", "near2")
        .replace("line", "second")
        .replace("n1", "m1");
    let path = lab.plant(&(first + &second));
    let _sims = [lab.sim(&path, "--agent line"), lab.sim(&path, "--agent second --interface far2")];
    let plant = Plant::load(&path).unwrap().start().unwrap();

    let mut task = plant.task("main").unwrap();
    let (source, relayed) =
        (task.output::<u8>("n1.out").unwrap(), task.input::<u8>("n1.in").unwrap());
    let (relay, sink) = (task.output::<u8>("m1.out").unwrap(), task.input::<u8>("m1.in").unwrap());
    task.run(|scan| {
        assert!(scan.number() < 5000, "the value did not cross both buses");
        scan.set(source, 42);
        scan.set(relay, scan.get(relayed).unwrap_or(0));
        if scan.get(sink) == Some(42) {
            scan.stop();
        }
    })
    .unwrap();
}
