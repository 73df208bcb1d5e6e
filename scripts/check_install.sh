#!/bin/sh
# Install the last commit from a wheel and from a git URL, and run each in an empty folder.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv

use() {
    cp ../clone/data/example/customers.csv ../clone/data/example/next-week.csv .
    cat >mine.py <<'END'
import lloydsctl

lloydsctl.register_cost("largest", lambda labels, target, points: (labels == labels[0]).mean())
END
    lloydsctl grid gaussian_grid --instances 20 --plugin mine.py --set algorithm.cost=largest --sweep dataset.k=2,3
    lloydsctl tune example --instances 4
    lloydsctl cluster customers.csv --out clustered.csv --save first.model --report first.html
    lloydsctl edit first.model --merge 0,1 --name 0=Small --save second.model
    lloydsctl assign next-week.csv --model second.model --details --strict --out assigned.csv
    grep -q Small assigned.csv
}

try() {
    venv/bin/pip install --quiet "$2"
    mkdir "$1"
    (cd "$1" && PATH="$scratch/venv/bin:$PATH" && use)
    venv/bin/pip uninstall --quiet --yes lloydsctl
}

git clone --quiet "$checkout" clone
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
venv/bin/python -m zipfile --list wheels/*.whl | grep -q cifar10/inception_small.safetensors
try from-wheel "$(ls wheels/*.whl)"
try from-git "git+file://$checkout"
