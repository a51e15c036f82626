//! One agent, its slaves and one task, in this thread and in virtual time.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use taktio_core::abi::{BusKind, Counter};
use taktio_core::exchange::Exchange;
use taktio_framework::clock::nanos;
use taktio_framework::driver::{Cyclic, DriverTable, Manager, run_cycle};
use taktio_framework::engine::{self, Engine, Link};
use taktio_framework::model::Model;
use taktio_framework::report::DeviceState;
use taktio_framework::scan::{Plan, Scanner, Value};
use taktio_framework::{Plant, Result};
use taktio_profibus::{Line, Master, Profibus, Watcher};
use taktio_sim::Notes;
use taktio_sim::profibus::{Slaves, as_network};

pub(crate) const STATION: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/station.gsd");

pub(crate) fn agent(keys: &str) -> String {
    let cycle = if keys.contains("cycle") { "" } else { "cycle = '10ms'" };
    format!(
        "format = 1\ntask.main = {{ sync = 'dp' }}
        [[agent]]\nname = 'dp'\ndriver = 'profibus'\nport = 'tty'\nbaud = 500000\n{cycle}\n{keys}\n"
    )
}

pub(crate) fn rack(address: u8, gsd: impl AsRef<Path>, keys: &str) -> String {
    format!(
        "[[agent.rack]]\nname = 's{address}'\naddress = {address}\ngsd = {:?}\n{keys}\n",
        gsd.as_ref()
    )
}

pub(crate) fn card(name: &str, module: &str, keys: &str) -> String {
    format!("[[agent.rack.card]]\nname = '{name}'\nmodule = '{module}'\ntask = 'main'\n{keys}\n")
}

/// A slave with the signals `sN.i.in0` and `sN.out`, whose safe value is 7.
pub(crate) fn echo(address: u8, keys: &str) -> String {
    let output = format!(
        "channels = [{{ kind = 'io', type = 'u8', signal = 's{address}.out', safe = 7, fixed = 9 }}]"
    );
    rack(address, STATION, keys)
        + &card("i", "8 DI", "")
        + &card("p", "Power", "")
        + &card("o", "8 DO", &output)
}

pub(crate) fn parse(text: &str) -> Result<Plant> {
    let mut drivers = DriverTable::default();
    drivers.add_bus("profibus", Profibus);
    Plant::parse(Path::new("plant.toml"), text, &drivers)
}

/// Sees each request, and may change its answer.
pub(crate) type Tap = Box<dyn FnMut(&[u8], &mut Vec<u8>) + Send>;

pub(crate) struct Field {
    pub(crate) now: u64,
    pub(crate) slaves: Slaves,
    /// Every request but the broadcasts.
    pub(crate) sent: Vec<Vec<u8>>,
    pub(crate) tap: Tap,
    answer: Vec<u8>,
}

struct Wire(Arc<Mutex<Field>>);

const CHARACTER_NS: u64 = 22_000;

impl Line for Wire {
    fn now(&self) -> u64 {
        self.0.lock().unwrap().now
    }

    fn send(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        let field = &mut *self.0.lock().unwrap();
        field.sent.extend((bytes[4] != 0xFF).then(|| bytes.to_vec()));
        field.slaves.hear(field.now, bytes, &mut field.answer);
        (field.tap)(bytes, &mut field.answer);
        field.now += if field.answer.is_empty() { 0 } else { CHARACTER_NS * bytes.len() as u64 };
        Ok(())
    }

    /// Bytes come one by one.
    fn receive(&mut self, buffer: &mut [u8], deadline: u64) -> std::io::Result<usize> {
        let field = &mut *self.0.lock().unwrap();
        if field.answer.is_empty() {
            field.now = field.now.max(deadline);
            return Ok(0);
        }
        field.now += CHARACTER_NS;
        buffer[0] = field.answer.remove(0);
        Ok(1)
    }

    fn reopen(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub(crate) struct Rig<'r, 's, 'a> {
    model: &'r Model,
    pub(crate) engine: &'r Engine,
    io: Exchange<'s, 'a>,
    master: Master,
    field: Arc<Mutex<Field>>,
    scanner: Scanner,
    watcher: Watcher,
    pub(crate) notes: Notes,
    /// Whether the task's program runs.
    pub(crate) alive: bool,
}

pub(crate) fn with(text: &str, run: impl FnOnce(&mut Rig<'_, '_, '_>)) {
    let plant = parse(text).unwrap();
    let (model, network) = (&plant.model, as_network(&*plant.buses[0]).unwrap());
    let (engine, worker) = Engine::manual(engine::config(model, 0, BusKind::Polled, &[])).unwrap();
    let link = Link::open(engine.grant(0).unwrap(), 0, engine.geometry()).unwrap();
    let mut scanner = Scanner::new(model, 0, vec![link]);
    scanner.replan(Box::new(Plan::compile(model, 0, &vec![true; model.signals.len()])));
    let field = Field {
        now: 1,
        slaves: Slaves::new(network),
        sent: vec![],
        tap: Box::new(|_, _| {}),
        answer: vec![],
    };
    let field = Arc::new(Mutex::new(field));
    let (master, watcher) =
        (Master::new(network, Box::new(Wire(field.clone()))), Watcher::new(network.clone()));
    worker.with_exchange(1, |_, io| {
        let (engine, notes) = (&engine, Notes::default());
        run(&mut Rig { model, engine, io, master, field, scanner, watcher, notes, alive: true });
    });
}

impl Rig<'_, '_, '_> {
    pub(crate) fn field(&self) -> MutexGuard<'_, Field> {
        self.field.lock().unwrap()
    }

    /// Each cycle is the task's outputs, the bus, and then the task's inputs.
    pub(crate) fn run(&mut self, cycles: u64) {
        let period = nanos(self.model.agents[0].cycle);
        for _ in 0..cycles {
            let start = self.master.now().next_multiple_of(period);
            self.field().now = start;
            if self.alive && self.counter(Counter::Cycles) > 0 {
                self.scanner.write(start);
            }
            run_cycle(&mut self.master, &mut self.io, start);
            self.scanner.read(start);
            self.master.idle(&mut self.io, start + period);
            self.watcher.service(start, self.engine, &self.notes);
        }
    }

    pub(crate) fn stop(&mut self) {
        self.io.begin_stop();
        self.run(1);
        self.master.close(&mut self.io);
    }

    pub(crate) fn is_operational(&self) -> bool {
        (0..self.model.racks.len()).all(|slave| self.notes.state(slave) == DeviceState::Operational)
    }

    pub(crate) fn outputs(&self, slave: usize) -> Vec<u8> {
        self.field().slaves.all[slave].outputs.clone()
    }

    fn signal(&self, name: &str) -> usize {
        self.model.signals.iter().position(|signal| signal.name == name).expect(name)
    }

    pub(crate) fn get<T: Value>(&mut self, name: &str) -> Option<T> {
        let input = self.scanner.input(self.model, self.signal(name)).unwrap();
        self.scanner.view().get(input)
    }

    pub(crate) fn set<T: Value>(&mut self, name: &str, value: T) {
        let output = self.scanner.output(self.model, self.signal(name)).unwrap();
        self.scanner.view().set(output, value);
    }

    pub(crate) fn counter(&self, counter: Counter) -> u64 {
        self.engine.status().get(counter)
    }
}
