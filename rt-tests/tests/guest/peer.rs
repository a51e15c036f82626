//! Against openPOWERLINK's demo CN and MN, which `TAKTIO_PEER_CN` and `TAKTIO_PEER_MN` name.

use crate::{await_operational, await_report, on_both_engines, pause};
use std::path::Path;
use taktio::powerlink::{Abort, Command, Node, Object};
use taktio::report::{DeviceState, SignalValue};
use taktio::{Plant, Quality};
use taktio_core::powerlink::frame::{Message, service};
use taktio_rt_tests::{FAR, Lab, NEAR, Process, Sniffer, needs, sh, wait_until};

on_both_engines!(
    our_mapping_moves_data,
    the_mapping_of_demo_3cn_moves_data,
    a_segmented_write_is_understood,
    it_takes_sdo_and_commands,
    it_can_be_multiplexed,
    it_can_be_async_only
);

fn plant(engine: &str, agent_keys: &str, rack_keys: &str) -> String {
    format!(
        r#"format = 1
        engine = "{engine}"
        task.main.sync = "line"
        [[agent]]
        name = "line"
        driver = "powerlink"
        interface = "{NEAR}"
        {agent_keys}
        [[agent.rack]]
        name = "peer"
        node = 1
        device_type = 0x000F0191
        revision = 0x00020007
        {rack_keys}
        [[agent.rack.card]]
        name = "io"
        task = "main"
        channels = [
          {{ kind = "ii", object = "0x6000/1", type = "u8", signal = "in" }},
          {{ kind = "io", object = "0x6200/1", type = "u8", signal = "out" }},
        ]"#
    )
}

fn start_peer(program: &Path) -> Process {
    Process::start(&format!("{} -d {FAR} -n 1", program.display()))
}

fn exchange(program: &Path, text: &str) {
    let lab = Lab::new();
    let (mut peer, mut wire) = (start_peer(program), Sniffer::on(FAR));
    let plant = Plant::load(lab.plant(text)).unwrap().start().unwrap();
    let mut task = plant.task("main").unwrap();
    let out = task.output::<u8>("out").unwrap();
    std::thread::spawn(move || task.run(|scan| scan.set(out, 0b1010_0011)));
    await_operational(&plant);

    // Its input starts at 1, and the key `i` doubles it. The key `p` prints its outputs.
    for value in [1, 2, 4] {
        await_report(&plant, "the peer's input arrives", |report| {
            let input = report.signal("in").unwrap();
            (input.value, input.quality) == (SignalValue::Integer(value), Quality::Good)
        });
        peer.say("i");
    }
    peer.say("p");
    peer.say("\x1b");
    peer.wait();
    assert!(peer.output().contains("NmtCsOperational"));
    assert!(peer.output().contains("Digital outputs: **---*-*"));

    let writes_mapping = |it: &taktio_rt_tests::Packet| matches!(it.frame().message, Message::Asnd(service::SDO, body) if body[12..15] == [0x00, 0x1A, 1]);
    assert!(wire.packets().iter().any(writes_mapping), "no configuration was downloaded");
    wire.save();
}

