//! What a scan costs and how soon it acts.

use crate::{await_operational, on_both_engines, plant_of};
use taktio::Plant;
use taktio_rt_tests::{Lab, SystemCalls, allocations};

on_both_engines!(
    nothing_is_allocated,
    a_scan_makes_one_system_call,
    an_input_reaches_an_output_in_the_next_cycle
);

fn nothing_is_allocated(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&allocations::plant(engine));
    let _sim = lab.sim(&path, "");
    assert_eq!(allocations::during_scans(&Plant::load(&path).unwrap().start().unwrap()), 0);
}

fn a_scan_makes_one_system_call(engine: &str) {
    let lab = Lab::new();
    for pace in ["sync = \"line\"", "period = \"1ms\""] {
        let path = lab.plant(&plant_of(1, engine).replace("sync = \"line\"", pace));
        let _sim = lab.sim(&path, "");
        let plant = Plant::load(&path).unwrap().start().unwrap();
        await_operational(&plant);
        let mut task = plant.task("main").unwrap();
        let calls = SystemCalls::of_this_thread();
        task.run(|scan| {
            if matches!(scan.number(), 10 | 110) {
                SystemCalls::mark();
            } else if scan.number() > 110 {
                scan.stop();
            }
        })
        .unwrap();
        assert_eq!(calls.between_marks(), 100);
    }
}

/// The node answers a PReq with the outputs of the one before, so a round trip is two cycles.
fn an_input_reaches_an_output_in_the_next_cycle(engine: &str) {
    let lab = Lab::new();
    let path = lab.plant(&plant_of(1, engine));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    let mut task = plant.task("main").unwrap();
    let (input, output) =
        (task.input::<u8>("n1.in").unwrap(), task.output::<u8>("n1.out").unwrap());
    task.run(|scan| {
        let number = scan.number() as u8;
        scan.set(output, number);
        match number {
            ..5 => {}
            200 => scan.stop(),
            _ => assert_eq!(scan.get(input), Some(number - 2)),
        }
    })
    .unwrap();
}
