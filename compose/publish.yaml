# Opens the stack's broker, which lets anyone in, to this machine:
#   docker compose -f compose.yaml -f compose/publish.yaml up
services:
  broker:
    networks: [default, outside]
    ports: ["${RELAYSPLIT_PUBLISH:-127.0.0.1:1883}:1883"]

networks:
  outside: {}
