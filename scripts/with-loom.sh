#!/bin/sh
# Wraps rustc for the workspace's own crates. RUSTFLAGS would build every dependency again.
exec "$@" --cfg loom -C opt-level=0
