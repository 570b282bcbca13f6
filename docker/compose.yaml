# A master and two workers on one machine. From the repository's root:
#   docker compose --file docker/compose.yaml run --build --rm job
name: lossfx

x-node: &node
  image: lossfx
  build: {context: .., dockerfile: docker/Dockerfile}
  pull_policy: never
  volumes: ["data:/data"]  # the driver and the executors must see the same paths

x-worker: &worker
  <<: *node
  depends_on: [master]
  command:
    - spark-class
    - org.apache.spark.deploy.worker.Worker
    - --cores
    - "1"
    - --memory
    - 3g
    - --work-dir
    - /tmp/spark-work
    - spark://master:7077

services:
  master:
    <<: *node
    command: [spark-class, org.apache.spark.deploy.master.Master, --host, master, --port, "7077"]
    ports: ["127.0.0.1:8080:8080"]
  worker-1: *worker
  worker-2: *worker
  simulate:
    <<: *node
    profiles: [job]
    command: [lossfx, simulate, --out, /data/demo]
  job:
    <<: *node
    profiles: [job]
    depends_on:
      simulate: {condition: service_completed_successfully}
      worker-1: {condition: service_started}
      worker-2: {condition: service_started}
    command:
      - spark-submit
      - --master=spark://master:7077
      - --executor-memory=2g
      - /opt/lossfx/jobs/lossfx_job.py
      - run
      - /data/demo/config.yaml

volumes:
  data:
