//! What all protocols on a connection share.

use crate::rig::{Running, against_simulation, at, echo, input, listen, load_with, start, text};
use std::net::TcpListener;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use taktio::driver::Drivers;
use taktio::report::DeviceState;
use taktio_testkit::{hex, wait_until};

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

const TASK: &str = "[task.t]\nperiod = '10ms'\nwatchdog = '10s'";

/// Runs a program that sets `a0o` to 9.
fn put_out_nine(plant: &Running) {
    let mut task = plant.0.task("t").unwrap();
    let output = task.output::<i16>("a0o").unwrap();
    std::thread::spawn(move || task.run(|scan| scan.set(output, 9)));
}

#[test]
fn the_safe_values_are_the_last_that_a_plc_gets() {
    for breaks in [false, true] {
        let cards = [echo("a", "address = '%R1'\ntask = 't'\ninterval = '1h'", "i16", &[5])];
        let (plant, exchanges) = against_simulation(
            |port| text("ge", &at(port, "reopen_delay = '1h'"), &cards) + TASK,
            move |request, answer| answer[31] *= u8::from(!breaks || request[48] != 9),
        );
        put_out_nine(&plant);
        let last_write =
            || exchanges.lock().unwrap().iter().rfind(|it| it.0[42] == 7).map(|it| it.0[48]);
        wait_until("the program's value is there", || last_write() == Some(9));
        plant.await_log(if breaks { "makes no sense" } else { "" });
        drop(plant);
        assert_eq!(last_write(), Some(5), "{breaks}");
    }
}

#[test]
fn a_unit_that_does_not_answer_is_still_sent_the_safe_values() {
    let cards = [
        input("b", MODBUS[0], "i16", 1),
        echo("a", "table = 'holding'\naddress = 0\nunit_id = 9\ntask = 't'", "i16", &[5]),
    ];
    let keys = "framing = 'rtu'\nreceive_timeout = '200ms'";
    let (plant, exchanges) = against_simulation(
        |port| text("modbus", &at(port, keys), &cards) + TASK,
        |request, answer| answer.retain(|_| request[0] != 9),
    );
    put_out_nine(&plant);
    let writes = || -> Vec<u8> {
        exchanges.lock().unwrap().iter().filter(|it| it.0[0] == 9).map(|it| it.0[8]).collect()
    };
    wait_until("its pauses are long", || writes().ends_with(&[9; 5]));
    drop(plant);
    wait_until("it has the safe value", || writes().ends_with(&[5]));
}

#[test]
fn a_refused_write_does_not_wait_for_the_interval() {
    let (cards, mut is_busy) = ([echo("a", "address = '%R1'\ninterval = '1h'", "i16", &[5])], true);
    let tap = move |request: &[u8], answer: &mut Vec<u8>| {
        if request[42] == 7 && std::mem::take(&mut is_busy) {
            (answer[31], answer[42]) = (0xD1, 7);
        }
    };
    let (plant, _) = against_simulation(|port| text("ge", &at(port, ""), &cards), tap);
    plant.await_log("it is busy");
    plant.expect(&[("a0", 5.0)]);
}

/// Its halves would be from two scans of the PLC.
#[test]
fn no_value_is_split_between_two_messages() {
    for ((driver, rack, [address, ..]), write, read) in [
        (PROTOCOLS[0], "07 08 00 00 f3 01", "04 08 00 00 f3 01"),
        (PROTOCOLS[1], "01 10 00 00 00 77", "01 03 00 00 00 77"),
        (PROTOCOLS[3], "00 00 00 63 00 06 07 00", "01 00 00 63 00 06 07 00"),
    ] {
        let cards = [echo("a", address, "i32", &Vec::from_iter(1..=300)).replacen("i32", "i16", 2)];
        let (plant, exchanges) =
            against_simulation(|port| text(driver, &at(port, rack), &cards), |_, _| {});
        plant.expect(&[("a0", 1.0), ("a50", 51.0), ("a60", 61.0), ("a299", 300.0)]);
        for bytes in [write, read].map(hex) {
            let has = |request: &[u8]| request.windows(bytes.len()).any(|it| it == bytes);
            assert!(exchanges.lock().unwrap().iter().any(|it| has(&it.0)), "{bytes:02x?}");
        }
    }
}

/// No unit answers a read at the broadcast address of a serial line.
#[test]
fn a_simulated_device_that_fails_is_not_replaced_by_the_real_one() {
    let real = TcpListener::bind("127.0.0.1:0").unwrap();
    real.set_nonblocking(true).unwrap();
    let rack = at(real.local_addr().unwrap().port(), "framing = 'rtu'\nreceive_timeout = '1ms'");
    let cards = [input("a", "table = 'input'\naddress = 0\nunit_id = 0", "i16", 1)];
    let (plant, _folder) = load_with(&text("modbus", &rack, &cards), &Drivers::new());
    let plant = plant.unwrap().simulate().start().unwrap();
    wait_until("it has failed", || plant.report().unwrap().devices[0].detail.contains("in time"));
    let cycles = || plant.report().unwrap().agents[0].cycles;
    let failed_at = cycles();
    wait_until("it has tried again", || cycles() > failed_at + 100);
    assert!(real.accept().is_err());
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
            format!("{host}\nframing = 'rtu'\nunit_id = 0"),
            echo("a", MODBUS[0], "i16", &[0]),
            "every unit on the line",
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
