# SPDX-License-Identifier: MIT OR Apache-2.0

obj-m := taktio.o
taktio-y := kmod/taktio_main.o kmod/sys/shim.o
