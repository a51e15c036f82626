//! See `taktio_fuzz::jitter_json`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::jitter_json(bytes);
});
