# One image for the command, the scheduler and the workers, which must all run the same code.
# From the repository's root: docker build -f deploy/Dockerfile -t gkfa:0.1.0 .
FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY . .
RUN UV_PROJECT_ENVIRONMENT=/opt/gkfa uv sync --frozen --no-dev --no-editable --no-cache

FROM python:3.11-slim
COPY --from=build /opt/gkfa /opt/gkfa
# Any user number can run it: all that it writes, besides the store, goes under /tmp.
ENV PATH=/opt/gkfa/bin:$PATH \
    HOME=/tmp \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PREFECT_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1
USER 1000
WORKDIR /lab
CMD ["gkfa", "run", "--store", "/tmp/results.zarr"]
