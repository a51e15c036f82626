//! Remote racks on loopback, in a namespace of the test's own.

use super::start;
use crate::{await_operational, await_report, has_logged, pause};
use taktio::report::DeviceState;
use taktio_rt_tests::{Lab, Process, SystemCalls, allocations, sh};

const RACKS: usize = 20;

fn plant_text() -> String {
    let rack = |n| {
        format!(
            "[[agent.rack]]\nname = 'e{n}'\nhost = '127.0.0.{n}'
            [[agent.rack.card]]\nname = 'o'\ntype = 'AO8uP'\naddress = 0o176200\nchannels = [{{ kind = 'io', signal = 'o{n}', test = {n} }}]
            [[agent.rack.card]]\nname = 'i'\ntype = 'AI8uP'\naddress = 0o167000\nchannels = [{{ kind = 'ii', signal = 'i{n}' }}]\n"
        )
    };
    "format = 1\n[[agent]]\nname = 'yard'\ndriver = 'pss9000'\ncycle = '20ms'\n".to_owned()
        + &(1..=RACKS).map(rack).collect::<String>()
}

/// Runs the racks, and returns the longest series of calls that send in one of the engine's cycles.
fn sends_in_a_row(with_ring: bool) -> usize {
    let lab = Lab::without_cable();
    sh(&format!(
        "ip link set lo up; echo {} > /proc/sys/kernel/io_uring_disabled",
        if with_ring { 0 } else { 2 }
    ));
    let mut sim = Process::start(&format!("taktio sim {} --stdin", lab.plant(&plant_text())));
    sim.await_log("playing");
    let plant = start(&lab, &plant_text());
    sh("echo 0 > /proc/sys/kernel/io_uring_disabled");
    assert_eq!(has_logged(&plant, "without io_uring"), !with_ring);
    await_report(&plant, "each rack returns its own number", |report| {
        (1..=RACKS)
            .all(|n| report.signal(&format!("i{n}")).unwrap().value.to_string() == n.to_string())
    });
    assert!(sh("taktio qbus peek 0o167000 --host 127.0.0.7").contains("0x0007"));

    sim.say("e3=unplugged");
    await_report(&plant, "the rack is lost", |report| report.devices[2].state == DeviceState::Lost);
    let thread = sh(&format!(
        "basename $(dirname $(grep -lx taktio/yard /proc/{}/task/*/comm))",
        std::process::id()
    ));
    let calls = SystemCalls::of(thread.trim());
    pause(1500);
    let before = allocations::count();
    pause(200);
    assert_eq!(allocations::count(), before);
    let calls = calls.all();
    assert_eq!(plant.report().unwrap().devices.iter().filter(|it| it.lost > 0).count(), 1);
    sim.say("e3=none");
    await_operational(&plant);

    let sending = if with_ring { libc::SYS_io_uring_enter } else { libc::SYS_sendto };
    assert_eq!(calls.contains(&libc::SYS_sendto), !with_ring);
    calls.split(|&call| call != sending).map(<[i64]>::len).max().unwrap()
}

#[test]
fn all_racks_are_asked_in_one_submission() {
    assert_eq!(sends_in_a_row(true), 1);
}

#[test]
fn they_are_asked_one_by_one_where_io_uring_is_disabled() {
    assert_eq!(sends_in_a_row(false), 2 * RACKS);
}
