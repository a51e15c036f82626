//! `get`, `set`, `force` and `unforce`.

use crate::host::{Host, PLANT, Seen};
use nix::sys::signal::Signal;
use serde_json::json;
use taktio::{Quality, Runtime};
use taktio_testkit::wait_until;

#[track_caller]
fn await_seen(seen: &Seen, expected: (Option<f32>, Quality, Option<bool>)) {
    wait_until(&format!("the program sees {expected:?}"), || {
        *seen.lock().unwrap() == Some(expected)
    });
}

fn forced(host: &Host, code: i32) -> Vec<String> {
    let status = host.ask(code, "status");
    status["forces"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["signal"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn get_takes_names_and_patterns() {
    let host = Host::start();
    host.await_value("tank.level", 5.0);
    let signals = &host.ask(0, "get tank.level p?nel.* tank.level")["signals"];
    assert_eq!(
        Vec::from_iter(signals.as_object().unwrap().keys()),
        ["tank.level", "panel.keys", "panel.lamps"]
    );
    assert_eq!(
        signals["tank.level"],
        json!({ "value": 5.0, "quality": "good", "unit": "%", "forced": false })
    );
    assert_eq!(host.ask(1, "get tank.levle")["error"]["help"], "did you mean `tank.level`?");
    assert_eq!(host.ask(1, "get tank")["error"]["help"], "did you mean 'tank.*'?");
    host.ask(0, "nmt stop panel");
    wait_until("a stale signal fails it", || {
        crate::command(&["get", &host.plant]).output().unwrap().status.code() == Some(1)
    });
    assert_eq!(host.ask(1, "get panel.keys")["signals"]["panel.keys"]["quality"], "stale");
}

#[test]
fn what_is_set_reaches_the_bus_and_gives_way_to_a_program() {
    let host = Host::start();
    let answer = host.ask(0, "set tank.valve=20 tank.open=on panel.lamps=0x2A");
    assert_eq!(answer["signals"]["tank.valve"]["value"], 20.0);
    host.await_value("tank.level", 20.0);
    host.await_value("tank.closed", false);
    host.await_value("panel.keys", 42);
    assert_eq!(host.ask(0, "status")["forces"][0]["yields"], true);

    let _program = host.program();
    assert_eq!(forced(&host, 0), ["panel.lamps"]);
    host.await_value("tank.level", 50.0);
    assert_eq!(
        host.ask(1, "set tank.valve=1")["error"]["message"],
        "cannot set `tank.valve`: a program runs its task `main`"
    );
    assert_eq!(
        host.ask(1, "set tank.level=1")["error"]["message"],
        "cannot set `tank.level`: it is an input"
    );
}

#[test]
fn a_program_sees_a_forced_input_as_such_and_so_does_a_limit() {
    let host = Host::start();
    host.ask(0, "force tank.level=95");
    let seen = host.program();
    assert_eq!(*seen.lock().unwrap(), Some((Some(95.0), Quality::Forced, Some(true))));
    assert_eq!(host.ask(0, "get tank.level")["signals"]["tank.level"]["quality"], "forced");
    host.ask(0, "unforce tank.*");
    await_seen(&seen, (Some(50.0), Quality::Good, Some(false)));

    host.ask(0, "nmt stop tank");
    await_seen(&seen, (None, Quality::Stale, None));
    host.ask(0, "force tank.level=7");
    await_seen(&seen, (Some(7.0), Quality::Forced, None));
    host.process.signal(Signal::SIGKILL);
    await_seen(&seen, (None, Quality::Stale, None));
}

#[test]
fn a_force_overrules_a_program_follows_a_reload_and_expires() {
    let host = Host::start();
    let _program = host.program();
    host.ask(0, "force tank.valve=30 --duration 1h");
    host.await_value("tank.level", 30.0);
    let force = &host.ask(0, "status")["forces"][0];
    assert!(force["yields"] == false && force["remaining_us"].as_u64().unwrap() <= 3_600_000_000);

    std::fs::write(
        &host.plant,
        PLANT.replace(r#"range = [0, 100], unit = "%", safe"#, "range = [0, 200], safe"),
    )
    .unwrap();
    host.ask(0, "reload");
    host.await_value("tank.level", 15.0);

    host.ask(0, "force tank.valve=40 --duration 50ms");
    host.await_value("tank.level", 25.0);
    assert_eq!(forced(&host, 0), [""; 0]);
    assert!(host.ask(0, "events").to_string().contains("no longer forced: its time is up"));
}

#[test]
fn a_wrong_value_changes_nothing() {
    let host = Host::start();
    for (wrong, help) in [
        ("tank.valve=101", "give a number from 0.0 to 100.0"),
        ("tank.level=nan", "give a number, with a point before its decimals"),
        ("tank.open=2", "give true or false"),
        ("panel.*=256", "give a whole number from 0 to 255"),
    ] {
        assert_eq!(host.ask(1, &format!("force tank.closed=1 {wrong}"))["error"]["help"], help);
    }
    crate::expect(2, &["force", &host.plant, "tank.closed"]);
    assert_eq!(forced(&host, 0), [""; 0]);
}

#[test]
fn an_emergency_break_ends_the_forces_on_outputs_for_good() {
    let host = Host::start();
    host.ask(0, "force tank.valve=30 panel.keys=3");
    Runtime::attach(&host.plant).unwrap().emergency_break().unwrap();
    host.await_value("tank.level", 5.0);
    assert!(
        host.ask(1, "force tank.valve=30")["error"]["message"]
            .to_string()
            .contains("emergency break")
    );
    host.ask(0, "ack");
    assert_eq!(forced(&host, 0), ["panel.keys"]);
    assert_eq!(host.ask(0, "get tank.valve")["signals"]["tank.valve"]["value"], 5.0);
}
