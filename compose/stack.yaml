# The roles on a Docker Swarm. docs/testbed.md is the guide.
#   docker stack deploy --compose-file compose/stack.yaml relaysplit
version: "3.8"

x-environment: &environment
  RELAYSPLIT_BROKER: mqtt://broker
  RELAYSPLIT_SEED: ${RELAYSPLIT_SEED:-0} # With a seed, the collector audits.
  # Swarm starts services in no order, and hosts fetch the image at their own pace.
  RELAYSPLIT_SETTLE: ${RELAYSPLIT_SETTLE:-15}
  RELAYSPLIT_GIVE_UP: ${RELAYSPLIT_GIVE_UP:-120}

x-container: &container
  image: ${RELAYSPLIT_IMAGE:-relaysplit}
  read_only: true
  cap_drop: [ALL]

x-role: &role
  <<: *container
  env_file: options.env
  environment: *environment

services:
  broker:
    <<: *container
    entrypoint: [mosquitto, -c, /opt/relaysplit/mosquitto.conf]
    deploy:
      endpoint_mode: dnsrr # One task needs no load balancer.

  node:
    <<: *role
    command: [node, --stay]
    environment:
      <<: *environment
      REPLICA: "{{.Task.Slot}}"
    deploy:
      replicas: ${RELAYSPLIT_REPLICAS:-4}
      endpoint_mode: dnsrr

  sink:
    <<: *role
    command: [sink, --stay]
    deploy:
      endpoint_mode: dnsrr

  collector:
    <<: *role
    command: [collector, --out, /results]
    volumes: ["results:/results"]
    deploy:
      endpoint_mode: dnsrr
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
