#!/bin/sh
# Check that all the extras together can be installed on the oldest Python that pyproject.toml promises.
# Only the packages' metadata are read, so neither that Python nor torch has to be here.
set -eu
cd "$(dirname "$0")/.."
oldest=$(sed -n 's/^requires-python = ">=\(.*\)"$/\1/p' pyproject.toml)
"${UV:-.venv/bin/uv}" pip compile --quiet --all-extras --python-version "$oldest" pyproject.toml >/dev/null
echo "Every extra resolves for Python $oldest."
