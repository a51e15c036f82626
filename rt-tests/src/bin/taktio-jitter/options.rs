use clap::{ArgAction, Parser, value_parser};
use std::path::PathBuf;
use std::time::Duration;

/// Measures the timing of a bus cycle, with cyclictest's flags and formats
///
/// By default it runs a plant of its own, with one simulated node and one task, and shows each
/// stage where cyclictest shows a thread.
#[derive(Parser)]
#[command(name = "taktio-jitter", version, disable_help_flag = true, args_override_self = true)]
pub(crate) struct Options {
    /// Print the man page
    #[arg(long, hide = true)]
    pub(crate) man: bool,
    /// The cycle time in µs [default: 1000; when listening, what the master seems to use]
    #[arg(short, long, value_name = "US", value_parser = value_parser!(u64).range(1..=3_600_000_000))]
    pub(crate) interval: Option<u64>,
    /// Stop after this many cycles; 0 is never
    #[arg(short, long, default_value_t = 0)]
    pub(crate) loops: u64,
    /// Stop after this many seconds, or minutes, hours or days with m, h or d
    #[arg(short = 'D', long, value_name = "TIME", value_parser = duration)]
    pub(crate) duration: Option<Duration>,
    /// The SCHED_FIFO priority of the engine
    #[arg(short, long, default_value_t = 80, value_parser = value_parser!(u8).range(1..=99))]
    pub(crate) priority: u8,
    /// Run the engine on the first CPU of this list
    #[arg(short, long, value_name = "CPUSET", num_args = 0..=1, default_missing_value = "0", value_parser = first_cpu)]
    pub(crate) affinity: Option<u16>,
    /// Lock all memory
    #[arg(short, long)]
    pub(crate) mlockall: bool,
    /// Print only a summary at the end
    #[arg(short, long)]
    pub(crate) quiet: bool,
    /// Print nanoseconds instead of microseconds
    #[arg(short = 'N', long)]
    pub(crate) nsecs: bool,
    /// Print a histogram with this many buckets, each one unit wide
    #[arg(short, long, value_name = "BUCKETS", value_parser = value_parser!(u64).range(0..=1_000_000))]
    pub(crate) histogram: Option<u64>,
    /// Write the histogram to a file instead
    #[arg(long, value_name = "FILE")]
    pub(crate) histfile: Option<PathBuf>,
    /// Stop at the first latency above this
    #[arg(short, long, value_name = "UNITS")]
    pub(crate) breaktrace: Option<u64>,
    /// Write the results as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    pub(crate) json: Option<PathBuf>,
    /// Draw the histograms as SVG
    #[arg(long, value_name = "FILE")]
    pub(crate) svg: Option<PathBuf>,

    /// The engine for its own plant
    #[arg(long, group = "source", value_parser = ["auto", "kernel", "user"])]
    pub(crate) engine: Option<String>,
    /// Measure this running plant instead
    #[arg(long, group = "source", value_name = "FILE")]
    pub(crate) plant: Option<PathBuf>,
    /// The agent of that plant [default: the first]
    #[arg(long, requires = "plant", value_name = "NAME")]
    pub(crate) agent: Option<String>,
    /// Measure the SoC period of any master from this interface's receive timestamps
    #[arg(long, group = "source", value_name = "INTERFACE")]
    pub(crate) listen: Option<String>,
    /// Measure the SoC period of any master from a capture
    #[arg(long, group = "source", value_name = "FILE")]
    pub(crate) capture: Option<PathBuf>,
    /// Measure nothing, but draw these JSON results over each other; cyclictest's work too
    #[arg(long, group = "source", value_name = "JSON", num_args = 1..)]
    pub(crate) plot: Vec<PathBuf>,

    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: (),
}

fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse()
        .map(Duration::from_secs)
        .or_else(|_| humantime::parse_duration(&text.to_lowercase()))
}

fn first_cpu(list: &str) -> Result<u16, std::num::ParseIntError> {
    list.split([',', '-']).next().unwrap_or(list).parse()
}

#[cfg(test)]
#[test]
fn the_flags_are_frozen() {
    use clap::CommandFactory;
    use taktio_testkit::frozen;
    frozen::assert_lines("jitter-flags.txt", frozen::usage("", &Options::command()));
}

#[cfg(test)]
#[test]
fn the_manual_uses_them_rightly() {
    let lines = include_str!("../../../../docs/jitter.md").lines();
    let commands = Vec::from_iter(lines.filter(|it| it.starts_with("taktio-jitter -")));
    assert!(!commands.is_empty());
    for command in commands {
        let words = command.split_whitespace().take_while(|&it| it != "#");
        assert!(Options::try_parse_from(words).is_ok(), "{command}");
    }
}
