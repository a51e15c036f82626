//! All that an engineer might run beside a plant: the monitor, a recording and a live capture.

use nix::pty::{Winsize, openpty};
use nix::sys::signal::Signal;
use std::fs::File;
use std::thread::JoinHandle;
use taktio_rt_tests::{Lab, Process};

pub(crate) struct Watchers {
    monitor: Process,
    /// Counts what the monitor has drawn.
    screen: JoinHandle<usize>,
    recorders: [Process; 2],
}

impl Watchers {
    pub(crate) fn start(lab: &Lab, plant: &str) -> Self {
        let terminal =
            openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        let monitor = Process::start_with(&format!("setsid taktio monitor {plant}"), |command| {
            command.stdin(terminal.slave.try_clone().unwrap()).stdout(terminal.slave);
        });
        let screen = std::thread::spawn(move || {
            let mut drawn = Vec::new();
            // It ends with an error when the monitor does.
            let _ = std::io::copy(&mut File::from(terminal.master), &mut drawn);
            String::from_utf8_lossy(&drawn).matches("Jitter").count()
        });
        let recorders = [("record", "csv"), ("capture --live", "pcapng")].map(|(command, name)| {
            Process::start(&format!(
                "taktio {command} {plant} --json -o {}",
                lab.file(name, "").display()
            ))
        });
        Self { monitor, screen, recorders }
    }

    /// Fails unless they have all been at work.
    pub(crate) fn finish(mut self, cycles: u64) {
        self.monitor.signal(Signal::SIGINT);
        assert_eq!(self.monitor.wait(), Some(0));
        assert!(self.screen.join().unwrap() > 0, "the monitor has drawn nothing");
        for (recorder, key) in self.recorders.iter_mut().zip(["rows", "frames"]) {
            recorder.signal(Signal::SIGINT);
            let summary = recorder.json(0);
            eprintln!("{key}: {}, gaps: {}", summary[key], summary["gaps"]);
            assert!(summary[key].as_u64() > Some(cycles / 2), "{summary}");
        }
    }
}
