# For a lab that runs Prefect workers. Without them, `gkfa serve` is simpler.
# Copy this beside study.toml, on the machine whose worker has gkfa installed, and there run:
#   prefect work-pool create gkfa --type process
#   prefect deploy --all
#   prefect worker start --pool gkfa
name: gkfa

# The flow comes from the installed package. Relative paths start in the folder that was deployed from.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

deployments:
  - name: nightly
    entrypoint: gkfa_flows.pipeline.flow.study_flow
    parameters:
      study: study.toml
      store: results.zarr
      settled: 10
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: gkfa
