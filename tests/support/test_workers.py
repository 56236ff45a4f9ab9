"""Local workers end with their parent."""

import subprocess
import sys

PARENT = """
import time
from misnash_pyomo.support.workers import run_jobs

def job(number):
    print(number, flush=True)
    time.sleep(100)

list(run_jobs(job, range(6), workers=2))
"""


def test_busy_workers_end_when_their_parent_is_killed(root):
    parent = subprocess.Popen(
        [sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=root
    )
    try:
        assert parent.stdout.readline() and parent.stdout.readline()
    finally:
        parent.kill()
    parent.communicate(timeout=30)  # The workers share its pipes, which close when all have ended.
