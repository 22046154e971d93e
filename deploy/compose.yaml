# Two nodes, PostgreSQL, Redis and a TLS proxy. Its settings are in .env: see .env.example.
name: asdp

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-confined: &confined
  <<: *service
  read_only: true
  cap_drop: [ALL]
  ulimits:
    nofile: 65536

x-node: &node
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    ASDP_DATABASE_URL: postgresql://asdp:${POSTGRES_PASSWORD:?see .env.example}@postgresql/asdp?sslmode=disable  # On Compose's private network.
    ASDP_REDIS_URL: redis://:${REDIS_PASSWORD:?see .env.example}@redis/0
    ASDP_SECRET_KEY: ${ASDP_SECRET_KEY:?see .env.example}
    ASDP_PUBLIC_URL: ${ASDP_PUBLIC_URL:?see .env.example}
    ASDP_TRUSTED_PROXIES: &proxy-address 172.28.86.2
    ASDP_ALARM_URLS: ${ASDP_ALARM_URLS:-}
    ASDP_CALLBACK_ALLOW: ${ASDP_CALLBACK_ALLOW:-}
    ASDP_ALLOW_PLAIN_CALLBACKS: ${ASDP_ALLOW_PLAIN_CALLBACKS:-}
    ASDP_KEEP_READINGS_DAYS: ${ASDP_KEEP_READINGS_DAYS:-}
    ASDP_KEEP_MESSAGES_DAYS: ${ASDP_KEEP_MESSAGES_DAYS:-}
  tmpfs: [/tmp]
  networks: [front, store]
  # A node drains for up to 15 s. Its health check is the image's.
  stop_grace_period: 20s
  depends_on:
    postgresql: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  node1: *node
  node2: *node

  postgresql:
    <<: *service
    image: postgres:15-bookworm
    command: [postgres, --max_connections=150]
    environment:
      POSTGRES_USER: asdp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see .env.example}
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --locale=C
    volumes: ["postgresql:/var/lib/postgresql/data"]
    shm_size: 256mb
    networks: [store]
    stop_grace_period: 60s
    healthcheck:
      # Over TCP, which is closed while the image is still making the database.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=asdp]
      interval: 5s
      start_period: 60s

  redis:
    <<: *confined
    image: redis:7-bookworm
    user: redis
    # It saves nothing, because nothing in it matters. Standard input keeps the password out of its arguments.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        save ""
        requirepass $$REDISCLI_AUTH
        END
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?see .env.example}
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  proxy:
    <<: *confined
    image: haproxy:2.6-bookworm
    environment:
      ASDP_PROXY_LISTEN: ":8443"
      ASDP_PROXY_CERTIFICATE: /run/secrets/certificate
      ASDP_PROXY_NODE_1: node1:8000
      ASDP_PROXY_NODE_2: node2:8000
      ASDP_PROXY_PER_ADDRESS: ${ASDP_PROXY_PER_ADDRESS:-12000}
      # Docker's own name server. A node that is made again has a new address.
      ASDP_PROXY_RESOLVER: 127.0.0.11:53
    volumes: ["../asdp/tools/cluster/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    secrets: [certificate]
    ports: ["${PROXY_PORT:-443}:8443"]
    networks:
      front:
        ipv4_address: *proxy-address
    # The image's own signal would wait for every live page to close.
    stop_signal: SIGTERM
    depends_on: [node1, node2]
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8443"]
      interval: 5s

networks:
  front:
    ipam:
      config:
        - {subnet: 172.28.86.0/24, ip_range: 172.28.86.128/25, gateway: 172.28.86.1}
  store:
    internal: true

volumes:
  postgresql:

secrets:
  certificate:
    file: ${PROXY_CERTIFICATE:?see .env.example}
