//! Tasks, in the host's process and through its socket.

use crate::rig::*;
use taktio::report::TaskState;
use taktio::{Quality, Runtime};

#[test]
fn a_task_reads_another_tasks_signals() {
    let rig = Rig::new(&plant_text());
    let plant = rig.start();
    rig.set_input("c1", 30);
    let _fast = drive(plant.task("fast").unwrap(), "c1.out", 12);

    let mut slow = Runtime::attach(rig.path()).unwrap().task("slow").unwrap();
    let (input, output) =
        (slow.input::<f32>("c1.in").unwrap(), slow.input::<u8>("c1.out").unwrap());
    let sum = slow.output::<u8>("c2.out").unwrap();
    std::thread::spawn(move || {
        slow.run(|scan| scan.set(sum, scan.last(input) as u8 + scan.last(output)))
    });
    rig.await_output("c2", 42);
}

#[test]
fn inputs_hold_still_during_a_scan() {
    let rig = Rig::new(&plant_text());
    rig.set_input("c1", 1);
    let plant = rig.start();
    let mut task = plant.task("fast").unwrap();
    let (input, mut seen) = (task.input::<f32>("c1.in").unwrap(), Vec::new());
    task.run(|scan| {
        rig.set_input("c1", 2);
        await_input(&plant, "c1.in", 2.0, Quality::Good);
        seen.push(scan.get(input));
        if scan.number() == 1 {
            scan.stop();
        }
    })
    .unwrap();
    assert_eq!(seen, [Some(1.0), Some(2.0)]);
}

#[test]
fn the_host_scans_what_no_program_claims() {
    let rig = Rig::new(&plant_text().replace("'c3.out', safe = 9", "'c3.out', test = 77"));
    let plant = rig.start();
    rig.set_input("c3", 5);
    await_input(&plant, "c3.in", 5.0, Quality::Good);
    rig.await_output("c3", 77);
    rig.await_output("c1", 9);
}

#[test]
fn a_second_writer_is_refused_before_it_runs() {
    let rig = Rig::new(&plant_text());
    let plant = rig.start();
    let (mut task, attached) = (plant.task("fast").unwrap(), Runtime::attach(rig.path()).unwrap());
    for runtime in [&plant, &attached] {
        assert!(runtime.task("fast").unwrap_err().message().contains("already has a program"));
        assert_eq!(runtime.task("fats").unwrap_err().help(), Some("did you mean `fast`?"));
    }
    assert_eq!(
        task.output::<u8>("c2.out").unwrap_err().message(),
        "the output `c2.out` belongs to the task `slow`, not to `fast`"
    );
    assert_eq!(task.input::<f32>("c1.inn").unwrap_err().help(), Some("did you mean `c1.in`?"));
    assert_eq!(rig.load().start().unwrap_err().message(), "this plant is already running");
    drop(task);
    attached.task("fast").unwrap();
}

#[test]
fn a_successor_that_never_runs_leaves_the_program_alone() {
    let rig = Rig::new(&plant_text());
    let plant = rig.start();
    let first = drive(plant.task("fast").unwrap(), "c1.out", 1);
    rig.await_output("c1", 1);
    drop(plant.take_over("fast").unwrap());
    assert!(!first.is_finished());

    let _second = drive(plant.take_over("fast").unwrap(), "c1.out", 2);
    first.join().unwrap().unwrap();
    rig.await_output("c1", 2);
}

#[test]
fn a_panic_latches_a_fault_and_a_foreign_handle_is_one() {
    let rig = Rig::new(&plant_text());
    let plant = rig.start();
    let foreign = plant.task("slow").unwrap().output::<u8>("c2.out").unwrap();
    let mut task = plant.task("fast").unwrap();
    assert!(std::thread::spawn(move || task.run(|scan| scan.set(foreign, 1))).join().is_err());
    wait_until(|| plant.report().unwrap().tasks[0].state == TaskState::Faulted);

    let mut task = plant.task("fast").unwrap();
    let output = task.output::<u8>("c1.out").unwrap();
    task.run(|scan| {
        scan.set(output, 1);
        assert!(scan.is_faulted() && rig.world().outputs["c1"] == [9]);
        if scan.number() == 20 {
            scan.stop();
        }
    })
    .unwrap();
    plant.acknowledge().unwrap();
    let _program = drive(task, "c1.out", 1);
    rig.await_output("c1", 1);
}
