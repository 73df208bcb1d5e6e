"""A workload that another process can import."""

import os
import time

import numpy as np
import sklearn.cluster  # noqa: F401  (it loads OpenMP)
from threadpoolctl import threadpool_info

from lloydsctl.results.checkpoints import Checkpoints


def allowed_threads(*apis):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] in apis}


class Multiples:
    """Each record holds the index times the request, and where it was computed."""

    def __init__(self, portable=False, prefers_processes=False, seconds=0.0):
        self.portable, self.prefers_processes, self.seconds = portable, prefers_processes, seconds

    def memory(self):
        return 1

    def measure(self, index, work, request):
        print("a library's chatter", flush=True)
        time.sleep(self.seconds)
        record = {"value": [index * request], "process": [os.getpid()]}
        if index == 0:
            # SciPy's Matrix Market reader has a pool too, which computes nothing.
            record["process"].append(max(allowed_threads("blas", "openmp")))
        return {name: np.array(values) for name, values in record.items()}


def one_round(runner, folder, count, request):
    """The values, the processes that gave them, and the most threads that a library was allowed."""
    records = Checkpoints(folder, ["value"])
    runner.compute_missing(records, count, "multiples", request)
    rows = list(records.read(count, ["value", "process"]))
    return [row["value"][0] for row in rows], {row["process"][0] for row in rows}, rows[0]["process"][1]
