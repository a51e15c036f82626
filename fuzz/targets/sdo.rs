//! See `taktio_fuzz::sdo`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::sdo(bytes);
});
