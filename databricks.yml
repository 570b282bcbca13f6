# Deploy with: databricks bundle deploy --target dev --var data=/Volumes/CATALOG/SCHEMA/VOLUME
bundle:
  name: lossfx

include:
  - jobs/*.job.yml

artifacts:
  lossfx:
    type: whl
    path: .
    build: python3 -m pip wheel --no-deps --wheel-dir dist .

variables:
  data:
    description: The folder that holds tapes/ and macro/, and takes the report.
  warehouse:
    description: An existing catalog.schema for the tables.

targets:
  dev:
    mode: development  # pauses the schedule
    default: true
    presets:
      artifacts_dynamic_version: true  # or a redeployed wheel of the same version is not installed
    variables:
      warehouse: main.lossfx_dev
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
    variables:
      warehouse: main.lossfx
