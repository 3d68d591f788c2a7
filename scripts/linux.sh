#!/bin/sh
# Usage: linux.sh FOLDER
# Unpacks Debian's kernel as FOLDER/vmlinuz, for an emulator to boot.
set -eu
folder=$1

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
