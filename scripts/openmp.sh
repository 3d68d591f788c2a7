#!/bin/sh
# Makes sure that there is LLVM's OpenMP runtime, on which the tests try the job script.
PATH=$PATH:/sbin ldconfig -p 2>/dev/null | grep -q 'libomp\.so\.5' && exit
sh "$(dirname "$0")/apt.sh" libomp5 && exit
echo "Without LLVM's OpenMP runtime (libomp5), the job script is tried on GNU's alone." >&2
