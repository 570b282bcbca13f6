# One wheel task for each stage of conf/nightly.yaml, on serverless compute.
# They run in a line, because a warehouse takes one writer at a time.
resources:
  jobs:
    lossfx_nightly:
      name: lossfx nightly
      max_concurrent_runs: 1
      schedule:
        quartz_cron_expression: 0 30 2 * * ?
        timezone_id: UTC
      environments:
        - environment_key: lossfx
          spec:
            environment_version: "4"
            dependencies: [../dist/*.whl]
      tasks:
        - task_key: panel
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=panel
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: macro
          depends_on: [{task_key: panel}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=macro
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: apc
          depends_on: [{task_key: macro}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=apc
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: vintage
          depends_on: [{task_key: apc}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=vintage
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: rolling
          depends_on: [{task_key: vintage}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=rolling
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: recovery
          depends_on: [{task_key: rolling}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=recovery
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: loss
          depends_on: [{task_key: recovery}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=loss
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
        - task_key: report
          depends_on: [{task_key: loss}]
          environment_key: lossfx
          python_wheel_task:
            package_name: lossfx_spark
            entry_point: lossfx
            parameters:
              - run
              - ${workspace.file_path}/conf/nightly.yaml
              - --only=report
              - --set=warehouse=${var.warehouse}
              - --set=report=${var.data}/report.html
              - --set=sources.0.path=${var.data}/tapes
              - --set=macro.0.path=${var.data}/macro/UNRATE.csv
