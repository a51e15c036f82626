//! Writes the seeds of each target into a folder of its name, below the folder that is given.

use std::path::PathBuf;

fn main() -> std::io::Result<()> {
    let root = PathBuf::from(std::env::args_os().nth(1).expect("a folder"));
    for (target, _) in taktio_fuzz::TARGETS {
        std::fs::create_dir_all(root.join(target))?;
        for (number, seed) in taktio_fuzz::seeds(target).iter().enumerate() {
            std::fs::write(root.join(target).join(format!("seed-{number}")), seed)?;
        }
    }
    Ok(())
}
