//! What a scan costs and how soon it acts.

use crate::{await_operational, on_both_engines, plant_of};
use taktio::Plant;
use taktio_rt_tests::{Lab, allocations, sh};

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
    const TRACING: &str = "/sys/kernel/tracing";
    let lab = Lab::new();
    let thread = nix::unistd::gettid();
    sh(&format!(
        "cd {TRACING}; echo {thread} > set_event_pid; echo 1 > events/raw_syscalls/sys_enter/enable"
    ));
    for pace in ["sync = \"line\"", "period = \"1ms\""] {
        let path = lab.plant(&plant_of(1, engine).replace("sync = \"line\"", pace));
        let _sim = lab.sim(&path, "");
        let plant = Plant::load(&path).unwrap().start().unwrap();
        await_operational(&plant);
        let mut task = plant.task("main").unwrap();
        sh(&format!("echo > {TRACING}/trace"));
        task.run(|scan| {
            // A call that nothing else makes marks both ends.
            if matches!(scan.number(), 10 | 110) {
                nix::unistd::getppid();
            } else if scan.number() > 110 {
                scan.stop();
            }
        })
        .unwrap();
        let trace = sh(&format!("cat {TRACING}/trace"));
        let between = trace.split(&format!("NR {} ", libc::SYS_getppid)).nth(1).unwrap();
        assert_eq!(between.matches(" NR ").count(), 100, "{between}");
    }
    sh(&format!("cd {TRACING}; echo 0 > events/enable"));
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
