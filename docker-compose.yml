services:
  shiftwatch:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      SHIFTWATCH_REDIS_URL: redis://redis:6379/0
      SHIFTWATCH_API_KEYS: "${SHIFTWATCH_API_KEYS:?set it to a long random key}"
      SHIFTWATCH_PUBLIC_URL: "${SHIFTWATCH_PUBLIC_URL:-http://127.0.0.1:8000}"
      SHIFTWATCH_WEBHOOK_ALLOW: "${SHIFTWATCH_WEBHOOK_ALLOW:-}"
      SHIFTWATCH_WORKERS: "${SHIFTWATCH_WORKERS:-1}"
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Its own health check, on /readyz, is in the Dockerfile.
    depends_on:
      redis:
        condition: service_healthy

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes:
      - redis-data:/data
    healthcheck:
      # While Redis loads its data it answers, but not with PONG.
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      retries: 12

volumes:
  redis-data:
