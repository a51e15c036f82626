# shellcheck shell=bash
# Builds the module in the Debian root.
# shellcheck disable=SC2154  # the paths come from common.sh and sysroot.sh

# Sets work to this checkout's folder in the cache, and leaves module/taktio.ko there. Guests that
# run at the same time each need a guest_name.
# Clippy compiles the module, and any warning is an error.
build_module() {
    local lock tree=(-C /kernel/build)
    need_sysroot
    if [[ $kernel == debug ]]; then
        need_debug_kernel
        tree=(-C /kernel/debug/build LLVM=1)
    fi
    work=$cache/vm-$(echo "$checkout" | sha256sum | cut -c1-8)-${guest_name:-$kernel}
    mkdir -p "$work/module"
    # Held until the script ends, since a guest uses the folder too.
    exec {lock}>"$work/lock"
    flock "$lock"
    say "building the module for $kernel_release"
    in_sysroot make -s "${tree[@]}" M=/src MO=/work/module KERNELRELEASE="$kernel_release" \
        CLIPPY=1 KRUSTFLAGS=-Dwarnings KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES= modules
}
