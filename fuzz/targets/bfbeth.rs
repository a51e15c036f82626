//! See `taktio_fuzz::bfbeth`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::bfbeth(bytes);
});
