//! See `taktio_fuzz::rtp`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::rtp(bytes);
});
