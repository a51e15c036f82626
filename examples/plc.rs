//! A small PLC: counts on an integer output, and waits for each count to come back on an input.
//!
//!     cargo run --example plc -- examples/powerlink.toml fast panel.lamps panel.keys --simulate
//!
//! Simulated devices send their outputs back. On real ones, wire the output to the input.

use std::time::Duration;
use taktio::{Error, Plant, Result};

const LAST_COUNT: i64 = 10;
const PATIENCE: Duration = Duration::from_secs(30);

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (plant, [task, output, input]) = match &arguments[..] {
        [plant, task, output, input] => (Plant::load(plant)?, [task, output, input]),
        [plant, task, output, input, flag] if flag == "--simulate" => {
            (Plant::load(plant)?.simulate(), [task, output, input])
        }
        _ => return Err(Error::new("usage: plc PLANT TASK OUTPUT INPUT [--simulate]")),
    };
    let plant = plant.start()?;

    // Names and types are checked here, once.
    let mut task = plant.task(task)?;
    let sent = task.output::<i64>(output)?;
    let returned = task.input::<i64>(input)?;

    let last_scan = PATIENCE.div_duration_f64(task.period()) as u64;
    let mut count = 1;
    task.run(|scan| {
        // `get` is `None` until the device is up, and whenever it is lost.
        if scan.get(returned) == Some(count) {
            count += 1;
        }
        scan.set(sent, count);
        if count > LAST_COUNT || scan.number() == last_scan {
            scan.stop();
        }
    })?;

    if count <= LAST_COUNT {
        return Err(Error::new(format!("{count} did not come back from {output} to {input}")));
    }
    println!("1 to {LAST_COUNT} went out on {output} and came back on {input}");
    Ok(())
}
