//! The tools for a running plant, checked against the wire.

use crate::rig::{CYCLE, RUNNING, Rig, SAFE};
use crate::{await_operational, await_report, on_both_engines, pause, plant_of};
use nix::sys::signal::Signal;
use pcap_file::pcapng::{Block, PcapNgReader};
use serde_json::Value;
use std::os::unix::process::CommandExt;
use taktio::Plant;
use taktio_rt_tests::{FAR, Lab, Process, Sniffer, sh, wait_until};

on_both_engines!(
    a_dropout_can_be_explained_afterwards,
    a_force_needs_no_program_and_ends_with_the_plant,
    a_recording_has_every_scan,
);

#[track_caller]
fn ask(code: i32, command: &str) -> Value {
    Process::start(&format!("taktio {command} --json")).json(code)
}

fn a_dropout_can_be_explained_afterwards(engine: &str) {
    let lab = Lab::new();
    let (path, mut wire) = (lab.plant(&plant_of(2, engine)), Sniffer::on(FAR));
    let mut sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    pause(100);
    sim.say("n2=unplugged");
    await_report(&plant, "it is lost", |report| !report.is_operational());
    let on_wire = wire.take();
    sim.say("n2=none");
    await_operational(&plant);
    // Long enough for the ring to have been overwritten.
    pause(3000);

    let status = ask(0, &format!("status {path}"));
    assert!(status["devices"][0]["last_cause"].is_null());
    assert!(
        status["devices"][1]["last_cause"]["message"].to_string().contains("node 2 is lost"),
        "{status}"
    );
    let file = format!("/out/incident-{engine}.pcap");
    assert_eq!(
        ask(0, &format!("capture {path} -o {file}"))["incident"]["cause"],
        "`n2` turned stale"
    );

    let (mut reader, mut kept) =
        (PcapNgReader::new(std::fs::File::open(file).unwrap()).unwrap(), Vec::new());
    while let Some(block) = reader.next_block() {
        if let (Block::EnhancedPacket(packet), _) = block.unwrap() {
            kept.push((packet.timestamp, packet.data.to_vec()));
        }
    }
    let is_last_answer = |frame: &[u8]| frame[14..17] == [4, 0xFF, 2];
    let ours = kept.iter().rposition(|it| is_last_answer(&it.1)).unwrap();
    let theirs = on_wire.iter().rposition(|it| is_last_answer(&it.bytes)).unwrap();
    for (kept, seen) in kept[ours - 300..ours + 20].iter().zip(&on_wire[theirs - 300..theirs + 20])
    {
        assert!(kept.1 == seen.bytes && kept.0.abs_diff(seen.time) < CYCLE / 10, "{kept:?}");
    }
}

fn a_force_needs_no_program_and_ends_with_the_plant(engine: &str) {
    let mut rig = Rig::new(engine);
    let mut host = rig.host();
    ask(0, &format!("force {} a.value=7", rig.path));
    let _programs = [rig.program("attach", "a", "1"), rig.program("attach", "b", "2")];
    rig.await_outputs([7, 1, 2]);
    host.signal(Signal::SIGTERM);
    assert_eq!(host.wait(), Some(0));
    let sent = Vec::from_iter(rig.values().iter().map(|it| it[0]));
    assert!(sent[0] == SAFE[0] && sent.ends_with(&[7, SAFE[0]]) && !sent.contains(&1), "{sent:?}");
}

#[test]
fn a_force_lapses_when_its_host_hangs_or_dies() {
    for signal in [Signal::SIGSTOP, Signal::SIGKILL] {
        let mut rig = Rig::new("kernel");
        let (host, _programs) = (rig.host(), rig.programs("attach"));
        ask(0, &format!("force {} b.value=9", rig.path));
        pause(3000);
        assert_eq!(rig.values(), [RUNNING, [1, 1, 9]]);
        host.signal(signal);
        rig.await_outputs(RUNNING);
    }
}

