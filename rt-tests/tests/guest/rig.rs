//! The plant of the `failsafe` and `restart` tests: two tasks that share one node's PReq.

use crate::{await_operational, pause};
use std::time::Duration;
use taktio::Runtime;
use taktio::report::TaskState;
use taktio_rt_tests::{FAR, Lab, NEAR, Packet, Process, Sniffer, wait_until};

pub(crate) const CYCLE: Duration = Duration::from_millis(1);
/// That of task `a`.
pub(crate) const WATCHDOG: Duration = Duration::from_millis(10);
pub(crate) const HOLD: Duration = Duration::from_millis(500);
pub(crate) const HOST_TIMEOUT: Duration = Duration::from_secs(2);

/// The payload is `a.value`, `a.held` and `b.value`.
pub(crate) type Outputs = [u8; 3];
pub(crate) const SAFE: Outputs = [165, 0, 90];
pub(crate) const RUNNING: Outputs = [1, 1, 2];
pub(crate) const A_SAFE: Outputs = [165, 1, 2];
pub(crate) const FIXED: Outputs = [200, 201, 90];

pub(crate) fn plant_text(engine: &str) -> String {
    format!(
        r#"format = 1
        engine = "{engine}"
        host.timeout = "{HOST_TIMEOUT:?}"
        task.a = {{ sync = "line", watchdog = "{WATCHDOG:?}", hold = "{HOLD:?}" }}
        task.b = {{ period = "2ms", watchdog = "50ms" }}
        [[agent]]
        name = "line"
        driver = "powerlink"
        interface = "{NEAR}"
        cycle = "{CYCLE:?}"
        [[agent.rack]]
        name = "station"
        node = 1
        [[agent.rack.card]]
        name = "a"
        task = "a"
        channels = [
          {{ kind = "io", object = "0x6200/1", type = "u8", signal = "a.value", safe = 165, fixed = 200 }},
          {{ kind = "io", object = "0x6200/2", type = "u8", signal = "a.held", safe = "hold", fixed = 201 }},
        ]
        [[agent.rack.card]]
        name = "b"
        task = "b"
        channels = [{{ kind = "io", object = "0x6200/3", type = "u8", signal = "b.value", safe = 90 }}]
        [[agent.rack]]
        name = "sensor"
        node = 2
        stall = "emergency-break"
        "#
    )
}

pub(crate) struct Rig {
    pub(crate) path: String,
    pub(crate) wire: Sniffer,
    pub(crate) sim: Process,
    pub(crate) lab: Lab,
}

impl Rig {
    pub(crate) fn new(engine: &str) -> Self {
        let lab = Lab::new();
        let path = lab.plant(&plant_text(engine));
        Self { sim: lab.sim(&path, ""), wire: Sniffer::on(FAR), path, lab }
    }

    /// Waits until the plant has a host, and its nodes are up.
    pub(crate) fn attach(&self) -> Runtime {
        wait_until("the plant has a host", || Runtime::attach(&self.path).is_ok());
        let plant = Runtime::attach(&self.path).unwrap();
        await_operational(&plant);
        plant
    }

    pub(crate) fn host(&self) -> Process {
        let host = Process::start(&format!("taktio run {}", self.path));
        self.attach();
        host
    }

    /// See `unruly-plc`.
    pub(crate) fn program(&self, role: &str, task: &str, value: &str) -> Process {
        Process::start(&format!("unruly-plc {role} {} {task} {value}", self.path))
    }

    /// Starts a program for each task, and records from when both run. `role` is that of `a`'s.
    pub(crate) fn programs(&mut self, role: &str) -> [Process; 2] {
        let a = self.program(role, "a", "1");
        self.attach();
        let b = self.program("attach", "b", "2");
        self.await_outputs(RUNNING);
        pause(50);
        self.wire.take();
        pause(5);
        [a, b]
    }

    #[track_caller]
    pub(crate) fn await_outputs(&mut self, outputs: Outputs) {
        wait_until(&format!("{outputs:?} is sent"), || {
            self.changes().last().is_some_and(|last| last.1 == outputs)
        });
    }

    /// Each payload that differs from the one before, with its time.
    pub(crate) fn changes(&mut self) -> Vec<(Duration, Outputs)> {
        let sent = |packet: &Packet| Some((packet.time, packet.outputs(1)?.try_into().unwrap()));
        let mut changes: Vec<_> = self.wire.packets().iter().filter_map(sent).collect();
        changes.dedup_by_key(|(_, outputs)| *outputs);
        changes
    }

    pub(crate) fn values(&mut self) -> Vec<Outputs> {
        self.changes().into_iter().map(|(_, outputs)| outputs).collect()
    }

    pub(crate) fn task_states(&self) -> Vec<TaskState> {
        self.attach().report().unwrap().tasks.iter().map(|task| task.state).collect()
    }

    /// No cycle was left out, and no node was given any command.
    #[track_caller]
    pub(crate) fn assert_undisturbed(&mut self) {
        let packets = self.wire.packets();
        assert_eq!(packets.iter().find_map(Packet::command), None);
        let starts: Vec<_> =
            packets.iter().filter(|packet| packet.is_soc()).map(|packet| packet.time).collect();
        let longest = starts.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
        // The debug kernel now and then holds up the user engine for half a cycle. One that is left
        // out still shows, as two.
        let quarters = if std::path::Path::new("/proc/lockdep").exists() { 7 } else { 6 };
        assert!(longest < CYCLE * quarters / 4, "a cycle took {longest:?}");
    }
}

/// The present time, as the sniffer counts it.
pub(crate) fn now() -> Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap()
}

/// Gives `program` an order, and returns the time of the scan in which it obeyed.
pub(crate) fn order(program: &mut Process, order: &str) -> Duration {
    program.say(order);
    program.await_log("obeying at ");
    let log = program.log();
    Duration::from_nanos(
        log.split("obeying at ").nth(1).unwrap().lines().next().unwrap().parse().unwrap(),
    )
}
