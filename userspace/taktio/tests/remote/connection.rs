//! What all protocols on a connection share.

use crate::rig::{against_simulation, at, echo, input, listen, load_with, start, text};
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use taktio::driver::Drivers;
use taktio::report::DeviceState;
use taktio_testkit::wait_until;

/// The driver, the rack's keys, and the keys of two cards and of one that the device lacks.
const PROTOCOLS: [(&str, &str, [&str; 3]); 6] = [
    ("ge", "", ["address = '%R1'", "address = '%AQ1'", "address = '%R20000'"]),
    ("modbus", "", MODBUS),
    ("modbus", "framing = 'rtu'", MODBUS),
    ("allen-bradley", "model = 'plc5'\ncarrier = 'csp'", FILES),
    ("allen-bradley", "model = 'plc5'\ncarrier = 'ethernet-ip'", FILES),
    ("allen-bradley", "model = 'logix'", ["address = 'A'", "address = 'B'", ""]),
];
const MODBUS: [&str; 3] = [
    "table = 'holding'\naddress = 0",
    "table = 'holding'\naddress = 3000",
    "table = 'input'\naddress = 60000",
];
const FILES: [&str; 3] = ["address = 'N7:0'", "address = 'N9:300'", "address = 'N7:3000'"];

#[test]
fn large_blocks_are_split_and_a_bad_address_spoils_only_its_card() {
    for (driver, rack, [first, second, bad]) in PROTOCOLS {
        let mut cards = vec![
            echo("a", first, "i16", &Vec::from_iter(1..=700)),
            echo("b", second, "i16", &[-2]),
        ];
        cards.insert(0, if bad.is_empty() { String::new() } else { input("bad", bad, "i16", 1) });
        let (plant, _) =
            against_simulation(|port| text(driver, &at(port, rack), &cards), |_, _| {});
        plant.expect(&[("a0", 1.0), ("a250", 251.0), ("a699", 700.0), ("b0", -2.0)]);
        if !bad.is_empty() {
            plant.await_log("has no such address");
            assert_eq!(plant.value("bad0"), None);
        }
    }
}

#[test]
fn a_late_answer_is_never_taken_for_the_next() {
    for (driver, rack, [first, second, _]) in
        PROTOCOLS.into_iter().filter(|it| !it.1.contains("rtu"))
    {
        let cards = [echo("a", first, "i16", &[111]), echo("b", second, "i16", &[222])];
        let (mut history, answers) = (Vec::<Vec<u8>>::new(), Arc::new(AtomicUsize::new(0)));
        let count = answers.clone();
        // Each answer is preceded by the two before it, whose timeouts are long past.
        let tap = move |_: &[u8], answer: &mut Vec<u8>| {
            history.push(answer.clone());
            if count.fetch_add(1, Relaxed) > 8 {
                *answer = history[history.len() - 3..].concat();
            }
        };
        let (plant, _) = against_simulation(|port| text(driver, &at(port, rack), &cards), tap);
        plant.expect(&[("a0", 111.0), ("b0", 222.0)]);
        wait_until("many have come", || {
            assert_eq!(
                [plant.value("a0"), plant.value("b0")],
                [Some(111.0), Some(222.0)],
                "{rack}"
            );
            answers.load(Relaxed) > 100
        });
        assert!(!plant.log().contains("error"), "{}", plant.log());
    }
}

#[test]
fn a_device_that_hangs_turns_stale_before_its_timeout_and_comes_back() {
    for (keys, words) in
        [("max_age = '1s'", ""), ("receive_timeout = '1s'\nretries = 1", "does not answer in time")]
    {
        let (mode, held) = (Arc::new(AtomicU8::new(0)), Arc::new(Mutex::new(())));
        let (silent, hold) = (mode.clone(), held.clone());
        let tap = move |_: &[u8], answer: &mut Vec<u8>| {
            drop(hold.lock());
            answer.retain(|_| silent.load(Relaxed) == 0);
        };
        let (plant, _) = against_simulation(
            |port| text("ge", &at(port, keys), &[echo("a", "address = '%R1'", "i16", &[5])]),
            tap,
        );
        plant.expect(&[("a0", 5.0)]);
        let guard = words.is_empty().then(|| held.lock());
        mode.store((!words.is_empty()).into(), Relaxed);
        wait_until("it is stale", || plant.value("a0").is_none());
        plant.await_log(words);
        assert!(!words.is_empty() || plant.state() == DeviceState::Operational);
        mode.store(0, Relaxed);
        drop(guard);
        plant.expect(&[("a0", 5.0)]);
    }
}

