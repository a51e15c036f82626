//! Against openPOWERLINK's demo CN, which `TAKTIO_PEER_CN` names.

use crate::{await_operational, await_report, on_both_engines, pause};
use std::path::Path;
use taktio::report::{DeviceState, SignalValue};
use taktio::{Plant, Quality};
use taktio_core::powerlink::frame::{Message, service};
use taktio_rt_tests::{FAR, Lab, NEAR, Process, Sniffer, needs, wait_until};

on_both_engines!(
    our_mapping_moves_data,
    the_mapping_of_demo_3cn_moves_data,
    a_segmented_write_is_understood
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