fn our_mapping_moves_data(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    exchange(&program, &plant(engine, r#"cycle = "2ms""#, ""));
}

fn the_mapping_of_demo_3cn_moves_data(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    let Some(corpus) = needs("TAKTIO_CORPUS") else { return };
    let cdc =
        format!("cdc = \"{}/powerlink/projects/Demo_3CN/output/mnobd.cdc\"", corpus.display());
    exchange(&program, &plant(engine, &cdc, ""));
}

/// The peer has no long object. It can only object to the length if it has read the first segment.
fn a_segmented_write_is_understood(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    let lab = Lab::new();
    let (_peer, mut wire) = (start_peer(&program), Sniffer::on(FAR));
    let parameters =
        format!(r#"parameters = [{{ object = "0x1006/0", text = "{}" }}]"#, "x".repeat(600));
    let plant = Plant::load(lab.plant(&plant(engine, r#"cycle = "2ms""#, &parameters)))
        .unwrap()
        .start()
        .unwrap();
    wait_until("the write fails", || {
        plant.report().unwrap().devices[0].state == DeviceState::Failed
    });
    let detail = &plant.report().unwrap().devices[0].detail;
    assert!(
        detail.contains("writing 0x1006/0: SDO abort: the value has the wrong length"),
        "{detail}"
    );
    pause(10);
    wire.save();
}

fn it_takes_sdo_and_commands(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    let lab = Lab::new();
    let (peer, plant) = (start_peer(&program), plant(engine, r#"cycle = "2ms""#, ""));
    let plant = Plant::load(lab.plant(&plant)).unwrap().start().unwrap();
    await_operational(&plant);
    let (node, mut wire) = (Node::new(&plant, "peer").unwrap(), Sniffer::on(NEAR));
    let values = [
        (Object(0x1300, 0), &[0x10, 0x27, 0, 0][..]),
        (Object(0x1000, 0), &[0; 4]),
        (Object(0x1F98, 9), &[3, 0]),
    ];
    assert_eq!(node.write_many(&values).unwrap(), [Ok(()), Err(Abort::READ_ONLY), Ok(())]);
    let read = node.read_many(&[values[0].0, Object(0x5555, 0), values[2].0]).unwrap();
    assert_eq!(read, [Ok(values[0].1.into()), Err(Abort::NO_OBJECT), Ok(values[2].1.into())]);
    let is_command = |it: &&taktio_rt_tests::Packet| {
        it.frame().source == 1
            && matches!(it.frame().message, Message::Asnd(service::SDO, body) if body[6] == 0x80 && body[7] > 0x30)
    };
    assert_eq!(wire.packets().iter().filter(is_command).count(), 2, "each took one transfer");

    node.command(Command::Stop).unwrap();
    assert_eq!(node.read(Object(0x1F8C, 0)).unwrap(), [0x4D]);
    node.command(Command::Start).unwrap();
    node.command(Command::ResetCommunication).unwrap();
    assert_eq!(node.read(values[2].0).unwrap(), [2, 0]);
    drop(peer);
}

fn it_can_be_multiplexed(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    exchange(&program, &plant(engine, "cycle = '2ms'\nmultiplex = 4", "mode = 'multiplexed'"));
}

fn it_can_be_async_only(engine: &str) {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    let (lab, text) = (Lab::new(), plant(engine, "cycle = '2ms'", "mode = 'async-only'"));
    let _peer = start_peer(&program);
    let plant = Plant::load(lab.plant(text.split("[[agent.rack.card]]").next().unwrap()))
        .unwrap()
        .start()
        .unwrap();
    await_operational(&plant);
    pause(2000);
    assert!(!crate::has_logged(&plant, "lost") && plant.report().unwrap().is_operational());
}

#[test]
fn two_of_them_obey_an_extended_command_and_a_scan_finds_both() {
    let Some(program) = needs("TAKTIO_PEER_CN") else { return };
    let lab = Lab::new();
    sh(&format!("ip link add hub type bridge; ip link set {FAR} master hub; ip link set hub up"));
    let _peers = [1, 2].map(|n| {
        sh(&format!("ip link add cn{n} type veth peer name port{n}; ip link set port{n} master hub up; ip link set cn{n} up"));
        // Two of them must not share their named memory.
        Process::start_with("unshare -m sh -c", |command| {
            command.arg(format!("mount -t tmpfs tmpfs /dev/shm; exec {} -d cn{n} -n {n}", program.display()));
        })
    });
    let found = Process::start(&format!("taktio scan {NEAR} --json")).json(0);
    assert!(
        found["nodes"][1]["device_type"] == 0x000F_0191
            && found["nodes"][0]["name"] == "openPOWERLINK device",
        "{found}"
    );

    let mut wire = Sniffer::on(FAR);
    let text = found["plant"].as_str().unwrap().replace("\nnode =", "\nmandatory = true\nnode =");
    await_operational(&Plant::load(lab.plant(&text)).unwrap().start().unwrap());
    let starts = wire.packets().iter().filter_map(|it| it.command()).filter(|it| it.1 & 0x1F == 1);
    assert_eq!(starts.collect::<Vec<_>>(), [(255, 0x41)]);
    wire.save();
}

/// Its program sends a moving bit to each of three nodes.
fn openpowerlink_boots_three_nodes(rack_keys: &str) {
    let Some(program) = needs("TAKTIO_PEER_MN") else { return };
    let lab = Lab::new();
    let text = crate::plant_of(3, "user")
        .replace("1ms", "10ms")
        .replace("vendor =", &format!("{rack_keys}\nvendor ="));
    let mut wire = Sniffer::on(FAR);
    let _peer = crate::own_node::start_openpowerlink(&program, &lab, &text);
    // In its reduced cycle, nodes that answer without any delay make its queue of requests overflow.
    wait_until("it runs its full cycle", || wire.packets().iter().any(|it| it.is_soc()));
    let nodes = lab.sim(&lab.plant(&text), "");
    (1..=3).for_each(|n| nodes.await_log(&format!("node {n} is in OPERATIONAL")));
    wire.take();
    pause(500);
    for node in 1..=3 {
        let echoes =
            wire.packets().iter().filter(|it| it.frame().source == node).filter_map(|it| match it
                .frame()
                .message
            {
                Message::Pres(_, _, pdo) => Some(pdo.payload[0]),
                _ => None,
            });
        assert_eq!(echoes.map(u8::count_ones).max(), Some(1), "node {node}");
    }
    assert!(wire.packets().iter().all(|it| it.command().is_none()));
    assert_eq!(wire.packets().iter().any(|it| it.outputs(1).is_some()), rack_keys.is_empty());
}

#[test]
fn openpowerlink_boots_a_network_from_our_cdc() {
    openpowerlink_boots_three_nodes("");
}

#[test]
fn openpowerlink_chains_our_nodes_by_our_cdc() {
    openpowerlink_boots_three_nodes("mode = 'chained'");
}
