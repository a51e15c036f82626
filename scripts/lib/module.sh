# shellcheck shell=bash
# Builds the module in the Debian root.
# shellcheck disable=SC2154  # work and kernel_release come from the caller and sysroot.sh

# Leaves $work/module/taktio.ko. Clippy compiles it, and any warning is an error.
build_module() {
    mkdir -p "$work/module"
    say "building the module for $kernel_release"
    in_sysroot make -s -C /kernel/build M=/src MO=/work/module KERNELRELEASE="$kernel_release" \
        CLIPPY=1 KRUSTFLAGS=-Dwarnings KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES= modules
}
