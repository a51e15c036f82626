//! See `taktio_fuzz::plant`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::plant(bytes);
});
