# A head and workers on one machine, with the runs on a volume.
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose --file deploy/compose.yaml up --detach --build
#   mcstudy submit STUDY --address http://127.0.0.1:8265 --out /runs/NAME
name: mcstudy

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  shm_size: 1gb
  volumes:
    - runs:/runs
  environment:
    - RAY_AUTH_MODE=token
    - RAY_AUTH_TOKEN=${RAY_AUTH_TOKEN:?set it to a secret, such as the output of openssl rand -hex 32}
    # Passed on where they are set, for runs on S3.
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_REGION
    - AWS_ENDPOINT_URL

services:
  head:
    <<: *node
    command: >-
      ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
      --object-store-memory=200000000
    ports:
      # The Jobs server, for this machine alone.
      - 127.0.0.1:8265:8265

  worker:
    <<: *node
    command: ray start --block --address=head:6379 --num-cpus=2 --object-store-memory=200000000
    depends_on:
      - head
    restart: on-failure
    deploy:
      replicas: 2

volumes:
  runs:
