#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process: runs each line from the second serial port, and answers there with
# the exit code, the lengths of both outputs, and the outputs.
/bin/busybox --install -s /bin
export PATH=/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t cgroup2 cgroup2 /sys/fs/cgroup
echo '+cpuset +cpu +memory' >/sys/fs/cgroup/cgroup.subtree_control
cd /tmp || exit

exec 3<>/dev/ttyS1
stty raw -echo <&3
echo ready >&3
while read -r line <&3; do
    sh -c "$line" </dev/null >/out 2>/err 3>&-
    echo "$? $(stat -c %s /out) $(stat -c %s /err)" >&3
    cat /out /err >&3
done
