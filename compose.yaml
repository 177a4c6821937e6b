# A plain run. The stack stops as soon as any container does:
#   docker compose up --scale node=50 --exit-code-from collector
# A run for fault experiments, which goes on when you kill a relay:
#   docker compose up --scale node=50 --exit-code-from collector --attach collector
# A run with a live page:
#   docker compose --profile watch up --scale node=50
# docs/deploy/compose.md is the guide.

x-container: &container
  image: ${RELAYSPLIT_IMAGE:-relaysplit}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-environment: &environment
  RELAYSPLIT_BROKER: mqtt://broker
  RELAYSPLIT_SEED: ${RELAYSPLIT_SEED:-0} # With a seed, the collector audits.
  RELAYSPLIT_SETTLE: ${RELAYSPLIT_SETTLE:-5}

# The folder that a trace's path is relative to.
x-data: &data
  type: bind # In the short form, a plain name such as `examples` would mean a volume.
  source: ${RELAYSPLIT_DATA:-.}
  target: /data
  read_only: true

x-role: &role
  <<: *container
  env_file: compose/options.env
  environment: *environment
  working_dir: /data
  volumes: [*data]
  depends_on: [broker]

services:
  broker:
    <<: *container
    # The other services use the image that this one builds.
    pull_policy: build
    build:
      context: .
      dockerfile: compose/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    entrypoint: [mosquitto, -c, /opt/relaysplit/mosquitto.conf]

  node:
    <<: *role
    command: [node, --stay]
    environment:
      <<: *environment
      REPLICA: ask-dns

  sink:
    <<: *role
    command: [sink, --stay]
    # It starts after the last relay's container, and stops while the collector still listens.
    depends_on: [node, collector]

  collector:
    <<: *role
    command: [collector, --out, /results]
    environment:
      <<: *environment
      CHECK_OPTIONS_OF: sink node # The stack's exit code is the collector's.
    # Root only until entry.py has handed results/ to the checkout's owner.
    user: "0"
    cap_add: [CHOWN, SETGID, SETUID]
    volumes:
      - *data
      - {type: tmpfs, target: /tmp} # SQLite sorts a long run's rounds there.
      - ./results:/results
      - ./compose.yaml:/run/compose.yaml:ro

  watch:
    <<: *role
    profiles: [watch]
    command: [watch, --host, 0.0.0.0, --allow-host, localhost]
    environment:
      <<: *environment
      RELAYSPLIT_PORT: ${RELAYSPLIT_WATCH_PORT:-8765}
    volumes: []
    # Docker publishes no port from an internal network, so this container has a second one.
    networks: [default, page]
    ports: ["127.0.0.1:${RELAYSPLIT_WATCH_PORT:-8765}:${RELAYSPLIT_WATCH_PORT:-8765}"]

networks:
  default:
    internal: true
  page: {}
