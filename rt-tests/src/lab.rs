//! A network of a test's own.

use crate::{Process, sh};
use nix::sched::{CloneFlags, unshare};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// The master's end of the cable.
pub const NEAR: &str = "near";
/// The nodes' end of the cable.
pub const FAR: &str = "far";

/// A folder, and a network namespace with one cable. The calling thread and its children are in
/// that namespace from now on.
pub struct Lab(TempDir);

impl Lab {
    /// One whose cable is there, and up.
    pub fn new() -> Self {
        let lab = Self::without_cable();
        lab.lay_cable();
        lab
    }

    /// One that has no interface yet.
    pub fn without_cable() -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace needs root");
        std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").ok();
        Self::in_this_namespace()
    }

    /// Only the folder, for interfaces that exist already.
    pub fn in_this_namespace() -> Self {
        let folder = TempDir::new().unwrap();
        sh(&format!("chmod 755 {}", folder.path().display()));
        Self(folder)
    }

    /// Creates the interfaces [`NEAR`] and [`FAR`].
    pub fn lay_cable(&self) {
        sh(&format!(
            "ip link add name {NEAR} type veth peer name {FAR}; ip link set {FAR} up; ip link set {NEAR} up"
        ));
    }

    /// Writes the plant file, and returns its path.
    pub fn plant(&self, text: &str) -> String {
        self.file("plant.toml", text).to_str().unwrap().to_owned()
    }

    /// Writes a file, and returns its path.
    pub fn file(&self, name: &str, text: &str) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    /// Imports a CDC for `interface`, and returns the path of a plant that insists on `engine`.
    pub fn import(&self, cdc: &Path, interface: &str, engine: &str) -> String {
        let text = sh(&format!("taktio import {} --interface {interface}", cdc.display()));
        self.plant(&format!("engine = \"{engine}\"\n{text}"))
    }

    /// Plays the devices of `plant` on [`FAR`]. Faults can be typed.
    pub fn sim(&self, plant: &str, options: &str) -> Process {
        let interface = if options.contains("--interface") {
            String::new()
        } else {
            format!("--interface {FAR}")
        };
        let sim = Process::start(&format!("taktio sim {plant} --stdin {interface} {options}"));
        sim.await_log("playing");
        sim
    }
}

impl Default for Lab {
    fn default() -> Self {
        Self::new()
    }
}
