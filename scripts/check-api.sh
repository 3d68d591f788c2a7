#!/bin/sh
# Fails if either crate breaks a program that was written against the last release.
set -eu
release=693165f
PATH="$PATH:$(realpath -m "$1")/bin"

if ! command -v cargo-semver-checks >/dev/null; then
    echo "Installing cargo-semver-checks under $1." >&2
    cargo install --locked --debug --root "$1" cargo-semver-checks
fi
# Features change no public item, and without them no system library is needed. Before version 1
# a minor release may break anything, so the rules are those of a patch.
cargo semver-checks --workspace --baseline-rev "$release" --release-type patch --only-explicit-features
