//! See `taktio_fuzz::typed_word`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::typed_word(bytes);
});
