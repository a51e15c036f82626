//! The flight recorder and the stream.

use super::*;
use taktio_core::recorder::{EntryKind, Frozen, Trigger};

type Entry = (EntryKind, Vec<u8>);

impl Bench<'_, '_> {
    /// The kind and the bytes of each entry of the frozen recorder, the oldest first.
    fn frozen(&self) -> Option<(Frozen, Vec<Entry>)> {
        let frozen = Frozen::decode(self.get(Counter::Frozen))?;
        let entry = |(kind, _, len, words)| {
            (kind, Iterator::flat_map(words, u64::to_le_bytes).take(len).collect())
        };
        let mut entries: Vec<_> = frozen.entries(self.control().recorder).map(entry).collect();
        entries.reverse();
        Some((frozen, entries))
    }
}

#[test]
fn the_recorder_keeps_the_last_frames_and_freezes_after_a_fault() {
    with_bench(|bench| {
        let mut sent = Vec::new();
        for cycle in 0..3000 {
            bench.publish(0, Intent::Run, cycle);
            sent.extend(bench.cycle([Some(1); 2]));
        }
        assert!(bench.frozen().is_none());
        while bench.frozen().is_none() {
            bench.publish(0, Intent::Run, 0);
            sent.extend(bench.cycle([Some(1), None]));
        }
        let (frozen, entries) = bench.frozen().unwrap();
        assert_eq!((frozen.trigger, frozen.subject), (Trigger::Device, 1));
        let ours =
            Vec::from_iter(entries.iter().filter(|it| it.0 == EntryKind::Sent).map(|it| &it.1));
        assert!((3000..sent.len()).contains(&ours.len()), "the ring is full, and has wrapped");
        assert!(ours.iter().rev().zip(sent.iter().rev()).all(|(kept, sent)| **kept == sent.1));

        bench.cycle([Some(1); 2]);
        assert_eq!(bench.frozen().unwrap().1, entries);
        bench.command(Command::Thaw);
        bench.command(Command::Freeze);
        bench.cycle([Some(1); 2]);
        let (again, entries) = bench.frozen().unwrap();
        assert!(again.trigger == Trigger::Request && again.end != frozen.end);
        assert_eq!(entries.iter().filter(|it| it.0 == EntryKind::Gap).count(), 1);

        bench.command(Command::Trip(1));
        bench.cycle([Some(1); 2]);
        bench.command(Command::Thaw);
        (0..9).for_each(|_| _ = bench.cycle([Some(1); 2]));
        assert_eq!(
            bench.frozen().unwrap().0.trigger,
            Trigger::Task,
            "a request has hidden a fault"
        );
    });
}

#[test]
fn a_stream_that_overflows_says_so() {
    with_bench(|bench| {
        let drain = |bench: &Bench<'_, '_>| {
            let (stream, mut buffer) = (bench.control().stream, [0; MAX_FRAME]);
            Vec::from_iter(std::iter::from_fn(|| {
                Some(EntryKind::of_tag(stream.pop(&mut buffer)?.0)?.0)
            }))
        };
        assert_eq!(drain(bench), []);
        bench.command(Command::Stream(EntryKind::Snapshot.mask()));
        (0..20_000).for_each(|_| _ = bench.cycle([Some(1); 2]));
        assert!(drain(bench).len() < 20_000);
        bench.cycle([Some(1); 2]);
        assert_eq!(drain(bench), [EntryKind::Gap, EntryKind::Snapshot]);
    });
}