fn a_recording_has_every_scan(engine: &str) {
    let lab = Lab::new();
    let (path, file) = (lab.plant(&plant_of(1, engine)), lab.file("out.csv", ""));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    let mut task = plant.task("main").unwrap();
    let output = task.output::<u8>("n1.out").unwrap();
    std::thread::spawn(move || task.run(|scan| scan.set(output, scan.number() as u8)));
    await_operational(&plant);
    pause(50);

    let mut recorder =
        Process::start(&format!("taktio record {path} n1.out --json -o {}", file.display()));
    pause(1000);
    // A reader that stands still for so long is passed over.
    recorder.signal(Signal::SIGSTOP);
    pause(6000);
    recorder.signal(Signal::SIGCONT);
    pause(500);
    recorder.signal(Signal::SIGINT);
    let summary = recorder.json(0);
    assert!(summary["gaps"] == 1 && summary["rows"].as_u64() > Some(1400), "{summary}");

    let mut expected = None::<u64>;
    for line in std::fs::read_to_string(file).unwrap().lines().skip(1) {
        expected = Some(match line.split(',').nth(2).unwrap().parse::<u64>() {
            Ok(value) => {
                assert_eq!(value, expected.unwrap_or(value) % 256, "{line}");
                value + 1
            }
            Err(_) => expected.unwrap() + summary["missing"].as_u64().unwrap(),
        });
    }
    assert_eq!(plant.report().unwrap().agents[0].missed, 0);
}

#[test]
fn looking_needs_the_file_and_changing_needs_the_group() {
    const GROUP: u32 = 500;
    let lab = Lab::new();
    let path = lab.plant(&plant_of(1, "kernel"));
    let _sim = lab.sim(&path, "");
    let _host =
        Process::start_with(&format!("taktio run {path}"), |command| _ = command.gid(GROUP));
    wait_until("it runs", || Process::start(&format!("taktio status {path}")).wait() == Some(0));
    let ask_as = |group: u32, code, command: &str| {
        let (verb, rest) = command.split_once(' ').unwrap_or((command, ""));
        let command = format!("taktio --json {verb} {path} {rest}");
        Process::start_with(command.trim_end(), |command| _ = command.uid(1000).gid(group))
            .json(code)
    };
    for command in [
        "status",
        "get",
        "events",
        "monitor",
        "capture -o /dev/shm/a",
        "record -o /dev/shm/b --duration 50ms",
    ] {
        ask_as(1000, 0, command);
    }
    let events = ask_as(1000, 0, "events");
    let changes = ["force n1.in=1", "set n1.out=1", "unforce *", "ack", "reload", "nmt reset n1"];
    for command in changes {
        assert_eq!(
            ask_as(1000, 1, command)["error"]["message"],
            "this user may look at the plant, but not change it"
        );
    }
    let mut program = Process::start_with(&format!("unruly-plc attach {path} main 1"), |it| {
        _ = it.uid(1000).gid(1000)
    });
    assert!(program.wait() == Some(1) && program.log().contains("not change it"));
    assert_eq!(ask_as(1000, 0, "events"), events);

    sh(&format!("chmod 600 {path}"));
    assert!(ask_as(1000, 1, "status")["error"]["help"].to_string().contains("right to read"));
    for command in changes {
        ask_as(GROUP, 0, command);
    }
}

#[test]
fn the_doctor_knows_this_kernel_and_its_fix_works() {
    let nic = sh("cd /sys/bus/pci/drivers/e1000; ls -d */net/* | sed -n '1s,.*/,,p'");
    let examine = |code| {
        let checks = ask(code, &format!("doctor --interface {}", nic.trim()))["checks"]
            .as_array()
            .unwrap()
            .clone();
        Value::from_iter(
            checks.into_iter().map(|it| (it["check"].as_str().unwrap().to_owned(), it)),
        )
    };
    let apply = |check: &Value| sh(&check["fix"].as_str().unwrap().replace("sudo ", ""));
    sh(&format!("ip link set {} down", nic.trim()));
    apply(&examine(1)["interface"]);
    let before = examine(0);
    for (check, verdict) in [
        ("kernel", "good"),
        ("module", "good"),
        ("permissions", "good"),
        ("coalescing", "skipped"),
        ("interrupt", "warning"),
    ] {
        assert_eq!(before[check]["verdict"], verdict, "{before}");
    }
    assert_eq!(examine(0)["interrupt"], before["interrupt"], "the doctor has changed something");
    apply(&before["interrupt"]);
    assert_eq!(examine(0)["interrupt"]["verdict"], "good");
    let virtio =
        sh("cd /sys/bus/virtio/drivers/virtio_net; ls -d virtio*/net/* | sed -n '1s,.*/,,p'");
    assert!(
        sh(&format!("taktio doctor --interface {} || true", virtio.trim()))
            .contains("good     coalescing")
    );
    sh(&format!("ip link set {} down", nic.trim()));
}
