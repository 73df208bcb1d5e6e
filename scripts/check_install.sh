#!/bin/sh
# Install the last commit from a wheel and from a git URL, and run each in an empty folder.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv

try() {
    venv/bin/pip install --quiet "$2"
    mkdir "$1"
    (cd "$1" && ../venv/bin/lloydsctl grid gaussian_grid --instances 100 && ../venv/bin/lloydsctl tune example --instances 4)
    venv/bin/pip uninstall --quiet --yes lloydsctl
}

git clone --quiet "$checkout" clone
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
try from-wheel "$(ls wheels/*.whl)"
try from-git "git+file://$checkout"
