# shellcheck shell=bash
# A Debian 13 root that holds the stock PREEMPT_RT kernel, the compiler that built it, and QEMU.
# shellcheck disable=SC2154  # cache and checkout come from common.sh

suite=trixie
kernel_series=7.3
# The kernel that guests boot: stock or debug.
# shellcheck disable=SC2034  # module.sh and guest.sh read it
kernel=stock
# rustc must be the suite's own, not the backported one: the kernel's crates were built with it.
sysroot_packages=(
    make gcc libc6-dev rustc rust-src rust-clippy rustfmt bindgen flex bison bc libelf-dev
    libdw-dev libssl-dev pahole kmod xz-utils python3 perl busybox-static
)
sysroot_id=$(echo "$suite $kernel_series ${sysroot_packages[*]}" | sha256sum | cut -c1-8)
sysroot=$cache/sysroot-$sysroot_id

debian_mirror() {
    local mirror=${TAKTIO_DEBIAN_MIRROR:-}
    if [[ -z $mirror ]]; then
        as_root apt-get update -qq >&2 || true
        # shellcheck disable=SC2016  # apt expands this field
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
    fi
    [[ $mirror ]] || die "apt knows no Debian mirror: set TAKTIO_DEBIAN_MIRROR"
    echo "$mirror"
}

# Runs a command in the root as the calling user, with the checkout at /src and $work at /work.
in_sysroot() {
    # shellcheck disable=SC2016  # the inner shell expands its own arguments
    as_root unshare --mount sh -ec '
        root=$1 checkout=$2 work=$3 user=$4
        shift 4
        mount --rbind /dev "$root/dev"
        mount -t proc proc "$root/proc"
        mount --bind -o ro "$checkout" "$root/src"
        mount --bind "$work" "$root/work"
        exec chroot --userspec="$user" "$root" env -i PATH=/usr/bin:/usr/sbin LANG=C.UTF-8 "$@"
    ' sh "$sysroot" "$checkout" "${work:-$cache}" "${sysroot_user:-$(id -u):$(id -g)}" "$@"
}

bootstrap_sysroot() {
    local mirror=$1 option options=()
    while read -r option; do
        options+=("--aptopt=$option")
    done < <(apt-config dump | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
    as_root rm -rf --one-file-system "$sysroot"
    as_root mmdebstrap --variant=apt "${options[@]}" --skip=cleanup/apt/lists \
        --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
        --include="$(IFS=,; echo "${sysroot_packages[*]}")" \
        "$suite" "$sysroot" "deb $mirror $suite main" "deb $mirror $suite-backports main" &&
        as_root mkdir "$sysroot/src" "$sysroot/work" &&
        as_root cp -L /etc/resolv.conf /etc/hosts "$sysroot/etc/"
}

# Builds the root unless a finished one is cached. Sets kernel_release.
need_sysroot() {
    local mirror
    if [[ ! -e $sysroot/kernel/release ]]; then
        need_packages mmdebstrap debian-archive-keyring
        mkdir -p "$cache"
        if [[ ! -d $sysroot/work ]]; then
            say "bootstrapping Debian $suite in $sysroot (once, about 2 minutes)"
            mirror=$(debian_mirror)
            logged "$cache/bootstrap.log" bootstrap_sysroot "$mirror"
        fi
        say "preparing Debian's $kernel_series PREEMPT_RT kernel for Rust modules (once, about 5 minutes)"
        sysroot_user=0:0 logged "$cache/kernel.log" \
            in_sysroot /src/scripts/lib/prepare-kernel "$suite-backports" "$kernel_series"
    fi
    kernel_release=$(<"$sysroot/kernel/release")
    export kernel_release
}

# Builds the debug kernel unless one by the present recipe is cached. Sets kernel_release.
need_debug_kernel() {
    kernel_release=$kernel_series.0-debug
    if ! cat "$checkout"/scripts/lib/{build-debug-kernel,debug-kernel.config} | cmp -s - "$sysroot/kernel/debug/recipe"; then
        say "building the debug kernel (once, about 15 minutes)"
        sysroot_user=0:0 logged "$cache/debug-kernel.log" in_sysroot /src/scripts/lib/build-debug-kernel "$kernel_release"
    fi
}
