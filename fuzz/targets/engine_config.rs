//! See `taktio_fuzz::engine_config`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::engine_config(bytes);
});
