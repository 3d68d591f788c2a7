#!/bin/sh
# Installs the committed sources in each supported way, with and without hwloc, and runs the suite
# from an empty folder. Then runs the archive of `make dist` on emulated older CPUs.
set -eu
project=$PWD
target=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="$target/install"

install_and_run() {
    echo "== cargo install $*"
    cargo install --quiet --force --root "$scratch" "$@"
    cd "$(mktemp -d -p "$scratch")"
    "$scratch/bin/manycore" bench --repeats 1 --warmup 0 --threads max >/dev/null 2>log || { cat log; exit 1; }
    test -s results/*/report.html
    cd "$project"
}

cargo package --quiet --workspace --no-verify
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xzf "$crate" -C "$scratch"
done
affinity=$(echo "$scratch"/manycore-affinity-*)
for features in '' --no-default-features; do
    install_and_run $features --locked --git "file://$project" manycore
    install_and_run $features --path "$scratch"/manycore-[0-9]* \
        --config "patch.crates-io.manycore-affinity.path='$affinity'"
done

[ "$(uname -m)" = x86_64 ] || exit 0
command -v qemu-x86_64 >/dev/null || sh scripts/apt.sh qemu-user
mkdir "$scratch/dist"
tar -xzf "$target"/dist/manycore-*.tar.gz -C "$scratch/dist" --strip-components 1
for pair in Haswell:avx2 Nehalem:scalar; do
    for command in 'strassen --size 150 --levels 2' 'jacobi --size 150' 'barnes-hut --size 2000' \
        'moldyn --size 200 --steps 1' 'sph --size 200' 'scatter --size 200' 'layout --size 50 --steps 5' \
        'vortex --size 500 --steps 1' 'airfoil --size 200 --iterations 2' 'fifer --size 200'; do
        echo "== ${pair%:*}: $command"
        qemu-x86_64 -cpu "${pair%:*}" "$scratch/dist/bin/manycore" $command --variant all --repeats 1 --json \
            >"$scratch/records" 2>"$scratch/log" || { cat "$scratch/log"; exit 1; }
        grep -q "\"isa\":\"${pair#*:}\"" "$scratch/records"
    done
done
echo "Every way of installing works."
