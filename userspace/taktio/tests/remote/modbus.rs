//! Modbus, against pymodbus.

use crate::rig::{Peer, against_simulation, assert_sent, at, echo, free_port, input, start, text};

#[test]
fn pymodbus_serves_all_tables_in_both_framings() {
    for (theirs, ours) in [("socket", "tcp"), ("rtu", "rtu")] {
        let port = free_port();
        let Some(_peer) = Peer::python(&["modbus_server.py", &port.to_string(), theirs]) else {
            return;
        };
        let cards = [
            echo("real", "table = 'holding'\naddress = 0", "f32", &[12.5]),
            echo("swapped", "table = 'holding'\naddress = 2\nswap_words = true", "f32", &[12.5]),
            input("word", "table = 'holding'\naddress = 0", "u16", 4),
            input("bad", "table = 'input'\naddress = 5000", "u16", 1),
            echo("long", "table = 'holding'\naddress = 10", "u16", &Vec::from_iter(1..=300)),
            echo("coil", "table = 'coils'\naddress = 3", "bit", &Vec::from_iter((0..1999).map(|n| n % 3 == 0))),
            input("level", "table = 'input'\naddress = 9", "u16", 1),
            "[[agent.rack.card]]\nname = 'd'\ntable = 'discrete'\naddress = 5\nchannels = [{ kind = 'di', signal = 'switch' }]".to_owned(),
        ];
        let plant = start(&text("modbus", &at(port, &format!("framing = '{ours}'")), &cards));
        plant.expect(&[
            ("real0", 12.5),
            ("swapped0", 12.5),
            ("word0", 0x4148.into()),
            ("word3", 0x4148.into()),
            ("long299", 300.0),
        ]);
        plant.expect(&[("coil1998", 1.0), ("coil1997", 0.0), ("level0", 17.0), ("switch", 1.0)]);
        plant.await_log("unit 1 has no such address");
    }
}

#[test]
fn a_silent_unit_leaves_the_others_on_its_line() {
    let cards = [
        input("dead", "table = 'holding'\naddress = 0\nunit_id = 9", "u16", 1),
        input("a", "table = 'holding'\naddress = 0", "u16", 2),
    ];
    for (framing, unit, read) in
        [("rtu", 0, "01 03 00 00 00 02 c4 0b"), ("tcp", 6, "00 06 01 03 00 00 00 02")]
    {
        let keys = format!("framing = '{framing}'\nreceive_timeout = '500ms'");
        let (plant, exchanges) = against_simulation(
            |port| text("modbus", &at(port, &keys), &cards),
            move |request, answer| answer.retain(|_| request[unit] != 9),
        );
        plant.expect(&[("a1", 0.0)]);
        plant.await_log("does not answer in time");
        assert_sent(&exchanges, read);
    }
}

#[test]
fn over_tcp_the_unit_0_is_no_broadcast() {
    let cards = [echo("a", "table = 'holding'\naddress = 0", "i16", &[5])];
    let plant = |port| text("modbus", &at(port, "unit_id = 0"), &cards);
    against_simulation(plant, |_, _| {}).0.expect(&[("a0", 5.0)]);
}