#[test]
fn a_plc_that_closes_at_once_is_asked_less_and_less_often() {
    let count = Arc::new(AtomicUsize::new(0));
    let accepted = count.clone();
    let port = listen(move |_| _ = accepted.fetch_add(1, Relaxed));
    let plant = start(&text("ge", &at(port, ""), &[input("a", "address = '%R1'", "i16", 1)]));
    plant.await_log("it has closed the connection");
    // In the engine's own time: the pauses are 100, 200, 400 and 800 ms.
    wait_until("it has tried five times", || count.load(Relaxed) >= 5);
    let agent = &plant.0.report().unwrap().agents[0];
    assert!(agent.cycles + agent.missed >= 140 && plant.state() == DeviceState::Absent);
}

#[test]
fn the_safe_values_are_the_last_that_a_plc_gets() {
    let card = echo("a", "address = '%R1'\ntask = 't'\ninterval = '1h'", "i16", &[5]);
    let (plant, exchanges) = against_simulation(
        |port| {
            text("ge", &at(port, ""), std::slice::from_ref(&card))
                + "[task.t]\nperiod = '10ms'\nwatchdog = '10s'"
        },
        |_, _| {},
    );
    let mut task = plant.0.task("t").unwrap();
    let output = task.output::<i16>("a0o").unwrap();
    std::thread::spawn(move || task.run(|scan| scan.set(output, 9)));
    let last_write =
        || exchanges.lock().unwrap().iter().rfind(|it| it.0[42] == 7).map(|it| it.0[48]);
    wait_until("the program's value is there", || last_write() == Some(9));
    drop(plant);
    assert_eq!(last_write(), Some(5));
}

#[test]
fn mistakes_are_explained() {
    let host = "host = '192.0.2.1'";
    let model = |model| format!("{host}\nmodel = '{model}'");
    for (driver, rack, card, words) in [
        ("ge", host.to_owned(), input("a", "address = '%R0'", "i16", 1), "counting from 1"),
        ("ge", host.to_owned(), input("a", "address = '%Q2'", "u8", 1), "that of a bit"),
        ("ge", host.to_owned(), input("a", "address = '%R1'", "u8", 1), "units of 2"),
        (
            "ge",
            host.to_owned(),
            input("a", "address = '%L1'\nprogram = 'x'", "i16", 1),
            "needs the key `block`",
        ),
        (
            "ge",
            "host = '192.0.2.1:5'".to_owned(),
            input("a", "address = '%R1'", "i16", 1),
            "without its `port`",
        ),
        (
            "modbus",
            host.to_owned(),
            echo("a", "table = 'input'\naddress = 0", "i16", &[0]),
            "cannot be written",
        ),
        (
            "modbus",
            host.to_owned(),
            input("a", "table = 'input'\naddress = 65535", "i16", 2),
            "beyond",
        ),
        (
            "allen-bradley",
            model("plc3"),
            input("a", "address = 'N7:0'", "i16", 1),
            "no description",
        ),
        (
            "allen-bradley",
            model("plc5"),
            input("a", "address = 'N7:0/16'", "i16", 1),
            "write it as N7:0",
        ),
        ("allen-bradley", model("plc5"), input("a", "address = 'F8:0'", "i32", 1), "only f32"),
        (
            "allen-bradley",
            model("slc"),
            echo("a", "address = 'B3:0'", "bit", &[true]),
            "whole words",
        ),
        (
            "allen-bradley",
            model("logix"),
            input("a", "address = 'A[1'", "i16", 1),
            "not the name of a tag",
        ),
        (
            "allen-bradley",
            model("logix"),
            echo("a", "address = 'A'", "bit", &[true, true]),
            "a card of its own",
        ),
    ] {
        let error = load_with(&text(driver, &rack, &[card]), &Drivers::new())
            .0
            .expect_err(words)
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}
