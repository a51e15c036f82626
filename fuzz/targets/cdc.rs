//! See `taktio_fuzz::cdc`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::cdc(bytes);
});
