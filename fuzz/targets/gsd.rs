//! See `taktio_fuzz::gsd`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::gsd(bytes);
});
