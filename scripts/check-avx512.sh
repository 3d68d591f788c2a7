#!/bin/sh
# Usage: check-avx512.sh MANYCORE FOLDER
# Runs tests/avx512/init.sh on a Skylake-X in Bochs, since QEMU does not emulate AVX-512.
set -eu
manycore=$1 folder=$2
root=$folder/root disc=$folder/disc

packages="bochs bochs-term bochsbios vgabios isolinux syslinux-common xorriso busybox-static cpio"
# shellcheck disable=SC2086
if ! dpkg -s $packages >/dev/null 2>&1 && ! sh scripts/apt.sh $packages; then
    echo "The guest needs these Debian packages: $packages" >&2
    exit 1
fi
sh scripts/linux.sh "$disc"

rm -rf "$root" "$folder/console" "$folder/output"
mkdir -p "$root/bin" "$root/dev" "$root/proc" "$root/sys"
install tests/avx512/init.sh "$root/init"
cp "$manycore" "$root/bin/manycore"
cp /bin/busybox "$root/bin"
ldd "$manycore" | grep -o '/[^ ]*' | xargs cp --dereference --parents -t "$root"
(cd "$root" && find . | cpio --quiet --create --format=newc) >"$disc/initrd"

cp /usr/lib/ISOLINUX/isolinux.bin /usr/lib/syslinux/modules/bios/ldlinux.c32 "$disc"
# Bochs misreports the size of compacted registers, whereupon Linux would turn AVX off.
echo 'default /vmlinuz initrd=/initrd console=ttyS0,115200 mitigations=off nosoftlockup' \
    'cryptomgr.notests clearcpuid=xsaves,xsavec' >"$disc/isolinux.cfg"
cd "$folder"
xorriso -as mkisofs -quiet -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table -o disc.iso disc
echo "The guest takes about six minutes." >&2

cat >bochsrc <<END
cpu: model=corei7_skylake_x, ips=200000000
memory: guest=1024, host=1024
ata0-master: type=cdrom, path=disc.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=file, dev=console
com2: enabled=1, mode=file, dev=output
display_library: term
sound: driver=dummy
END
# Debian's build starts in its debugger, and every shutdown ends it with an error.
echo continue | TERM=vt100 timeout --signal=KILL 1800 bochs -q -f bochsrc >bochs.log 2>&1 || true
cat output || true
grep -q '^Every case passed' output || { echo "See console and bochs.log in $folder." >&2; exit 1; }
