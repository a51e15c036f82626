//! Where a plant's sockets are. Their names follow from the path of the plant file.
//!
//! The control socket is for the host's user and group. Anyone can connect to the other, and may
//! look at the plant if they pass along the plant file, opened for reading.

use crate::Error;
use nix::fcntl::{FcntlArg, Flock, FlockArg, OFlag, fcntl};
use nix::unistd::geteuid;
use std::fs::{self, DirBuilder, File, Permissions};
use std::hash::Hasher;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

const SYSTEM_FOLDER: &str = "/run/taktio";

/// The folders that may hold the socket, the best first.
fn folders() -> Vec<PathBuf> {
    if let Some(folder) = std::env::var_os("TAKTIO_RUNTIME_DIR") {
        return vec![folder.into()];
    }
    let own = std::env::var_os("XDG_RUNTIME_DIR").map(|folder| Path::new(&folder).join("taktio"));
    let temporary = std::env::temp_dir().join(format!("taktio-{}", geteuid()));
    [Some(SYSTEM_FOLDER.into()), own, Some(temporary)].into_iter().flatten().collect()
}

/// Someone else may have made a folder in a place that all can write to.
fn is_trusted(folder: &Path) -> bool {
    !folder.starts_with(std::env::temp_dir())
        || fs::symlink_metadata(folder)
            .is_ok_and(|it| it.uid() == geteuid().as_raw() || it.uid() == 0)
}

fn file_name(plant: &Path) -> String {
    let plant = plant.canonicalize().or_else(|_| std::path::absolute(plant)).unwrap_or_default();
    let mut digest = fnv::FnvHasher::default();
    digest.write(plant.as_os_str().as_bytes());
    format!("{:016x}.sock", digest.finish())
}

/// Where the host of `plant` may be listening.
pub(crate) fn candidates(plant: &Path) -> Vec<PathBuf> {
    let name = file_name(plant);
    folders()
        .into_iter()
        .filter(|folder| is_trusted(folder))
        .map(|folder| folder.join(&name))
        .collect()
}

/// The socket for looking that goes with a control socket.
pub(crate) fn for_looking(control: &Path) -> PathBuf {
    control.with_extension("look")
}

/// Whether `proof` is `plant`, and was opened for reading.
pub(super) fn proves_reading(proof: &OwnedFd, plant: &Path) -> bool {
    let flags = fcntl(proof, FcntlArg::F_GETFL).map(OFlag::from_bits_retain);
    let readable = |flags: OFlag| {
        !flags.contains(OFlag::O_PATH)
            && [OFlag::O_RDONLY, OFlag::O_RDWR].contains(&(flags & OFlag::O_ACCMODE))
    };
    let is_plant = |(proof, plant): (nix::sys::stat::FileStat, fs::Metadata)| {
        (proof.st_dev, proof.st_ino) == (plant.dev(), plant.ino())
    };
    flags.is_ok_and(readable)
        && nix::sys::stat::fstat(proof).ok().zip(fs::metadata(plant).ok()).is_some_and(is_plant)
}

pub(super) enum BindError {
    /// The plant has a host.
    Taken(Error),
    Failed(Error),
}

/// The bound sockets. Their files are removed on drop.
pub(super) struct Listener {
    pub(super) control: UnixListener,
    pub(super) looking: UnixListener,
    path: PathBuf,
    /// Tells a live host from the socket that a dead one left.
    _lock: Flock<File>,
}

impl Listener {
    pub(super) fn bind(plant: &Path) -> Result<Self, BindError> {
        let mut failure = io::Error::from(io::ErrorKind::PermissionDenied);
        for folder in folders() {
            let made = DirBuilder::new().recursive(true).mode(0o755).create(&folder);
            if !is_trusted(&folder) {
                continue;
            }
            match made.and_then(|()| Self::bind_at(folder.join(file_name(plant)))) {
                Ok(listener) => return Ok(listener),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    let help = "stop that host first, or attach to it with `Runtime::attach`";
                    let error = Error::new("this plant is already running").with_help(help);
                    return Err(BindError::Taken(error.in_file(plant)));
                }
                Err(error) => failure = error,
            }
        }
        let message =
            format!("no control socket ({failure}); set TAKTIO_RUNTIME_DIR to a writable folder");
        Err(BindError::Failed(Error::new(message)))
    }

    fn bind_at(path: PathBuf) -> io::Result<Self> {
        let lock_path = path.with_extension("lock");
        let lock = loop {
            let mut options = File::options();
            std::os::unix::fs::OpenOptionsExt::mode(options.create(true).append(true), 0o660);
            let lock = Flock::lock(options.open(&lock_path)?, FlockArg::LockExclusiveNonblock);
            let lock = lock.map_err(|(_, errno)| errno)?;
            // A host that was ending may have removed the file that we locked.
            if lock.metadata()?.nlink() > 0 {
                break lock;
            }
        };
        let looking = bind_with_mode(&for_looking(&path), 0o666)?;
        Ok(Self { control: bind_with_mode(&path, 0o660)?, looking, path, _lock: lock })
    }
}

/// Nobody can connect before the permissions are set, whatever the umask is.
fn bind_with_mode(path: &Path, mode: u32) -> io::Result<UnixListener> {
    let staged = path.with_extension("new");
    let _ = fs::remove_dir_all(&staged);
    DirBuilder::new().mode(0o700).create(&staged)?;
    let bound = UnixListener::bind(staged.join("s")).and_then(|socket| {
        fs::set_permissions(staged.join("s"), Permissions::from_mode(mode))?;
        fs::rename(staged.join("s"), path).map(|()| socket)
    });
    fs::remove_dir_all(&staged)?;
    bound
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = fs::remove_file(for_looking(&self.path));
        let _ = fs::remove_file(self.path.with_extension("lock"));
    }
}
