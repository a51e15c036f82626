//! Soft restart: a new program or a new file, while the bus runs on.

use crate::rig::*;
use crate::{on_both_engines, pause};
use taktio::report::TaskState;
use taktio_rt_tests::{Process, sh};

on_both_engines!(
    a_program_is_replaced_without_a_bump,
    outputs_hold_only_for_a_time,
    a_task_has_one_program,
    a_reload_reaches_the_wire
);

fn a_program_is_replaced_without_a_bump(engine: &str) {
    let mut rig = Rig::new(engine);
    let _host = rig.host();
    let [mut first, _b] = rig.programs("attach");
    let mut second = rig.program("take-over", "a", "keep");
    assert_eq!(first.wait(), Some(0));
    pause(2 * HOLD.as_millis() as u64);
    assert_eq!(rig.task_states(), [TaskState::Running; 2]);

    let _third = rig.program("take-over", "a", "9");
    assert_eq!(second.wait(), Some(0));
    rig.await_outputs([9, 9, 2]);
    assert_eq!(rig.values(), [RUNNING, [9, 9, 2]]);
    rig.assert_undisturbed();
}

fn outputs_hold_only_for_a_time(engine: &str) {
    let mut rig = Rig::new(engine);
    let _host = rig.host();
    let [mut a, _b] = rig.programs("attach");
    let at = order(&mut a, "hand-over");
    rig.await_outputs(A_SAFE);
    let held = rig.changes()[1].0 - at;
    assert!((HOLD..=HOLD + CYCLE * 2).contains(&held), "{held:?}");
    assert_eq!(rig.task_states(), [TaskState::Faulted, TaskState::Running]);
}

fn a_task_has_one_program(engine: &str) {
    let mut rig = Rig::new(engine);
    let _host = rig.host();
    let [a, _b] = rig.programs("attach");
    let mut second = rig.program("attach", "a", "9");
    assert_eq!(second.wait(), Some(1));
    assert!(
        second
            .log()
            .contains(&format!("the task `a` already has a program, in process {}", a.id()))
    );
    assert_eq!(rig.values(), [RUNNING]);
}

fn a_reload_reaches_the_wire(engine: &str) {
    let mut rig = Rig::new(engine);
    let _host = rig.host();
    let [a, _b] = rig.programs("attach");

    for bad in [
        plant_text(engine).replace("safe = 90", "safe = 900"),
        plant_text(engine).replace("node = 2", "node = 3"),
    ] {
        rig.lab.plant(&bad.replace("safe = 165", "safe = 1, test = 66"));
        assert_eq!(Process::start(&format!("taktio reload {}", rig.path)).wait(), Some(1));
    }
    rig.lab.plant(
        &plant_text(engine).replace("safe = 165", "safe = 33").replace("safe = 90", "test = 77"),
    );
    sh(&format!("taktio reload {}", rig.path));
    rig.await_outputs([1, 1, 77]);
    drop(a);
    rig.await_outputs([33, 1, 77]);
    assert_eq!(rig.values(), [RUNNING, [1, 1, 77], [33, 1, 77]]);
    rig.assert_undisturbed();
}

#[test]
fn a_program_that_hosts_is_replaced_without_a_bump() {
    let mut rig = Rig::new("kernel");
    let [mut first, _b] = rig.programs("host");
    order(&mut first, "hand-over");
    assert_eq!(first.wait(), Some(0));
    let _second = rig.program("host", "a", "keep");
    pause(2 * HOLD.as_millis() as u64);
    assert_eq!(rig.task_states(), [TaskState::Running; 2]);
    assert_eq!(rig.values(), [RUNNING]);
    rig.assert_undisturbed();
}
