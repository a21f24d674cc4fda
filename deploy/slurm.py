"""Run a study on SLURM. Needs `pip install dask-jobqueue`, and the same environment on every node.

    python deploy/slurm.py --jobs 20 --queue normal --interface ib0 study.toml --store /shared/results.zarr

This process holds the Dask scheduler. Each job is a group of workers, and is cancelled when the study ends.
Flags that are not listed here go to `gkfa run`.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster

from gkfa_flows.cli import main as gkfa

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": 1,
    "OPENBLAS_NUM_THREADS": 1,
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": False,  # a run's memory is not Dask's, so it would not resume
}


def parse(words: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--jobs", type=int, default=4, help="how many to submit (default 4)")
    add("--cores", type=int, default=8, help="for each job; each core is a worker (default 8)")
    add("--memory", default="16GB", help="for each job (default 16GB)")
    add("--walltime", default="04:00:00", help="for each job (default 04:00:00)")
    add("--queue", help="the partition")
    add("--account")
    add("--interface", required=True, help="the cluster's private network, such as ib0: Dask has no password")
    return parser.parse_known_args(words)


def cluster_for(options: argparse.Namespace) -> SLURMCluster:
    return SLURMCluster(
        job_name="gkfa",
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        job_script_prologue=[f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()],
        worker_extra_args=["--no-dashboard"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def main(words: list[str]) -> int:
    options, rest = parse(words)
    with cluster_for(options) as cluster:
        cluster.scale(jobs=options.jobs)
        return gkfa(["run", *rest, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
