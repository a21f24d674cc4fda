"""The command line, and the Prefect flow that runs a study on Dask."""
