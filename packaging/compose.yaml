# Multicast between the containers of several Docker hosts. See docs/containers.md.
services:
  agent:
    image: localhost/bier:0.1.0
    command: [run, /etc/bier/bier.yaml, --local=auto, --metrics=9279]
    network_mode: host
    restart: unless-stopped
    read_only: true
    tmpfs: [/run]
    cap_drop: [ALL]
    cap_add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
    # SELinux lets no ordinary container load BPF programs.
    security_opt: ["label=disable", "no-new-privileges"]
    # The whole folder, as a mount of the file would go on showing one that an editor has replaced.
    volumes: ["/etc/bier:/etc/bier:ro"]
    healthcheck:
      test: [CMD, busybox, wget, -q, -O, "-", "http://127.0.0.1:9279/readyz"]
      interval: 5s
