//! See `taktio_fuzz::powerlink_frame`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::powerlink_frame(bytes);
});
