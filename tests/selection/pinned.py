"""Numbers that no change may move by accident, since weights and constants were tuned on them.

They record what the code gave, and are no independent reference. After a change that is meant, run the tests
with LLOYDSCTL_REPIN=1. If a candidate or a measure has changed, raise SEARCH_VERSION and refit the weights.
"""

import json
import os
from pathlib import Path

import numpy as np

_PATH = Path(__file__).with_suffix(".json")


def assert_pinned(name, values):
    pinned, values = json.loads(_PATH.read_text()), np.ravel(values).astype(float)
    if os.environ.get("LLOYDSCTL_REPIN"):
        pinned[name] = [float(f"{each:.5g}") for each in values]
        lines = (f"{json.dumps(key)}: {json.dumps(own)}" for key, own in sorted(pinned.items()))
        _PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    np.testing.assert_allclose(values, pinned[name], rtol=2e-4, atol=2e-5, err_msg=name)
