//! `new`, `doctor`, the manual, and what `run` tells systemd.

use crate::host::Host;
use crate::{expect, json};
use std::os::unix::net::UnixDatagram;
use tempfile::TempDir;

#[test]
fn a_new_plant_runs_and_overwrites_nothing() {
    let root = TempDir::new().unwrap();
    let folder = root.path().join("2 Ugn");
    let name = folder.to_str().unwrap();
    assert_eq!(json(0, &["new", name])["files"].as_array().unwrap().len(), 5);
    let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap();
    assert!(
        manifest.contains("name = \"plc-2-ugn\"") && manifest.contains("userspace/taktio\" }"),
        "{manifest}"
    );
    Host::run(&format!("{name}/plant.toml"), |_| {}).interrupt();

    std::fs::remove_file(folder.join("plant.toml")).unwrap();
    assert_eq!(json(1, &["new", name])["error"]["message"], "this file exists already");
    assert!(!folder.join("plant.toml").exists());
}

#[test]
fn the_doctor_gives_a_command_for_all_that_is_wrong() {
    let checks =
        json(1, &["doctor", "--interface", "no-such-nic"])["checks"].as_array().unwrap().clone();
    assert!(checks.iter().any(|it| it["check"] == "interface" && it["verdict"] == "fault"));
    for check in checks {
        assert_eq!(
            check["fix"].is_string(),
            check["verdict"] == "warning" || check["verdict"] == "fault",
            "{check}"
        );
    }
    expect(0, &["doctor"]);
}

#[test]
fn every_command_has_a_man_page_and_is_completed() {
    let folder = TempDir::new().unwrap();
    expect(0, &["man", folder.path().to_str().unwrap()]);
    assert!(
        std::fs::read_to_string(folder.path().join("taktio-sdo-read.1"))
            .unwrap()
            .contains(".SH SYNOPSIS")
    );
    let script = crate::write(&folder, "complete", expect(0, &["completions", "bash"]).stdout);
    let typed = format!(
        ". {script}; COMP_WORDS=(taktio mon); COMP_CWORD=1; _taktio taktio mon taktio; echo $COMPREPLY"
    );
    assert_eq!(
        std::process::Command::new("bash").args(["-c", &typed]).output().unwrap().stdout,
        b"monitor\n"
    );
}

#[test]
fn systemd_hears_of_readiness_health_and_the_end() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let mut messages = std::iter::repeat_with(|| {
        let mut buffer = [0; 256];
        let len = socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..len]).into_owned()
    });
    let host = Host::start_with(|command| _ = command.env("NOTIFY_SOCKET", &path));
    assert_eq!(messages.next().unwrap(), "READY=1\n");
    assert!(messages.any(|it| it == "WATCHDOG=1\nSTATUS=2 of 2 devices operational\n"));
    host.process.signal(nix::sys::signal::Signal::SIGTERM);
    assert!(messages.any(|it| it == "STOPPING=1\n"));
}
