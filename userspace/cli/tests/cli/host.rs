//! A simulated plant under `taktio run`, for the commands that need one.

use crate::{command, json, write};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use taktio::{Quality, Runtime};
use taktio_testkit::wait_until;
use tempfile::TempDir;

/// Each output comes back as the input above it. The times are such that a busy machine does not matter.
pub(crate) const PLANT: &str = r#"format = 1
    task.main = { period = "10ms", watchdog = "60s" }
    [[agent]]
    name = "line"
    driver = "powerlink"
    interface = "eth1"
    cycle = "10ms"
    device_watchdog = "60s"
    [[agent.rack]]
    name = "tank"
    node = 1
    [[agent.rack.card]]
    name = "io"
    task = "main"
    channels = [
      { kind = "ai", object = "0x6401/1", type = "i16", signal = "tank.level", raw = [0, 1000], range = [0, 100], unit = "%", limits = [{ signal = "tank.full", above = 90 }] },
      { kind = "di", object = "0x6000/1", bit = 0, signal = "tank.closed" },
      { kind = "ao", object = "0x6411/1", type = "i16", signal = "tank.valve", raw = [0, 1000], range = [0, 100], unit = "%", safe = 5 },
      { kind = "do", object = "0x6200/1", bit = 0, signal = "tank.open", invert = true },
    ]
    [[agent.rack]]
    name = "panel"
    node = 2
    [[agent.rack.card]]
    name = "io"
    channels = [
      { kind = "ii", object = "0x6000/1", type = "u8", signal = "panel.keys" },
      { kind = "io", object = "0x6200/1", type = "u8", signal = "panel.lamps" },
    ]"#;

/// A process that is killed on drop.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    /// Ends it as Ctrl-C does, and expects it to succeed.
    pub(crate) fn interrupt(mut self) {
        self.signal(Signal::SIGINT);
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub(crate) struct Host {
    pub(crate) process: Running,
    pub(crate) plant: String,
    pub(crate) folder: TempDir,
}

/// What a program has last seen of `tank.level` and `tank.full`.
pub(crate) type Seen = Arc<Mutex<Option<(Option<f32>, Quality, Option<bool>)>>>;

impl Host {
    pub(crate) fn start() -> Self {
        Self::start_with(|_| {})
    }

    pub(crate) fn start_with(prepare: impl FnOnce(&mut Command)) -> Self {
        let folder = TempDir::new().unwrap();
        let plant = write(&folder, "mill.toml", PLANT);
        Self { process: Self::run(&plant, prepare), plant, folder }
    }

    pub(crate) fn run(plant: &str, prepare: impl FnOnce(&mut Command)) -> Running {
        let mut host = command(&["run", plant, "--simulate", "--engine", "user"]);
        prepare(host.stdout(Stdio::null()).stderr(Stdio::null()));
        let host = Running::start(&mut host);
        wait_until("all signals are good", || {
            command(&["get", plant]).output().unwrap().status.success()
        });
        host
    }

    /// Runs `taktio VERB PLANT REST...`.
    #[track_caller]
    pub(crate) fn ask(&self, code: i32, words: &str) -> Value {
        let mut words = words.split(' ');
        json(code, &Vec::from_iter([words.next().unwrap(), &self.plant].into_iter().chain(words)))
    }

    #[track_caller]
    pub(crate) fn await_value(&self, signal: &str, value: impl Into<Value>) {
        let value = value.into();
        let read = || command(&["get", &self.plant, signal, "--json"]).output().unwrap().stdout;
        wait_until(&format!("{signal} is {value}"), || {
            serde_json::from_slice::<Value>(&read()).unwrap()["signals"][signal]["value"] == value
        });
    }

    pub(crate) fn file(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().to_owned()
    }

    /// Starts a program that opens the valve to 50, and runs for as long as anyone looks at it.
    pub(crate) fn program(&self) -> Seen {
        let mut task = Runtime::attach(&self.plant).unwrap().task("main").unwrap();
        let (level, full) =
            (task.input::<f32>("tank.level").unwrap(), task.input("tank.full").unwrap());
        let (valve, seen) = (task.output::<f32>("tank.valve").unwrap(), Seen::default());
        let watched = Arc::downgrade(&seen);
        std::thread::spawn(move || {
            task.run(|scan| {
                scan.set(valve, 50.0);
                match watched.upgrade() {
                    Some(seen) => {
                        *seen.lock().unwrap() =
                            Some((scan.get(level), scan.quality(level), scan.get(full)))
                    }
                    None => scan.stop(),
                }
            })
        });
        wait_until("the program scans", || seen.lock().unwrap().is_some());
        seen
    }
}
