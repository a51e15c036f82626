//! See `taktio_fuzz::profibus_telegram`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::profibus_telegram(bytes);
});
