# A server for a team. docs/deployment.md has the steps; settings and the Redis password go in .env.

x-locked-down: &locked-down
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-prevalens: &prevalens
  <<: *locked-down
  build: .
  init: true
  environment: &environment
    PREVALENS_BROKER: "redis://:${REDIS_PASSWORD:?put a long random password in .env}@redis:6379/0"
    PREVALENS_DATA_DIR: /data
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  web:
    <<: *prevalens
    command: [prevalens, serve, --host, 0.0.0.0, --port, "8050", --no-browser]
    env_file: .env
    environment:
      <<: *environment
      # A proxy on this host reaches the published port from the network's gateway, not from 127.0.0.1.
      PREVALENS_PROXY_ADDRESSES: "${OUTSIDE_NETWORK:-172.29.80}.1,${PREVALENS_PROXY_ADDRESSES:-}"
    ports:
      - "127.0.0.1:8050:8050" # colleagues come through an HTTPS proxy on this host
    networks: [outside, inside]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8050/healthz')"
      interval: 15s
      timeout: 10s
      start_period: 60s

  worker:
    <<: *prevalens
    command: [prevalens, worker, --concurrency, "${WORKER_CONCURRENCY:-2}"]
    networks: [inside]
    healthcheck:
      test: [CMD, python, -m, workers.celery_app]
      interval: 30s
      timeout: 10s
      start_period: 60s

  redis:
    <<: *locked-down
    image: redis:7.2-alpine
    user: redis
    # The settings arrive on standard input, which keeps the password out of process lists.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        port 6379
        bind 0.0.0.0
        dir /data
        requirepass "$$REDISCLI_AUTH"
        appendonly yes
        save ""
        maxmemory 512mb
        maxmemory-policy volatile-lru
        END
    environment:
      REDISCLI_AUTH: "${REDIS_PASSWORD:?put a long random password in .env}"
    volumes:
      - redis:/data
    networks: [inside]
    healthcheck:
      test: [CMD, sh, -c, "redis-cli -h 127.0.0.1 -p 6379 ping | grep -q PONG"]
      interval: 5s
      timeout: 5s

networks:
  outside:
    ipam:
      config:
        - subnet: "${OUTSIDE_NETWORK:-172.29.80}.0/28"
          gateway: "${OUTSIDE_NETWORK:-172.29.80}.1"
  inside:
    internal: true # Redis and the workers can reach nothing else

volumes:
  data:
  redis:
