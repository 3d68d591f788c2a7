#!/bin/sh
# Runs the library's tests on an emulated 64-bit Arm CPU. Needs that target's standard library:
# rustup target add aarch64-unknown-linux-gnu
set -eu
{ command -v aarch64-linux-gnu-gcc && command -v qemu-aarch64; } >/dev/null ||
    sh scripts/apt.sh gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu"
# The test left out starts its own binary again, which would bypass the emulator.
"${CARGO:-cargo}" test --locked --no-default-features --target aarch64-unknown-linux-gnu --lib -- \
    --skip starts_240_threads_under_a_4_gb_cap
