//! cyclictest's output formats. Each stage stands where cyclictest has a thread.

use super::Series;
use super::conditions::{Conditions, read};
use serde_json::{Map, Value, json};
use std::collections::BTreeMap;
use std::fmt::Write;
use taktio::{Error, Result};

/// A measurement so far, and how to show it.
#[derive(Debug, Clone, Default)]
pub struct Run {
    /// Its stages.
    pub stages: Vec<Series>,
    /// The cycle time.
    pub interval_us: u64,
    /// The priority of the engine's thread.
    pub priority: u8,
    /// Its CPU.
    pub cpu: Option<u16>,
    /// Whether figures are in nanoseconds rather than microseconds.
    pub nanoseconds: bool,
    /// The number of buckets of the histogram; 0 for none.
    pub buckets: u64,
}

impl Run {
    /// The nanoseconds in one unit of the output.
    fn unit(&self) -> u64 {
        if self.nanoseconds { 1 } else { 1000 }
    }

    /// A percentile of `series`, in the unit of the output.
    pub fn figure(&self, series: &Series, per_mille: u64) -> u64 {
        series.percentile(per_mille) / self.unit()
    }

    fn mean(&self, series: &Series) -> f64 {
        series.mean() / self.unit() as f64
    }

    /// The header of the live display.
    pub fn header(&self) -> String {
        let policy = if self.priority > 0 { "fifo" } else { "other/other" };
        format!(
            "policy: {policy}: loadavg: {}          \n\n",
            read("/proc/loadavg").unwrap_or_default()
        )
    }

    /// One line for each stage.
    pub fn lines(&self) -> String {
        let (process, priority, interval) = (std::process::id(), self.priority, self.interval_us);
        let width = if self.nanoseconds { 8 } else { 5 };
        let line = |(number, series): (usize, &Series)| {
            let (count, min, max) =
                (series.count(), self.figure(series, 0), self.figure(series, 1000));
            let (last, mean) = (series.last / self.unit(), self.mean(series) as u64);
            format!(
                "T:{number:2} ({process:5}) P:{priority:2} I:{interval} C:{count:7} Min:{min:7} \
                 Act:{last:width$} Avg:{mean:width$} Max:{max:8}\n"
            )
        };
        self.stages.iter().enumerate().map(line).collect()
    }

    /// What cyclictest does not have, as comments.
    pub fn comments(&self, conditions: &Conditions) -> String {
        let mut text = format!("# Conditions: {conditions}\n");
        for (number, series) in self.stages.iter().enumerate() {
            let [p50, p99, p999] = [500, 990, 999].map(|per_mille| self.figure(series, per_mille));
            let _ = writeln!(
                text,
                "# Stage {number}: p50 {p50}, p99 {p99}, p99.9 {p999}: {}",
                series.name
            );
        }
        text + &format!("# Missed cycles: {}\n", self.missed())
    }

    fn missed(&self) -> u64 {
        self.stages.first().map_or(0, |series| series.missed)
    }

    fn bucket_counts(&self, series: &Series) -> BTreeMap<u64, u64> {
        let mut buckets = BTreeMap::new();
        for (time, count) in series.counts.range(..self.buckets * self.unit()) {
            *buckets.entry(time / self.unit()).or_default() += count;
        }
        buckets
    }

    /// The histogram, as `-h` prints it.
    pub fn histogram(&self) -> String {
        let columns: Vec<_> = self.stages.iter().map(|series| self.bucket_counts(series)).collect();
        let mut text = "# Histogram\n".to_owned();
        for bucket in 0..self.buckets {
            let counts: Vec<_> =
                columns.iter().map(|it| format!("{:06}", it.get(&bucket).unwrap_or(&0))).collect();
            let _ = writeln!(text, "{bucket:06} {}", counts.join("\t"));
        }
        let totals: Vec<u64> = columns.iter().map(|column| column.values().sum()).collect();
        let overflows: Vec<u64> =
            self.stages.iter().zip(&totals).map(|(series, total)| series.count() - total).collect();
        let each =
            |figure: &dyn Fn(&Series) -> u64| self.stages.iter().map(figure).collect::<Vec<_>>();
        for (title, width, figures) in [
            ("Total", 9, &totals),
            ("Min Latencies", 5, &each(&|series| self.figure(series, 0))),
            ("Avg Latencies", 5, &each(&|series| self.mean(series) as u64)),
            ("Max Latencies", 5, &each(&|series| self.figure(series, 1000))),
            ("Histogram Overflows", 5, &overflows),
        ] {
            let _ = writeln!(
                text,
                "# {title}:{}",
                figures.iter().map(|it| format!(" {it:0width$}")).collect::<String>()
            );
        }
        text += "# Histogram Overflow at cycle number:\n";
        for (number, (series, total)) in self.stages.iter().zip(overflows).enumerate() {
            let cycles: String =
                series.overflows.iter().map(|cycle| format!(" {cycle:05}")).collect();
            let others = total - series.overflows.len() as u64;
            let others = if others > 0 { format!(" # {others:05} others") } else { String::new() };
            let _ = writeln!(text, "# Thread {number}:{cycles}{others}");
        }
        text + "\n"
    }

