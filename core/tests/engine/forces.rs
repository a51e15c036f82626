//! Forced outputs.

use super::*;

impl Bench<'_, '_> {
    /// Forces the low four bits of both nodes to 3, for this many cycles.
    fn force(&self, cycles: u64) {
        let head = Stamp::new(1, Intent::Run).encode();
        self.control()
            .forces
            .write(&[&head[..], &[self.now + cycles * CYCLE, 0x0F, 3, 0x0F, 3]].concat());
    }
}

#[test]
fn a_force_overrules_the_program_and_the_safe_value_until_it_lapses() {
    with_bench(|bench| {
        assert_eq!(bench.outputs(), [SAFE, SAFE]);
        bench.force(2);
        for expected in [[0x73, 0x53], [0x73, 0x53], [0x77, SAFE]] {
            bench.publish(0, Intent::Run, 0x77);
            assert_eq!(bench.outputs(), expected);
        }
    });
}

#[test]
fn a_fault_a_break_and_the_end_overrule_a_force() {
    with_bench(|bench| {
        bench.force(100);
        bench.command(Command::Trip(0));
        assert_eq!(bench.outputs(), [SAFE, 0x53]);
        bench.command(Command::Emergency(true));
        assert_eq!(bench.outputs(), [0xF1, 0xF2]);
        bench.command(Command::Emergency(false));
        bench.master.stop();
        assert_eq!(bench.outputs(), [SAFE, SAFE]);
    });
}
