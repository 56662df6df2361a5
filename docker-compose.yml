# Set POSTGRES_PASSWORD, REDIS_PASSWORD and CUTLINE_API_KEY in .env, each from `openssl rand -hex 32`.
# Then: docker compose up --detach --scale worker=3
name: cutline

x-cutline: &cutline
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    CUTLINE_DATABASE_URL: postgresql://cutline:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/cutline
    CUTLINE_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
    CUTLINE_API_KEY: ${CUTLINE_API_KEY:?set it in .env}
    CUTLINE_DATA_DIR: /data/local
    # A volume serves one machine. For several, set an s3:// URL and the AWS variables.
    CUTLINE_STORAGE_URL: ${CUTLINE_STORAGE_URL:-/data/storage}
    # Each of these is passed on if .env or the shell sets it. A file that one names must be mounted too.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_SESSION_TOKEN:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:
    AWS_CA_BUNDLE:
    CUTLINE_CA_FILE:
    CUTLINE_CORS_ORIGINS:
    CUTLINE_ROOT_PATH:
    CUTLINE_TRUSTED_PROXIES:
    CUTLINE_MAX_UPLOAD_BYTES:
    CUTLINE_MAX_UNPACKED_BYTES:
    CUTLINE_MAX_ROWS:
    CUTLINE_MAX_COLUMNS:
    CUTLINE_MAX_JSON_BYTES:
    CUTLINE_MAX_JSON_DEPTH:
    CUTLINE_MAX_REPLICATIONS:
    CUTLINE_MAX_REQUESTS_PER_MINUTE:
    CUTLINE_MAX_WAITING_JOBS:
    CUTLINE_MAX_OPEN_REQUESTS:
    CUTLINE_MAX_SILENCE_SECONDS:
    CUTLINE_MAX_REQUEST_SECONDS:
    CUTLINE_MAX_REQUEST_MEMORY_BYTES:
    CUTLINE_MAX_JOB_SECONDS:
    CUTLINE_MAX_JOB_MEMORY_BYTES:
    CUTLINE_HELPER_PROCESSES:
    CUTLINE_COMPILE_AT_START:
    CUTLINE_LEASE_SECONDS:
    CUTLINE_SWEEP_SECONDS:
    CUTLINE_RETENTION_DAYS:
    CUTLINE_WEBHOOK_HOSTS:
  volumes:
    - storage:/data/storage
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 60s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: cutline
      POSTGRES_DB: cutline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, cutline]

  # The queue holds nothing that the database does not, so Redis keeps no file.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      <<: *checks
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]

  migrate:
    <<: *cutline
    command: [cutline, migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *cutline
    command: [cutline, serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    # Keys and records travel in the clear here, so the port is for a TLS proxy on this machine.
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz')"]

  worker:
    <<: *cutline
    command: [cutline, worker, --concurrency, "${WORKER_CONCURRENCY:-2}"]
    healthcheck:
      <<: *checks
      test: [CMD-SHELL, find /data/local/worker-alive -mmin -1 | grep -q .]

volumes:
  database:
  storage:
