# A standing fleet on a Docker Swarm: a broker, and relays that wait for runs from elsewhere.
#   RELAYSPLIT_HUB=HOST docker stack deploy --compose-file compose/fleet.yaml fleet
# The broker lets anyone in, on every address of HOST. docs/deploy/swarm.md is the guide.
version: "3.8"

x-service: &service
  image: ${RELAYSPLIT_IMAGE:-relaysplit}
  read_only: true
  cap_drop: [ALL]

services:
  broker:
    <<: *service
    entrypoint: [mosquitto, -c, /opt/relaysplit/mosquitto.conf]
    # Docker publishes no port from an internal network, so this container has a second one.
    networks: [default, outside]
    ports:
      - target: 1883
        published: ${RELAYSPLIT_HUB_PORT:-1883}
        mode: host # Swarm's default would open the port on every host.
    deploy:
      endpoint_mode: dnsrr
      placement:
        constraints: ["node.hostname == ${RELAYSPLIT_HUB:?name the host that is to open the broker to its network}"]

  node:
    <<: *service
    command: [node, --stay, --managed]
    hostname: "{{.Node.Hostname}}" # `relaysplit fleet` then shows the host, not the container.
    # Only what lasts from run to run. Each run brings its own law, seed and network faults.
    environment:
      RELAYSPLIT_BROKER: mqtt://broker
      RELAYSPLIT_GIVE_UP: never
      RELAYSPLIT_RUN:
      RELAYSPLIT_TOPIC_ROOT:
      RELAYSPLIT_COUNT:
      RELAYSPLIT_IDS:
      RELAYSPLIT_KEEPALIVE:
      RELAYSPLIT_MQTT_VERSION:
      RELAYSPLIT_ALLOW_POLLING:
      REPLICA: "{{.Task.Slot}}"
    deploy:
      endpoint_mode: dnsrr
      replicas: ${RELAYSPLIT_REPLICAS:-4}
      update_config:
        parallelism: 0 # All at once, so that the fleet is not a mixture for long.

networks:
  default:
    internal: true
  outside: {}
