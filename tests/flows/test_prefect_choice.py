import subprocess
import sys


def test_prefect_has_the_hooks_that_send_its_last_logs_and_may_lose_them(environment):
    code = """
import prefect.logging.handlers
from gkfa_flows.pipeline.prefect_choice import _drain
print(_drain())
del prefect.logging.handlers.APILogWorker
print(_drain())
"""
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.split() == ["True", "False"]
