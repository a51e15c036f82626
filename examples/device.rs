//! A driver for a serial device, and a test of its line: put a loopback plug on the port.
//!
//!     cargo run --example device -- examples/device.toml [--simulate]
//!
//! The device is sent a number as text between STX and ETX, and answers in the same form.

use std::io;
use taktio::driver::{Device, Drivers, Frame, Settings, Sizes};
use taktio::{Error, Plant, Result};

const STX: u8 = 2;
const ETX: u8 = 3;

struct Display;

impl Device for Display {
    type Card = ();

    fn new(_: &mut Settings<'_>) -> Result<Self> {
        Ok(Self)
    }

    fn card(&mut self, settings: &mut Settings<'_>, sizes: Sizes) -> Result<()> {
        match (sizes.inputs, sizes.outputs) {
            (4, 4) => Ok(()),
            _ => {
                Err(settings.error("channels", "this card has one input and one output, both i32"))
            }
        }
    }

    fn build(&mut self, (): &mut (), outputs: &[u8], request: &mut Vec<u8>) {
        let number = i32::from_le_bytes(outputs.try_into().unwrap_or_default());
        request.push(STX);
        request.extend(number.to_string().bytes());
        request.push(ETX);
    }

    fn frame(&mut self, received: &[u8]) -> Frame {
        match received.iter().position(|&byte| byte == ETX) {
            _ if received[0] != STX => Frame::Discard(1),
            Some(end) => Frame::Complete(end + 1),
            None => Frame::Incomplete,
        }
    }

    fn process(&mut self, (): &mut (), answer: &[u8], inputs: &mut [u8]) -> io::Result<()> {
        let text = String::from_utf8_lossy(&answer[1..answer.len() - 1]);
        let number: i32 =
            text.parse().map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?;
        inputs.copy_from_slice(&number.to_le_bytes());
        Ok(())
    }
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1).ok_or(Error::new("usage: device PLANT [--simulate]"))?;
    let plant = Plant::load_with(path, &Drivers::new().register_device::<Display>("display"))?;
    let plant =
        if std::env::args().any(|it| it == "--simulate") { plant.simulate() } else { plant }
            .start()?;

    let mut task = plant.task("main")?;
    let (sent, echo) = (task.output::<i32>("line.sent")?, task.input::<i32>("line.echo")?);
    let mut came_back = false;
    task.run(|scan| {
        scan.set(sent, 12345);
        came_back = scan.get(echo) == Some(12345);
        if came_back || scan.number() == 100 {
            scan.stop();
        }
    })?;
    came_back
        .then(|| println!("the message came back"))
        .ok_or(Error::new("the message did not come back"))
}
