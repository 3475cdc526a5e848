# docker compose up                    one server, at 127.0.0.1:50051
# docker compose --profile envoy up    and two replicas behind Envoy, at 127.0.0.1:50052
# docker compose --profile dask up     and a Dask cluster, at tcp://127.0.0.1:8786
name: framescale

x-confined: &confined
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-settings: &settings
  # The ports are published on the host's loopback only. Set tokens before you publish them further.
  FRAMESCALE_ALLOW_UNAUTHENTICATED: "on"
  FRAMESCALE_TOKENS: ${FRAMESCALE_TOKENS:-}
  FRAMESCALE_DRAIN_TIMEOUT_SECONDS: 10m

x-server: &server
  <<: *confined
  build: .
  command: [serve]
  healthcheck:
    test: [CMD, framescale, health]
    interval: 10s
    timeout: 10s
    start_period: 2m
  stop_grace_period: 11m

x-dask: &dask
  <<: *confined
  profiles: [dask]
  build: .
  init: true
  entrypoint: [dask]
  healthcheck: {disable: true}
  # Whoever reaches Dask can run code in it, so it shares no network with the servers.
  networks: [dask]

services:
  framescale:
    <<: *server
    environment: *settings
    ports: ["127.0.0.1:50051:50051"]
    volumes: ["data:/data"]

  framescale-0:
    <<: *server
    profiles: [envoy]
    environment:
      <<: *settings
      FRAMESCALE_REPLICA: framescale-0
      FRAMESCALE_DRAIN_DELAY_SECONDS: 10s
    networks:
      default: {aliases: [framescale-0.framescale-replicas]}
    volumes: ["data-0:/data"]

  framescale-1:
    <<: *server
    profiles: [envoy]
    environment:
      <<: *settings
      FRAMESCALE_REPLICA: framescale-1
      FRAMESCALE_DRAIN_DELAY_SECONDS: 10s
    networks:
      default: {aliases: [framescale-1.framescale-replicas]}
    volumes: ["data-1:/data"]

  envoy:
    <<: *confined
    profiles: [envoy]
    image: envoyproxy/envoy:v1.40.2
    user: "101:101"
    entrypoint: [envoy]
    command: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
    ports: ["127.0.0.1:50052:50051"]
    volumes: ["./deploy/envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    depends_on:
      framescale-0: {condition: service_healthy}
      framescale-1: {condition: service_healthy}

  dask-scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard, --host, 0.0.0.0]
    ports: ["127.0.0.1:8786:8786"]

  dask-worker:
    <<: *dask
    # One piece at a time, on all the container's CPUs. Left alone, Dask would allow it one CPU's share of memory.
    command: [worker, "tcp://dask-scheduler:8786", --nthreads, "1", --memory-limit, "0", --no-dashboard]
    deploy: {replicas: 2}
    depends_on: [dask-scheduler]

networks:
  dask:

volumes:
  data:
  data-0:
  data-1:
