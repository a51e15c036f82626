//! `taktio-jitter` against known times, and against the formats of Debian's cyclictest.

use pcap_file::pcap::{PcapPacket, PcapWriter};
use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use tempfile::TempDir;

/// Runs a program in `folder`, and returns its standard output.
#[track_caller]
fn run(folder: &Path, program: &str, flags: &str) -> String {
    let output = Command::new(program).args(flags.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn jitter(folder: &Path, flags: &str) -> String {
    run(folder, env!("CARGO_BIN_EXE_taktio-jitter"), flags)
}

fn read(folder: &Path, name: &str) -> String {
    std::fs::read_to_string(folder.join(name)).unwrap()
}

/// A folder with `wire.pcap`: 1000 intervals of 2 ms. Cycle 100 is 7 µs late, and one is missed.
fn with_capture() -> TempDir {
    let folder = TempDir::new().unwrap();
    let mut writer = PcapWriter::new(Vec::new()).unwrap();
    for cycle in (0..=1001).filter(|&cycle| cycle != 500) {
        let time = Duration::from_micros(2000 * cycle + if cycle == 100 { 7 } else { 0 });
        for kind in [1, 5] {
            let frame = [&[0; 12][..], &[0x88, 0xAB, kind], &[0; 45]].concat();
            writer.write_packet(&PcapPacket::new(time, 60, frame).unwrap()).unwrap();
        }
    }
    std::fs::write(folder.path().join("wire.pcap"), writer.into_inner()).unwrap();
    folder
}

#[test]
fn a_capture_gives_its_period_errors_and_its_missed_cycles() {
    let folder = with_capture();
    let results: Value =
        serde_json::from_str(&jitter(folder.path(), "--capture wire.pcap -h 10 --json -")).unwrap();
    let thread = &results["thread"]["0"];
    assert_eq!(
        (&thread["histogram"], &results["missed"]),
        (&json!({ "0": 997, "7": 2 }), &json!(1))
    );
    assert_eq!(
        ["cycles", "min", "p99", "p999", "max"].map(|key| thread[key].as_u64().unwrap()),
        [1000, 0, 0, 7, 2000]
    );
    assert_eq!(thread["avg"], 2.01);

    let text = jitter(folder.path(), "--capture wire.pcap -q -h 10");
    assert!(text.contains("\n000007 000002\n") && text.contains("# Thread 0: 00499\n"), "{text}");
    assert!(
        jitter(folder.path(), "--capture wire.pcap -q -N -l 50")
            .contains("I:2000 C:     50 Min:      0 Act:       0")
    );
}

/// Text without its numbers, but with the widths that they are padded to.
fn shape(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_digit(), "9")
}

/// Where the fields of a summary line start.
fn columns(line: &str) -> Vec<Option<usize>> {
    let start = line.find(')').unwrap();
    ["P:", "I:", "C:", "Min:", "Act:", "Avg:", "Max:"]
        .iter()
        .map(|field| line[start..].find(field))
        .collect()
}

fn keys(value: &Value) -> Vec<&String> {
    value.as_object().unwrap().keys().collect()
}

#[test]
fn the_formats_are_those_of_cyclictest() {
    // It insists on real-time rights even where it does not use them.
    if !nix::unistd::geteuid().is_root() {
        return taktio_rt_tests::skip("cyclictest needs root");
    }
    let folder = with_capture();
    let folder = folder.path();
    let theirs = run(folder, "cyclictest", "--default-system -q -N -i 2000 -l 20");
    let ours = jitter(folder, "--capture wire.pcap -q -N -l 20");
    let [theirs, ours] =
        [&theirs, &ours].map(|text| text.lines().find(|line| line.starts_with("T: 0 (")).unwrap());
    assert_eq!(columns(theirs), columns(ours));

    run(
        folder,
        "cyclictest",
        "--default-system -q -N -i 2000 -l 20 -h 3 --histfile=theirs.txt --json=theirs.json",
    );
    jitter(
        folder,
        "--capture wire.pcap -i 1990 -q -N -l 20 -h 3 --histfile=ours.txt --json=ours.json",
    );
    // The three latencies may be wider than their padding.
    let [theirs, ours] = ["theirs.txt", "ours.txt"].map(|name| {
        let line =
            |line: &str| shape(line.split_once("Latencies: ").map_or(line, |(title, _)| title));
        read(folder, name).lines().map(line).collect::<Vec<_>>()
    });
    // Later releases leave out empty buckets and the total.
    assert!(
        theirs.iter().all(|line| ours.contains(line)) && ours.len() >= theirs.len(),
        "{theirs:#?} {ours:#?}"
    );

    let [theirs, ours] = ["theirs.json", "ours.json"]
        .map(|name| serde_json::from_str::<Value>(&read(folder, name)).unwrap());
    for pointer in ["", "/sysinfo", "/thread/0"] {
        assert!(
            keys(ours.pointer(pointer).unwrap())
                .starts_with(&keys(theirs.pointer(pointer).unwrap())),
            "{pointer}"
        );
    }
    assert_eq!(
        (&ours["sysinfo"]["release"], shape(ours["start_time"].as_str().unwrap()).len()),
        (&theirs["sysinfo"]["release"], 31)
    );
}

#[test]
fn runs_are_drawn_over_each_other() {
    let folder = with_capture();
    jitter(folder.path(), "--capture wire.pcap -h 100 --json a&b.json");
    jitter(folder.path(), "--capture wire.pcap -i 1990 -N -h 100000 --json other.json");
    let svg = jitter(folder.path(), "--plot a&b.json other.json");
    assert!(svg.contains(">a&amp;b, SoC period error: p50 0 ns, p99 0 ns, max 2 ms<"), "{svg}");
    assert!(svg.contains(">other, SoC period error: p50 10 µs,") && svg.contains("governor"));
}

#[test]
fn its_own_plant_gives_every_stage() {
    let folder = TempDir::new().unwrap();
    let results: Value =
        serde_json::from_str(&jitter(folder.path(), "--engine user -i 2000 -l 100 --json -"))
            .unwrap();
    let threads: Vec<&Value> = results["thread"].as_object().unwrap().values().collect();
    let stages = [
        "engine wake-up",
        "SoC transmit",
        "PRes round trip node1",
        "task wake-up main",
        "reaction main",
    ];
    assert_eq!(threads.iter().map(|thread| &thread["stage"]).collect::<Vec<_>>(), stages);
    assert!(threads.iter().all(|thread| thread["cycles"].as_u64() > Some(10)));
    assert!(jitter(folder.path(), "--engine user -q -N -b 0").contains("# Break value: "));
}
