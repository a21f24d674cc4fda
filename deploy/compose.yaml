# Runs $LAB/study.toml every night into $LAB/results.zarr. Prefect's UI is at http://127.0.0.1:4200.
#   LAB=~/lab GKFA_USER=$(id -u) docker compose -f deploy/compose.yaml up --build --scale worker=4
name: gkfa

x-gkfa: &gkfa
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: ${GKFA_USER:-1000}
  init: true
  restart: unless-stopped
  volumes:
    - ${LAB:?Set LAB to the folder that holds study.toml}:/lab

services:
  prefect:
    <<: *gkfa
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_HOME: /lab/.prefect
      PREFECT_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 10s
      retries: 18

  # It runs whatever a client sends it, so it publishes no port.
  scheduler:
    <<: *gkfa
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *gkfa
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, "0", --no-dashboard]
    depends_on: [scheduler]

  serve:
    <<: *gkfa
    command: [gkfa, serve, study.toml, --cron, "${CRON:-0 2 * * *}", --scheduler, "tcp://scheduler:8786"]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
    depends_on:
      prefect:
        condition: service_healthy
      scheduler:
        condition: service_started
