"""How a study gets done: ingest, pre-train, fan out and aggregate, as a Prefect flow on Dask."""
