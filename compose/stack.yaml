# One run on a Docker Swarm. docs/deploy/swarm.md is the guide.
#   docker stack deploy --compose-file compose/stack.yaml relaysplit
# `docker stack` has no `extends`, so a test holds this file to ../compose.yaml.
version: "3.8"

x-environment: &environment
  RELAYSPLIT_BROKER: mqtt://broker
  RELAYSPLIT_SEED: ${RELAYSPLIT_SEED:-0} # With a seed, the collector audits.
  # Swarm starts services in no order, and hosts fetch the image at their own pace.
  RELAYSPLIT_SETTLE: ${RELAYSPLIT_SETTLE:-15}
  RELAYSPLIT_GIVE_UP: ${RELAYSPLIT_GIVE_UP:-120}
  # entry.py lets containers meet only if they agree in this and in every RELAYSPLIT_ variable.
  # To give one service an option of its own, add a flag to its command.
  DEPLOYMENT: ${RELAYSPLIT_REPLICAS:-4} replicas

x-service: &service
  image: ${RELAYSPLIT_IMAGE:-relaysplit}
  read_only: true
  cap_drop: [ALL]
  env_file: options.env
  environment: *environment
  deploy: &deploy
    endpoint_mode: dnsrr # Nothing here needs a load balancer.
    update_config:
      parallelism: 0 # All at once, or a run could begin with only the first of the new relays.

services:
  broker:
    <<: *service
    command: [mosquitto]

  node:
    <<: *service
    command: [node, --stay]
    environment:
      <<: *environment
      REPLICA: "{{.Task.Slot}}"
    deploy:
      <<: *deploy
      replicas: ${RELAYSPLIT_REPLICAS:-4}

  sink:
    <<: *service
    command: [sink, --stay]

  collector:
    <<: *service
    command: [collector, --out, /results]
    environment:
      <<: *environment
      CHECK_OPTIONS_OF: sink node # The collector's log is the one that is read.
    volumes:
      - results:/results
      - {type: tmpfs, target: /tmp} # SQLite sorts a long run's rounds there.
    deploy:
      <<: *deploy
      # A volume belongs to one host, and a restarted collector must find its store.
      placement:
        constraints: [node.labels.relaysplit == results]
      restart_policy:
        condition: on-failure
        max_attempts: 3

networks:
  default:
    internal: true

volumes:
  results: {}
