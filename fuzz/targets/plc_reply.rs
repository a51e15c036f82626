//! See `taktio_fuzz::plc_reply`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    taktio_fuzz::plc_reply(bytes);
});
