// SPDX-License-Identifier: MIT OR Apache-2.0

//! `/dev/taktio`: what an open file may do.

use crate::{
    abi::{self, Attach, Ioctl, Record, Region, Signal, Start, Wait},
    engine::{Engine, Host},
    qbus::BridgeConfig,
    qbus_device, registry,
    sys::{self, Share, SharedMemory},
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{
    fs::{File, LocalFile, file::flags},
    miscdevice::{MiscDevice, MiscDeviceRegistration},
    mm::virt::VmaNew,
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex, SetOnce},
    uaccess::UserSlice,
};

/// What an open file is to an engine.
enum Role {
    Host(Arc<Engine>),
    Task(Arc<Engine>, usize),
    /// Anyone can be one, so it holds on to nothing but the status.
    Observer {
        status: Arc<SharedMemory>,
        _share: Share,
    },
}

/// An open file. It takes one role, for good.
#[pin_data]
pub(crate) struct Client {
    role: SetOnce<Role>,
    waiters: AtomicUsize,
    /// Held while the file is being bound.
    #[pin]
    binding_lock: Mutex<()>,
}

impl Client {
    fn role(&self) -> Result<&Role> {
        self.role.as_ref().ok_or(ENOTCONN)
    }

    fn bind(&self, find: impl FnOnce() -> Result<Role>) -> Result {
        let _guard = self.binding_lock.lock();
        if self.role.as_ref().is_some() {
            return Err(EISCONN);
        }
        self.role.populate(find()?);
        Ok(())
    }

    fn start(&self, file: &File, start: Start) -> Result<isize> {
        require_writable(file)?;
        let len = start.config_len as usize;
        if len > abi::MAX_CONFIG {
            return Err(E2BIG);
        }
        let mut outcome = abi::STARTED;
        self.bind(|| {
            let (mut config, share) = (KVVec::new(), Share::take(len)?);
            UserSlice::new(UserPtr::from_addr(start.config.try_into()?), len)
                .read_all(&mut config, GFP_KERNEL_ACCOUNT)?;
            let engine;
            (engine, outcome) = registry::start((config, share), Host::of(file))?;
            Ok(Role::Host(engine))
        })?;
        Ok(outcome as isize)
    }

    fn attach(&self, file: &File, attach: Attach) -> Result {
        self.bind(|| {
            if attach.host == abi::OBSERVE {
                let engine = registry::on_interface(&attach.interface)?;
                let status = engine.region(Region::Status).ok_or(ENODEV)?.clone();
                return Ok(Role::Observer { _share: Share::observe(&status)?, status });
            }
            require_writable(file)?;
            let host = LocalFile::fget(attach.host as u32)?;
            let engine = registry::hosted_by(Host::of(&host))?;
            let task = attach.task as usize;
            engine.region(Region::Task(task)).ok_or(EINVAL)?;
            Ok(Role::Task(engine, task))
        })
    }

    fn stop(&self) -> Result {
        let Role::Host(engine) = self.role()? else { return Err(EPERM) };
        engine.stop();
        Ok(())
    }

    fn wait(&self, wait: Wait) -> Result {
        // Each waiter costs the engine's thread time, and observers must not.
        let (Role::Host(engine) | Role::Task(engine, _)) = self.role()? else { return Err(EPERM) };
        let signal = Signal::from_code(wait.signal).ok_or(EINVAL)?;
        let enter = |waiters| (waiters < abi::MAX_WAITERS).then_some(waiters + 1);
        self.waiters.fetch_update(Relaxed, Relaxed, enter).map_err(|_| EBUSY)?;
        let outcome = engine.wait(signal, wait.target, wait.timeout_ns);
        self.waiters.fetch_sub(1, Relaxed);
        outcome
    }
}

#[vtable]
impl MiscDevice for Client {
    type Ptr = Pin<KBox<Self>>;

    fn open(_file: &File, _device: &MiscDeviceRegistration<Self>) -> Result<Self::Ptr> {
        let client = pin_init!(Self {
            role: SetOnce::new(),
            waiters: AtomicUsize::new(0),
            binding_lock <- new_mutex!(()),
        });
        KBox::pin_init(client, GFP_KERNEL_ACCOUNT)
    }

    fn release(client: Self::Ptr, _file: &File) {
        if let Ok(Role::Host(engine)) = client.role() {
            engine.abandon();
            registry::reap();
        }
    }

    fn ioctl(client: Pin<&Self>, file: &File, request: u32, argument: usize) -> Result<isize> {
        match Ioctl::from_code(request).ok_or(ENOTTY)? {
            Ioctl::Start => return client.start(file, read_record(argument)?),
            Ioctl::Stop => client.stop()?,
            Ioctl::Attach => client.attach(file, read_record(argument)?)?,
            Ioctl::Wait => client.wait(read_record(argument)?)?,
            Ioctl::ServeQbus => serve_qbus(file, read_record(argument)?)?,
            Ioctl::Version => return Ok(abi::ABI_VERSION as isize),
        }
        Ok(0)
    }

    fn mmap(client: Pin<&Self>, _file: &File, vma: &VmaNew) -> Result {
        let region = Region::from_number(sys::page_offset(vma));
        let memory = match (client.role()?, region) {
            (Role::Observer { status, .. }, Region::Status) => Some(status),
            (Role::Host(engine), _) | (Role::Task(engine, _), Region::Status) => {
                engine.region(region)
            }
            (Role::Task(engine, own), Region::Task(task)) if task == *own => engine.region(region),
            _ => return Err(EACCES),
        };
        if region == Region::Status {
            vma.try_clear_maywrite()?;
        }
        // A forked child must not keep a dead host's file open.
        vma.set_dontcopy();
        memory.ok_or(EINVAL)?.map(vma)
    }
}

fn serve_qbus(file: &File, bridge: BridgeConfig) -> Result {
    require_writable(file)?;
    if sys::may_do_raw_io() { qbus_device::serve(bridge) } else { Err(EPERM) }
}

fn require_writable(file: &File) -> Result {
    match file.flags() & flags::O_ACCMODE {
        flags::O_RDWR => Ok(()),
        _ => Err(EBADF),
    }
}

fn read_record<R: Record>(address: usize) -> Result<R> {
    let address = UserPtr::from_addr(address);
    let size = UserSlice::new(address, size_of::<u32>()).reader().read::<u32>()? as usize;
    let mut buffer = [0; abi::MAX_ARGUMENT];
    let bytes = buffer.get_mut(..size).ok_or(E2BIG)?;
    UserSlice::new(address, size).reader().read_slice(bytes)?;
    R::decode(&mut &*bytes).ok_or(if size > R::SIZE { E2BIG } else { EINVAL })
}
