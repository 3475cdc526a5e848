# docker compose up                    one server, at 127.0.0.1:50051
# docker compose --profile envoy up    and two replicas behind Envoy, at 127.0.0.1:50052, and as JSON at port 8052
# docker compose --profile fleet up    and a fleet behind Envoy, at 127.0.0.1:50053, and as JSON at port 8053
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
  FRAMESCALE_ALLOW_URL: ${FRAMESCALE_ALLOW_URL:-}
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

x-envoy: &envoy
  <<: *confined
  image: envoyproxy/envoy:v1.40.2
  user: "101:101"
  entrypoint: [envoy]
  command: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]

x-fleet-settings: &fleet-settings
  FRAMESCALE_DATABASE: postgresql://framescale@fleet-database:5432/framescale
  PGPASSWORD: &password ${POSTGRES_PASSWORD:-framescale}
  FRAMESCALE_STORAGE: /shared/videos
  FRAMESCALE_ALLOW_URL: ${FRAMESCALE_ALLOW_URL:-}
  FRAMESCALE_DRAIN_TIMEOUT_SECONDS: 10m
  # For jobs with s3:// URLs: the host's, where it sets them.
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

# Each container also has a /data of its own, for scratch.
x-fleet: &fleet
  <<: *server
  profiles: [fleet]
  deploy: {replicas: 2}
  networks: [fleet, fleet-database]
  volumes: ["fleet-storage:/shared"]
  depends_on:
    fleet-database: {condition: service_healthy}
    fleet-storage: {condition: service_completed_successfully}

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
    <<: *envoy
    profiles: [envoy]
    ports: ["127.0.0.1:50052:50051", "127.0.0.1:8052:8080"]
    volumes: ["./deploy/envoy.yaml:/etc/envoy/envoy.yaml:ro", "./deploy/proxy:/etc/framescale-json:ro"]
    depends_on:
      framescale-0: {condition: service_healthy}
      framescale-1: {condition: service_healthy}

  fleet-database:
    <<: *confined
    profiles: [fleet]
    image: postgres:17.6-trixie
    user: "999:999"
    # Every server and worker keeps several connections.
    command: [postgres, -c, max_connections=300]
    environment: {POSTGRES_USER: framescale, POSTGRES_PASSWORD: *password}
    tmpfs: [/tmp, "/var/run/postgresql:uid=999,gid=999"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, framescale]
      interval: 5s
      start_period: 1m
    networks: [fleet-database]
    volumes: ["fleet-database:/var/lib/postgresql/data"]

  # A new volume is root's, unless it is first mounted where the image has a folder of its user's.
  fleet-storage:
    <<: *confined
    profiles: [fleet]
    build: .
    entrypoint: [mkdir]
    command: [-p, /data/videos]
    restart: "no"
    healthcheck: {disable: true}
    network_mode: none
    volumes: ["fleet-storage:/data"]

  fleet-server:
    <<: *fleet
    command: [serve, --workers, "0"]
    environment:
      <<: [*settings, *fleet-settings]
      FRAMESCALE_DRAIN_DELAY_SECONDS: 10s

  fleet-worker:
    <<: *fleet
    command: [worker]
    environment: *fleet-settings
    # The image's check calls a server, and a worker has no port.
    healthcheck: {disable: true}

  fleet-envoy:
    <<: *envoy
    profiles: [fleet]
    ports: ["127.0.0.1:50053:50051", "127.0.0.1:8053:8080"]
    networks: [fleet]
    volumes: ["./deploy/fleet/envoy.yaml:/etc/envoy/envoy.yaml:ro", "./deploy/proxy:/etc/framescale-json:ro"]
    depends_on:
      fleet-server: {condition: service_healthy}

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
  fleet:
  fleet-database: {internal: true}

volumes:
  data:
  data-0:
  data-1:
  fleet-database:
  fleet-storage:
