//! `taktio-jitter` on both engines, and the spin that it shows.

use crate::{await_operational, on_both_engines, plant_of};
use serde_json::Value;
use taktio::Plant;
use taktio_rt_tests::{FAR, Lab, Process};

on_both_engines!(its_own_plant_is_measured, a_running_plant_is_measured_from_within_and_without);

fn jitter(flags: &str) -> Value {
    Process::start(&format!("taktio-jitter -N --json - {flags}")).json(0)
}

fn figures(results: &Value, key: &str) -> Vec<u64> {
    results["thread"]
        .as_object()
        .unwrap()
        .values()
        .map(|thread| thread[key].as_u64().unwrap())
        .collect()
}

fn its_own_plant_is_measured(engine: &str) {
    let _lab = Lab::without_cable();
    let results = jitter(&format!("--engine {engine} -l 500 -m -p 85 -a 0"));
    assert_eq!((figures(&results, "cycles"), &results["missed"]), (vec![500; 5], &0.into()));
    assert!(figures(&results, "max")[4] < 1_000_000, "a reaction took more than one cycle");
    assert_eq!(
        (&results["conditions"]["virtual_time"], &results["sysinfo"]["realtime"]),
        (&true.into(), &1.into())
    );
}

/// In virtual time, waking up takes some microseconds and reading the clock some nanoseconds.
fn a_running_plant_is_measured_from_within_and_without(engine: &str) {
    let lab = Lab::new();
    for (spin, transmit_ns) in [("", 0..500), ("spin = \"0s\"", 1000..50_000)] {
        let path = lab.plant(&plant_of(2, engine).replace("cycle =", &format!("{spin}\ncycle =")));
        let _sim = lab.sim(&path, "");
        let plant = Plant::load(&path).unwrap().start().unwrap();
        await_operational(&plant);

        let within = jitter(&format!("--plant {path} -l 200"));
        assert_eq!(within["thread"]["3"]["stage"], "PRes round trip n2");
        assert!(transmit_ns.contains(&figures(&within, "p50")[1]), "{within:#}");
        let without = jitter(&format!("--listen {FAR} -l 200"));
        assert_eq!((figures(&without, "cycles"), &without["missed"]), (vec![200], &0.into()));
    }
}
