//! Things that happen at the same time, on two CPUs. The guest stops at any kernel warning.

use crate::refusals::Reloaded;
use crate::{await_operational, pause, plant_of, qbus};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use taktio::Plant;
use taktio_rt_tests::{Bridge, Lab, NEAR, sh};

/// Emulated CPUs on the wall clock can be late by many milliseconds.
fn patient_plant(agent_keys: &str) -> String {
    plant_of(1, "kernel").replace(
        "cycle = \"1ms\"",
        &format!("cycle = \"20ms\"\nnode_watchdog = \"5s\"\n{agent_keys}"),
    )
}

#[test]
fn the_thread_has_its_cpu_and_its_priority() {
    let lab = Lab::new();
    let _plant =
        Plant::load(lab.plant(&patient_plant("cpu = 1\npriority = 77"))).unwrap().start().unwrap();
    let thread = sh("dirname $(grep -lx taktio/near /proc/[0-9]*/comm)");
    assert!(sh(&format!("cat {}/status", thread.trim())).contains("Cpus_allowed_list:\t1\n"));
    let stat = sh(&format!("cat {}/stat", thread.trim()));
    let (priority, policy) = (stat.split(' ').nth(39), stat.split(' ').nth(40));
    assert_eq!((priority, policy), (Some("77"), Some("1")));
}

#[test]
fn the_module_can_be_unloaded_whenever_no_file_is_open() {
    let (lab, _module) = (Lab::new(), Reloaded::with(""));
    let path = lab.plant(&patient_plant(""));
    let _sim = lab.sim(&path, "");
    let done = AtomicBool::new(false);
    let mut starts = 0;
    let unloads = std::thread::scope(|scope| {
        let unloader = scope.spawn(|| {
            let attempt = || sh("if rmmod taktio 2>/dev/null; then insmod /taktio.ko; echo done; fi; usleep 30000");
            std::iter::from_fn(|| (!done.load(Relaxed)).then(attempt)).filter(|it| !it.is_empty()).count()
        });
        while starts < 20 {
            // The engine is left in every stage of its boot, with frames arriving.
            if let Ok(plant) = Plant::load(&path).unwrap().start() {
                starts += 1;
                pause(starts * 25);
                plant.hand_over();
            }
            pause(150);
        }
        done.store(true, Relaxed);
        unloader.join().unwrap()
    });
    assert!(unloads >= 5, "only {unloads} unloads");
}

#[test]
fn the_interface_can_go_at_any_moment() {
    let lab = Lab::new();
    let path = lab.plant(&patient_plant(""));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    for round in 0..20 {
        sh(&format!("ip link delete {NEAR}"));
        lab.lay_cable();
        pause(round * 7);
    }
    await_operational(&plant);
}

#[test]
fn a_qbus_bridge_can_go_in_mid_scan() {
    let lab = Lab::in_this_namespace();
    for (bridge, engine) in
        [(Bridge::IHEP, "kernel"), (Bridge::MADE_UP, "kernel"), (Bridge::IHEP, "user")]
    {
        // On the wall clock, the emulated rack takes longer than this cycle, so the scan hardly rests.
        let text = qbus::example(bridge, engine).replace(r#"cycle = "10ms""#, r#"cycle = "1ms""#);
        let plant = qbus::start(&lab, &text);
        for round in 0..6 {
            let lost = plant.report().unwrap().devices[0].lost;
            let away =
                ["echo 1 > devices/$pci/remove", "echo $pci > drivers/taktio/unbind"][round % 2];
            sh(&format!("cd /sys/bus/pci; pci={}; {away}", bridge.pci));
            crate::await_report(&plant, "scans fail", |report| report.devices[0].lost > lost + 30);
            sh(&format!(
                "echo 1 > /sys/bus/pci/rescan; taktio qbus serve {} || true",
                lab.plant(&text)
            ));
            await_operational(&plant);
        }
    }
}
