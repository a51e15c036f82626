//! A driver of your own: each card is a text file with a number in it, as in sysfs.
//!
//!     cargo run --example driver -- examples/driver.toml

use std::path::PathBuf;
use std::{fs, io};
use taktio::driver::{Agent, Card, Drivers, Rack, Settings, Sizes};
use taktio::{Error, Plant, Result};

struct Files;

impl Agent for Files {
    type Rack = Folder;

    fn new(_: &mut Settings<'_>) -> Result<Self> {
        Ok(Self)
    }
}

struct Folder(PathBuf);

impl Rack for Folder {
    type Agent = Files;
    type Card = Number;

    fn new(settings: &mut Settings<'_>) -> Result<Self> {
        Ok(Self(settings.require::<String>("folder")?.into()))
    }

    /// Tried again until the folder is there.
    fn init(&mut self, _: &mut Files) -> io::Result<()> {
        fs::read_dir(&self.0).map(drop)
    }
}

struct Number(String);

impl Card for Number {
    type Rack = Folder;

    fn new(settings: &mut Settings<'_>, sizes: Sizes) -> Result<Self> {
        if !matches!((sizes.inputs, sizes.outputs), (8, 0) | (0, 8)) {
            return Err(settings.error("channels", "a file has one channel of type f64"));
        }
        Ok(Self(settings.require("file")?))
    }

    fn read(&mut self, folder: &mut Folder, inputs: &mut [u8]) -> io::Result<()> {
        let text = fs::read_to_string(folder.0.join(&self.0))?;
        let word = text.split_whitespace().next().unwrap_or_default();
        inputs.copy_from_slice(&word.parse::<f64>().map_err(io::Error::other)?.to_le_bytes());
        Ok(())
    }

    fn write(&mut self, folder: &mut Folder, outputs: &[u8]) -> io::Result<()> {
        let number = f64::from_le_bytes(outputs.try_into().map_err(io::Error::other)?);
        fs::write(folder.0.join(&self.0), format!("{number}\n"))
    }
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1).ok_or(Error::new("usage: driver PLANT"))?;
    let drivers = Drivers::new().register::<Files>("files");
    let plant = Plant::load_with(path, &drivers)?.start()?;

    let mut task = plant.task("main")?;
    let uptime = task.input::<f64>("machine.uptime")?;
    let mut minutes = None;
    task.run(|scan| {
        minutes = scan.get(uptime);
        if minutes.is_some() || scan.number() == 100 {
            scan.stop();
        }
    })?;
    println!("up for {:.1} minutes", minutes.ok_or(Error::new("the uptime was not read"))?);
    Ok(())
}
