//! Names the shared library's ABI.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libtaktio.so.0");
    println!("cargo::rerun-if-changed=build.rs");
}
