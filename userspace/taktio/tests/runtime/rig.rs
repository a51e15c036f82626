use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use taktio::driver::{Agent, Card, Drivers, Rack, Settings, Sizes, Swap};
use taktio::report::SignalValue;
use taktio::{Plant, Quality, Result, Runtime};
use tempfile::TempDir;

/// What the driver's objects see and do, by their `id` keys.
#[derive(Default)]
pub(crate) struct World {
    pub(crate) calls: Vec<String>,
    /// Calls that fail, such as "read c1". With "panic c1", the card's read panics.
    /// So does a failing swap or close.
    pub(crate) failing: BTreeSet<String>,
    pub(crate) inputs: BTreeMap<String, Vec<u8>>,
    pub(crate) outputs: BTreeMap<String, Vec<u8>>,
}

thread_local! {
    /// The world of the test whose thread loads the plant.
    static WORLD: Arc<Mutex<World>> = Arc::default();
}

struct Probe {
    id: String,
    world: Arc<Mutex<World>>,
}

impl Probe {
    fn read_keys(settings: &mut Settings<'_>) -> Result<Self> {
        Ok(Self { id: settings.require("id")?, world: WORLD.with(Arc::clone) })
    }

    fn call(&self, method: &str) -> io::Result<MutexGuard<'_, World>> {
        let (mut world, call) = (self.world.lock().unwrap(), format!("{method} {}", self.id));
        world.calls.push(call.clone());
        if world.failing.contains(&call) {
            Err(io::Error::other("as the test wishes"))
        } else {
            Ok(world)
        }
    }
}

macro_rules! logged {
    ($($parent:ty)?) => {
        fn init(&mut self $(, _: &mut $parent)?) -> io::Result<()> {
            self.call("init").map(drop)
        }

        fn swap(&mut self, $(_: &mut $parent,)? reason: Swap) {
            assert!(self.call(&format!("{reason:?}")).is_ok(), "as the test wishes");
        }

        fn close(&mut self $(, _: &mut $parent)?) {
            assert!(self.call("close").is_ok(), "as the test wishes");
        }
    };
    ($($parent:ty)?; with_transfers) => {
        logged!($($parent)?);

        fn new(settings: &mut Settings<'_>) -> Result<Self> {
            Self::read_keys(settings)
        }

        fn read(&mut self $(, _: &mut $parent)?) -> io::Result<()> {
            self.call("read").map(drop)
        }

        fn write(&mut self $(, _: &mut $parent)?) -> io::Result<()> {
            self.call("write").map(drop)
        }
    };
}

impl Agent for Probe {
    type Rack = Self;
    logged!(; with_transfers);
}

impl Rack for Probe {
    type Agent = Self;
    type Card = Self;
    logged!(Self; with_transfers);
}

impl Card for Probe {
    type Rack = Self;
    logged!(Self);

    fn new(settings: &mut Settings<'_>, _: Sizes) -> Result<Self> {
        Self::read_keys(settings)
    }

    fn read(&mut self, _: &mut Self, inputs: &mut [u8]) -> io::Result<()> {
        let panics = self.world.lock().unwrap().failing.contains(&format!("panic {}", self.id));
        assert!(!panics, "as the test wishes");
        let world = self.call("read")?;
        inputs
            .iter_mut()
            .zip(world.inputs.get(&self.id).into_iter().flatten())
            .for_each(|(to, from)| *to = *from);
        Ok(())
    }

    fn write(&mut self, _: &mut Self, outputs: &[u8]) -> io::Result<()> {
        self.call("write")?.outputs.insert(self.id.clone(), outputs.to_vec());
        Ok(())
    }
}

/// Cards c1 and c2 on rack r1, and c3 on r2. Each has `cN.in` and `cN.out`, whose safe value is 9.
/// c1 belongs to the task `fast`, c2 to `slow`, and c3 to no task.
pub(crate) fn plant_text() -> String {
    let card = |id: &str, task: &str| {
        format!(
            "[[agent.rack.card]]\nname = '{id}'\nid = '{id}'\n{task}\nchannels = [
              {{ kind = 'ai', type = 'u8', signal = '{id}.in' }},
              {{ kind = 'io', type = 'u8', signal = '{id}.out', safe = 9 }}]\n"
        )
    };
    let rack = |id: &str| format!("[[agent.rack]]\nname = '{id}'\nid = '{id}'\n");
    let head = "format = 1
        task.fast = { sync = 'bus', watchdog = '20s', hold = '20s' }
        task.slow = { period = '7ms', watchdog = '20s' }
        [[agent]]\nname = 'bus'\nid = 'a'\ndriver = 'probe'\ncycle = '2ms'\n";
    [
        head,
        &rack("r1"),
        &card("c1", "task = 'fast'"),
        &card("c2", "task = 'slow'"),
        &rack("r2"),
        &card("c3", ""),
    ]
    .concat()
}

pub(crate) struct Rig {
    folder: TempDir,
    world: Arc<Mutex<World>>,
}

impl Rig {
    pub(crate) fn new(text: &str) -> Self {
        let rig = Self { folder: TempDir::new().unwrap(), world: WORLD.with(Arc::clone) };
        *rig.world() = World::default();
        rig.save(text);
        rig
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.folder.path().join("plant.toml")
    }

    pub(crate) fn save(&self, text: &str) {
        std::fs::write(self.path(), text).unwrap();
    }

    pub(crate) fn load(&self) -> Plant {
        Plant::load_with(self.path(), &Drivers::new().register::<Probe>("probe")).unwrap()
    }

    pub(crate) fn start(&self) -> Runtime {
        let plant = self.load().start().unwrap();
        wait_until(|| plant.report().unwrap().is_operational());
        plant
    }

    pub(crate) fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    pub(crate) fn set_input(&self, card: &str, raw: u8) {
        self.world().inputs.insert(card.to_owned(), vec![raw]);
    }

    pub(crate) fn set_failing(&self, calls: &[&str]) {
        self.world().failing = calls.iter().map(|call| call.to_string()).collect();
    }

    #[track_caller]
    pub(crate) fn await_output(&self, card: &str, raw: u8) {
        wait_until(|| self.world().outputs.get(card) == Some(&vec![raw]));
    }
}

/// The limit only ends a test that would otherwise hang.
#[track_caller]
pub(crate) fn wait_until(condition: impl FnMut() -> bool) {
    taktio_testkit::wait_until("the condition holds", condition);
}

#[track_caller]
pub(crate) fn await_input(plant: &Runtime, name: &str, value: f64, quality: Quality) {
    let reading =
        || plant.report().unwrap().signal(name).map(|signal| (signal.value, signal.quality));
    wait_until(|| reading() == Some((SignalValue::Float(value), quality)));
}

/// The messages that were logged about `source`.
pub(crate) fn messages(plant: &Runtime, source: &str) -> Vec<String> {
    plant
        .events(0)
        .unwrap()
        .into_iter()
        .filter(|event| event.source == source)
        .map(|event| event.message)
        .collect()
}

/// Has a program set `name` to `value` until the plant stops or it is replaced.
pub(crate) fn drive(
    mut task: taktio::Task,
    name: &str,
    value: u8,
) -> std::thread::JoinHandle<Result<()>> {
    let output = task.output(name).unwrap();
    std::thread::spawn(move || task.run(|scan| scan.set(output, value)))
}
