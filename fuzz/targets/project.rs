//! See `taktio_fuzz::project`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::project(bytes);
});
