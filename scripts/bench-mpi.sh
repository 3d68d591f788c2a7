#!/bin/sh
# Usage: bench-mpi.sh MANYCORE [OPTION...]
# Strong and weak scaling over RANKS, of THREADS threads each, under MPIRUN, and one report.
# shellcheck disable=SC2086
set -eu
manycore=$1
shift

threads=${THREADS:-1}
if [ -z "${RANKS:-}" ]; then
    most=$(($(env -u OMP_NUM_THREADS nproc) / threads))
    # Published speed-ups are for four ranks.
    RANKS="1 2 4"
    ranks=8
    while [ $ranks -le $most ]; do
        RANKS="$RANKS $ranks"
        ranks=$((2 * ranks))
    done
fi
if [ -z "${MPIRUN:-}" ]; then
    MPIRUN=mpirun
    # This machine only, with the binding left to manycore.
    if mpirun --version 2>&1 | grep -q 'Open MPI'; then
        MPIRUN="mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1"
        MPIRUN="$MPIRUN --mca btl self,vader --mca oob_tcp_if_include lo"
    fi
fi

folder=${OUTPUT:-results/$(date +%Y-%m-%d-%H%M%S)-mpi}
status=0
launches=
for ranks in $(echo "$RANKS" | tr , ' '); do
    # The first size of each stays, and the second gives every rank the same work.
    dense=$(awk "BEGIN { printf \"%d\", 2880 * sqrt($ranks) }")
    for study in \
        "barnes-hut barnes-hut --steps 2 --size 500k,$((50 * ranks))k" \
        "jacobi-dense jacobi --variant relaxed,sync --iterations 20 --size 7680,$dense" \
        "jacobi-sparse jacobi --variant relaxed,sync --iterations 20 --input poisson3d --size 5M,$((500 * ranks))k" \
        "scatter scatter --size 2M,$((200 * ranks))k" \
        "vortex vortex --model tangle --steps 1 --size 256k,$((25 * ranks))k" \
        "airfoil airfoil --iterations 10 --size 590k,$((50 * ranks))k"; do
        launch=$folder/${study%% *}-$ranks
        $MPIRUN -n "$ranks" "$manycore" ${study#* } --threads "$threads" --output "$launch" --resume "$@" || status=$?
        # A failed check, or an error, goes on to the report. A signal does not.
        [ $status -le 3 ] || exit $status
        [ ! -s "$launch/results.jsonl" ] || launches="$launches ${launch##*/}"
    done
done

[ -n "$launches" ] || exit $status
(
    cd "$folder"
    set -- $launches
    cp "$1/machine.json" .
    for launch; do cat "$launch/results.jsonl"; done >results.jsonl
)
"$manycore" report "$folder"
exit $status
