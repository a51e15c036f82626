use api::{Error, Result};
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static LAST: RefCell<CString> = RefCell::default();
}

/// Runs the body of an exported function. No error and no panic gets past it.
pub(crate) fn guarded<T>(body: impl FnOnce() -> Result<T>) -> Option<T> {
    let result = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        Err(panic.downcast().map_or_else(|_| Error::new("taktio has panicked"), |error| *error))
    });
    result
        .map_err(|error| {
            LAST.set(CString::new(error.to_string().replace('\0', " ")).unwrap_or_default())
        })
        .ok()
}

/// The same, for a function that returns 0 or -1.
pub(crate) fn status(body: impl FnOnce() -> Result<()>) -> i32 {
    guarded(body).map_or(-1, |()| 0)
}

pub(crate) fn release<T>(object: T) {
    let _ = catch_unwind(AssertUnwindSafe(|| drop(object)));
}

pub(crate) fn present<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(|| {
        Error::new("an argument is NULL").with_help("check the result of the call that made it")
    })
}

/// `pointer` must be null, or a string that lasts for `'a`.
pub(crate) unsafe fn string<'a>(pointer: *const c_char) -> Result<&'a CStr> {
    // SAFETY: By this function's contract.
    present((!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }))
}

/// Why the calling thread's last call failed, and what to do about it. The text is valid until
/// its next call fails.
#[unsafe(no_mangle)]
pub extern "C" fn taktio_last_error() -> *const c_char {
    LAST.with_borrow(|text| text.as_ptr())
}
