"""The peer of bench/als.ts: `implicit_als.py TASK TIMING` fits the task with implicit's default solver."""

import json
import os
import sys
import time

# Before numpy loads. Some machines pin OpenBLAS to an old, slow kernel, and implicit asks that it start no threads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix

task_path, timing_path = sys.argv[1:]
with open(task_path) as file:
    task = json.load(file)
lists = task["lists"]
members = np.array([addon for addons in lists for addon in addons])
starts = np.cumsum([0, *map(len, lists)])
# A confidence of 2 on each install is alpha 1.
installs = csr_matrix((np.full(len(members), 2, np.float32), members, starts), shape=(len(lists), task["addons"]))
model = AlternatingLeastSquares(
    factors=task["factors"],
    iterations=task["iterations"],
    regularization=task["lambda"],
    num_threads=task["threads"],
    random_state=1,
)

started, cpu_before = time.perf_counter(), time.process_time()
model.fit(installs, show_progress=False)
timing = {"seconds": time.perf_counter() - started, "cpuSeconds": time.process_time() - cpu_before}
with open(timing_path, "w") as file:
    json.dump(timing, file)
