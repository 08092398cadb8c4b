# UNTESTED: this file has never been run.
# Put plcsup.toml and its tag lists in ./config, with: data_dir = "/var/lib/plcsup"
# Commands: docker compose exec plcsup plcsup status /var/lib/plcsup
services:
  plcsup:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    network_mode: host # no address translation between the engine and the PLCs
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    volumes:
      - ./config:/etc/plcsup:ro
      - data:/var/lib/plcsup
volumes:
  data:
