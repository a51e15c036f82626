//! See `taktio_fuzz::xap`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::xap(bytes);
});
