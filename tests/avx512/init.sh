#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. Each case checks its own result. They are small and few, because the
# emulator is some hundred times slower than a real core.
/bin/busybox --install -s /bin
export PATH=/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
exec >/dev/ttyS1 2>&1
stty 115200 <&1

verdict="Every case passed."
check() {
    if manycore "$@" --isa avx512 --repeats 1 --warmup 0 --json >records 2>log; then
        echo "$(wc -l <records) ok: $*"
    else
        verdict="Some cases failed."
        echo "FAILED: $*"
        cat log
    fi
}

# Rows of many lengths. In the later ones, neighbours' columns lie too far apart for short indices.
uneven_matrix() {
    awk 'BEGIN {
        for (row = 0; row < 600; row++) {
            first = row > 300 && row % 2 ? 69000 : 601
            count = row % 50 ? 1 + row % 9 : 70
            for (entry = 1; entry <= count; entry++)
                lines[++entries] = (row + 1) " " (first + (row * 419 + entry * 229) % 500) " " (-entry / 5000)
        }
        print "%%MatrixMarket matrix coordinate real general"
        print 70001, 70001, 70001 + entries
        for (entry = 1; entry <= entries; entry++) print lines[entry]
    }'
    seq 70001 | sed 's/.*/& & 1/'
}

for precision in f64 f32; do
    # Every width and height of a tile at the edge, and then several panels deep.
    check strassen --variant gemm --precision $precision \
        --shape 1x1x1,7x5x9,14x13x17,21x8x25,28x31x33,35x9x49,36x16x64,101x1100x203
    check strassen --variant all --precision $precision --shape 131x197x157 --levels 1,3 --threads 1,3
    check strassen --precision $precision --shape 99x2300x270 --levels 2 --fused-levels 1,2
    check strassen --precision $precision --inner-product winograd --levels 0 \
        --shape 7x17x9,14x33x17,21x48x25,35x70x49
    check strassen --precision $precision --inner-product winograd --shape 99x2300x270 --levels 1,3 --threads 1,3
done
# The least size at which both inner products are timed.
check strassen --precision f32 --size 768
check jacobi --variant all --size 203 --iterations 5 --threads 1,3
sparse="--variant sync,relaxed,async,wavefront --iterations 6 --threads 1,3"
uneven_matrix >uneven.mtx
# shellcheck disable=SC2086
for system in '--input poisson2d,poisson3d --size 5000' '--size 203 --storage sparse' '--matrix uneven.mtx'; do
    check jacobi $system $sparse
done
check barnes-hut --size 2000 --steps 1 --precision mixed,f64
check barnes-hut --size 3000 --steps 0 --accuracy 1e-3,1e-5,1e-7
check vortex --size 500 --steps 1
check moldyn --size 500 --steps 1
check sph --size 500 --steps 1
check airfoil --size 200 --iterations 2

echo "$verdict"
# Lets the serial port drain.
sleep 1
poweroff -f