    /// The results, as `--json` writes them.
    pub fn json(&self, started: &jiff::Zoned, conditions: &Conditions) -> Value {
        let thread = |(number, series): (usize, &Series)| {
            let histogram: Map<_, _> =
                self.bucket_counts(series).iter().map(|(k, v)| (k.to_string(), json!(v))).collect();
            let thread = json!({
                "histogram": histogram,
                "cycles": series.count(),
                "min": self.figure(series, 0),
                "max": self.figure(series, 1000),
                "avg": (self.mean(series) * 100.0).round() / 100.0,
                "cpu": self.cpu.map_or(-1, i32::from),
                "node": -1,
                "stage": series.name,
                "p50": self.figure(series, 500),
                "p99": self.figure(series, 990),
                "p999": self.figure(series, 999),
            });
            (number.to_string(), thread)
        };
        let date = |time: &jiff::Zoned| time.strftime("%a, %d %b %Y %T %z").to_string();
        let kernel = |name| read(&format!("/proc/sys/kernel/{name}"));
        json!({
            "file_version": 1,
            "cmdline:": std::env::args_os().map(|it| it.to_string_lossy().into_owned()).collect::<Vec<_>>().join(" "),
            "rt_test_version:": concat!("taktio-jitter ", env!("CARGO_PKG_VERSION")),
            "start_time": date(started),
            "end_time": date(&jiff::Zoned::now()),
            "return_code": 0,
            "sysinfo": {
                "sysname": kernel("ostype"),
                "nodename": kernel("hostname"),
                "release": conditions.kernel,
                "version": kernel("version"),
                "machine": std::env::consts::ARCH,
                "realtime": u8::from(conditions.realtime),
            },
            "num_threads": self.stages.len(),
            "resolution_in_ns": u8::from(self.nanoseconds),
            "thread": Map::from_iter(self.stages.iter().enumerate().map(thread)),
            "missed": self.missed(),
            "conditions": conditions,
        })
    }
}

/// The histograms in JSON that we or cyclictest wrote, and our conditions. What overflowed a
/// histogram is counted at the maximum.
pub fn parse_json(text: &str) -> Result<(Vec<Series>, Option<Conditions>)> {
    let help = "name a file that `--json` wrote, in a run with `-h`";
    let document: Value = serde_json::from_str(text)
        .map_err(|error| Error::new(format!("this is not JSON: {error}")).with_help(help))?;
    let unit = if document["resolution_in_ns"] == 1 { 1 } else { 1000 };
    let series = |(number, thread): (&String, &Value)| {
        let mut series =
            Series::new(thread["stage"].as_str().unwrap_or(&format!("thread {number}")));
        let mut left = thread["cycles"].as_u64().filter(|&cycles| cycles < 1 << 48)?;
        for (bucket, count) in thread["histogram"].as_object()? {
            left = left.checked_sub(count.as_u64()?)?;
            series.add(bucket.parse::<u64>().ok()?.checked_mul(unit)?, count.as_u64()?);
        }
        if left > 0 {
            series.add(thread["max"].as_u64()?.checked_mul(unit)?, left);
        }
        Some(series)
    };
    let threads = document["thread"]
        .as_object()
        .filter(|all| all.values().any(|it| it["histogram"] != json!({})));
    let all = threads.and_then(|threads| threads.iter().map(series).collect());
    let all = all.ok_or_else(|| Error::new("there is no histogram in it").with_help(help))?;
    Ok((all, serde_json::from_value(document["conditions"].clone()).ok()))
}
