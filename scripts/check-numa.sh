#!/bin/sh
# Usage: check-numa.sh FOLDER
# Makes sure of what the guests need, and unpacks Debian's kernel as FOLDER/vmlinuz.
set -eu
folder=$1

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

[ ! -s "$folder/vmlinuz" ] || exit 0
if ! command -v apt-get >/dev/null; then
    echo "Put a Linux kernel for x86-64, with NUMA and cgroups built in, at $folder/vmlinuz." >&2
    exit 1
fi
mkdir -p "$folder"
cd "$folder"
[ "$(id -u)" != 0 ] || apt-get update -qq
package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
echo "Downloading $package, which is unpacked here and not installed." >&2
apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package"
dpkg-deb --fsys-tarfile "$package"_*.deb | tar -xO --wildcards './boot/vmlinuz-*' >vmlinuz.part
rm "$package"_*.deb
mv vmlinuz.part vmlinuz
