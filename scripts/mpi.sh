#!/bin/sh
# Makes sure that there is an MPI library and its launcher, and libclang to read its headers.
# A runtime package may bring mpicc without the headers.
has_mpi() { echo '#include <mpi.h>' | "${MPICC:-mpicc}" -E -x c - && command -v mpirun; } >/dev/null 2>&1
has_clang() { [ -n "${LIBCLANG_PATH:-}" ] || PATH=$PATH:/sbin ldconfig -p 2>/dev/null | grep -q 'libclang[-.][0-9s]'; }

missing=
has_mpi || missing="libopenmpi-dev openmpi-bin"
has_clang || missing="$missing libclang-dev"
# shellcheck disable=SC2086
[ -z "$missing" ] || sh "$(dirname "$0")/apt.sh" $missing && exit
echo "The mpi feature needs MPI and libclang. Load their modules, or install: $missing" >&2
# The build may still find a libclang that the loader does not list.
has_mpi
