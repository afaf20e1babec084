# PostgreSQL, a migration and a gateway, on loopback. docs/deploying.md has the steps.
services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_DB: app
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      GATEWAY_PASSWORD: ${GATEWAY_PASSWORD:?set it in .env}
    configs:
      - source: gateway-login
        target: /docker-entrypoint-initdb.d/gateway-login.sql
    volumes:
      - data:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that runs the first scripts listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 30

  migrate:
    build: .
    command: [migrate, --bootstrap]
    environment:
      SYNCGATE_DATABASE_URL: postgres://postgres@postgres/app
      PGPASSWORD: ${POSTGRES_PASSWORD}
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  gateway:
    build: .
    restart: unless-stopped
    read_only: true
    # The gateway drains for up to 25 seconds.
    stop_grace_period: 30s
    environment:
      SYNCGATE_DATABASE_URL: postgres://syncgate_authenticator@postgres/app
      PGPASSWORD: ${GATEWAY_PASSWORD}
      SYNCGATE_JWT_SECRET: ${SYNCGATE_JWT_SECRET:?set it in .env}
    ports:
      - 127.0.0.1:8080:8080
    depends_on:
      migrate:
        condition: service_completed_successfully

configs:
  gateway-login:
    content: |
      \getenv password GATEWAY_PASSWORD
      CREATE ROLE syncgate_authenticator LOGIN NOINHERIT PASSWORD :'password';

volumes:
  data:
