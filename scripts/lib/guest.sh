# shellcheck shell=bash
# Packs an initramfs and boots the PREEMPT_RT guest from it.
# shellcheck disable=SC2154  # the paths come from common.sh, sysroot.sh and module.sh

guest_modules=(veth tun bridge e1000 virtio_net 9p 9pnet_virtio comedi_test)
# More options for QEMU.
guest_options=()
# An HPET goes on ticking unused, which makes idle time slow to skip.
virtual_time=(-icount "shift=0,sleep=off" -machine hpet=off)
# The debug kernel's checks alone would outlast a 1 ms cycle. So it is told that QEMU's 1 GHz clocks
# run at 24 GHz, which gives it 24 instructions in a nanosecond. Its tick is at 250 Hz. Busy waits
# for devices are slow to emulate and not needed, so they are cut short.
slow_clock="tsc_early_khz=24000000 lapic_timer_period=$((24000000000 / 250)) lpj=40000"

# Copies a program of the host into the guest, with the libraries that it needs.
add_program() {
    local library
    install -D "$1" "$work/root/usr/local/bin/${2:-${1##*/}}"
    for library in $(ldd "$1" 2>/dev/null | grep -o '/[^ ]*' || true); do
        install -D "$library" "$work/root$library"
    done
}

# Lays out $work/root with a shell, the kernel's modules, ours, and the examples.
new_guest() {
    local module number=100
    rm -rf "$work/root" "$work/out"
    mkdir -p "$work/out" "$work/root"/{bin,dev,modules,out,proc,run,sys,tmp}
    install "$sysroot/usr/bin/busybox" "$work/root/bin/"
    ln -s busybox "$work/root/bin/sh"
    install "$checkout/scripts/lib/guest-init" "$work/root/init"
    cp "$work/module/taktio.ko" "$work/root/"
    cp -r "$checkout/examples" "$work/root/"
    cp "$checkout/examples/pss9000.toml" "$work/racks.toml"
    while read -r module; do
        number=$((number + 1))
        xz -dc "$sysroot$module" >"$work/root/modules/$number.ko"
    done < <(in_sysroot modprobe -d "/kernel/$kernel/usr" -S "$kernel_release" -a --show-depends \
        "${guest_modules[@]}" | awk '$1 == "insmod" && !seen[$2]++ { print $2 }')
    # BusyBox's shell prefers its own commands to those on PATH, and its ip knows no veth.
    add_program "$(PATH=$PATH:/usr/sbin:/sbin command -v ip)"
    add_program "$(command -v dash)" sh
}

# Builds with Cargo, and prints the paths of the programs that it made.
cargo_programs() {
    cargo build --locked --release --manifest-path "$checkout/Cargo.toml" \
        --message-format=json-render-diagnostics "$@" | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p'
}

# Lays out a guest with the module, and with the programs that these options of Cargo's select.
prepare_guest() {
    local program programs
    need_packages cpio iproute2 xz-utils
    build_module
    new_guest
    programs=$(cargo_programs "$@")
    while read -r program; do
        case ${program##*/} in
        guest-*) add_program "$program" guest-tests ;;
        *) add_program "$program" ;;
        esac
    done <<<"$programs"
}

# Plays the local racks of $work/racks.toml behind a PCI bridge, until the guest or this script ends.
play_bridge() {
    local board=$1 socket=$work/$1.socket
    rm -f "$socket"
    (cd "$work" && exec setpriv --pdeathsig TERM root/usr/local/bin/taktio sim racks.toml --agent qbus \
        --bridge "$board" --vfio-user "$board.socket" &>"$board.log" </dev/null) &
    until [[ -S $socket ]]; do
        kill -0 $! 2>/dev/null || die "cannot play a bridge: $(<"$work/$board.log")"
        sleep 0.05
    done
}

# Boots the guest and runs a shell command in it. Fails if that does, or the kernel warns.
#
# CLOCK is "virtual" (an instruction is a nanosecond) or "wall" (two CPUs).
boot() {
    local clock=$1 job=$2 seconds=${3:-0} card hub=0 slot=10 options=() parameters=
    printf '#!/usr/local/bin/sh\n%s\n' "$job" >"$work/root/usr/local/bin/job"
    chmod -R a+rX "$work/root"
    chmod +x "$work/root/usr/local/bin/job"
    (cd "$work/root" && find . | cpio --quiet -o -H newc -R 0:0) >"$work/initramfs"
    rm -f "$work"/out/{status,warnings.log}

    case $clock:$kernel in
    virtual:stock) options=(-smp 1 "${virtual_time[@]}") ;;
    virtual:debug) options=(-smp 2 "${virtual_time[@]}") parameters=$slow_clock ;;
    wall:*) options=(-smp 2) ;;
    esac
    [[ $kernel == stock ]] || options+=(-m 3072)
    # Two cards of each kind, joined by a hub and connected to nothing else.
    for card in e1000 virtio-net-pci; do
        options+=(-netdev "hubport,id=a$hub,hubid=$hub" -device "$card,netdev=a$hub,romfile=")
        options+=(-netdev "hubport,id=b$hub,hubid=$hub" -device "$card,netdev=b$hub,romfile=")
        hub=$((hub + 1))
    done
    for card in ihep made-up; do
        play_bridge "$card"
        options+=(-device '{"driver": "vfio-user-pci", "addr": "'"$slot"'.0", "socket": {"type": "unix", "path": "/work/'"$card"'.socket"}}')
        slot=$((slot + 1))
    done
    in_sysroot timeout --foreground "$seconds" qemu-system-x86_64 \
        -accel tcg -m 1024 -nodefaults -display none -no-reboot -serial stdio "${options[@]}" "${guest_options[@]}" \
        -virtfs local,path=/work/out,mount_tag=out,security_model=none \
        -kernel "/kernel/$kernel/usr/lib/modules/$kernel_release/vmlinuz" -initrd /work/initramfs \
        -append "console=ttyS0 quiet panic=-1 panic_on_warn=1 oops=panic mitigations=off tsc=reliable taktio_clock=$clock $parameters" \
        2> >(grep -v -e 'is not connected to host network' -e 'Could not enable error recovery' >&2) || die "QEMU failed or timed out"
    # They remove their sockets when they end, which must be before the next boot makes new ones.
    while [[ -S $work/ihep.socket || -S $work/made-up.socket ]] && [[ $(jobs -r) ]]; do sleep 0.05; done
    [[ -s $work/out/status ]] || die "the guest did not start, or its kernel stopped"
    if [[ -s $work/out/warnings.log ]]; then
        head -n 60 "$work/out/warnings.log" >&2
        die "the guest's kernel has warned; see $work/out/warnings.log"
    fi
    return "$(<"$work/out/status")"
}
