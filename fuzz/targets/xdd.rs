//! See `taktio_fuzz::xdd`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::xdd(bytes);
});
