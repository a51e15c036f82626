//! See `taktio_fuzz::proview`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::proview(bytes);
});
