//! The guest's two emulated bridges, and the field side of the racks behind them.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;

/// An emulated bridge. `scripts/vm` puts the local rack of `examples/pss9000.toml` behind each.
#[derive(Debug, Clone, Copy)]
pub struct Bridge {
    /// Its PCI address.
    pub pci: &'static str,
    /// The rest of its description.
    pub keys: &'static str,
}

impl Bridge {
    /// IHEP's board.
    pub const IHEP: Self = Self { pci: "0000:00:10.0", keys: "model = 'ihep'" };
    /// The board of our own making, described as a site would describe a PCI-Q.
    pub const MADE_UP: Self = Self {
        pci: "0000:00:11.0",
        keys: "model = 'pci-q'\nid = '1234:9000'\nbar = 2
            read = [{ put = 'address', value = 0x4000_0000 }]
            write = [{ put = 'data' }, { put = 'address', value = 0x8000_0000 }]
            ready = 1\nready_value = 0\nerror = 0x80
            clear = [{ register = 0, value = 0x80 }]\nreset = [{ register = 0, value = 0x100 }]",
    };

    /// Its table in a plant file.
    pub fn table(self) -> String {
        format!("[agent.bridge]\npci = '{}'\n{}\n", self.pci, self.keys)
    }

    /// Takes it from the module, also from one that is loaded later.
    pub fn release(self) {
        let pci = self.pci;
        crate::sh(&format!(
            "cd /sys/bus/pci; echo > devices/{pci}/driver_override; echo {pci} > drivers/taktio/unbind || true"
        ));
    }

    /// Puts it and its rack back as they were at first.
    pub fn restart(self) -> Self {
        self.order("restart");
        self
    }

    /// Gives the simulator an order through the card's configuration space, and returns the answer.
    #[track_caller]
    pub fn order(self, order: &str) -> u32 {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let turn = ONE_AT_A_TIME.lock();
        let path = format!("/sys/bus/pci/devices/{}/config", self.pci);
        let config = File::options().read(true).write(true).open(path).unwrap();
        for piece in format!("{order}\n").as_bytes().chunks(4) {
            config.write_all_at(&[piece, b"   "].concat()[..4], 0x80).unwrap();
        }
        let mut answer = [0; 4];
        config.read_exact_at(&mut answer, 0x84).unwrap();
        drop(turn);
        assert_ne!(answer, [0xFF; 4], "the simulator refuses `{order}`");
        u32::from_le_bytes(answer)
    }
}
