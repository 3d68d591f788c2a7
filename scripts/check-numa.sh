#!/bin/sh
# Usage: check-numa.sh FOLDER
# Makes sure of what the guests need, with their kernel in FOLDER.
set -eu

missing=
command -v qemu-system-x86_64 >/dev/null || missing="qemu-system-x86"
for tool in busybox:busybox-static cpio:cpio gcc:gcc numactl:numactl python3:python3; do
    command -v "${tool%:*}" >/dev/null || missing="$missing ${tool#*:}"
done
# LLVM's OpenMP runtime places threads as we do from version 19 on.
[ -e /usr/lib/llvm-19/lib/libomp.so.5 ] || missing="$missing libomp5-19"
# shellcheck disable=SC2086
if [ -n "$missing" ] && ! sh "$(dirname "$0")/apt.sh" $missing; then
    echo "The guests need these Debian packages: $missing" >&2
    exit 1
fi
sh "$(dirname "$0")/linux.sh" "$1"
