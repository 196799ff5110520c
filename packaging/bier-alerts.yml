# Prometheus alert rules for agents that run with --metrics. Name this file in `rule_files`.
# BierAgentDown expects the scrape job to be called "bier".
groups:
  - name: bier
    rules:
      - alert: BierAgentDown
        expr: up{job="bier"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer, so its joins lapse"
          description: "Run `bier status` there."

      - alert: BierNetworkLoss
        expr: increase(bier_lost_packets_total{direction="received"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The network lost multicast packets for {{ $labels.instance }}"
          description: "Run `bier groups` there; `bier doctor` on the sender names the hop."

      - alert: BierHeavyLoss
        expr: |
          rate(bier_flow_lost_packets_total{direction="received"}[2m])
            > 0.01 * (rate(bier_flow_lost_packets_total[2m]) + rate(bier_flow_packets_total[2m]))
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps losing over 1% of {{ $labels.group }}"
          description: "Run `bier groups` there; `bier doctor` on the sender names the hop."

      - alert: BierSocketOverflow
        expr: increase(bier_socket_drops_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A program on {{ $labels.instance }} reads its multicast too slowly"
          description: "`bier doctor` there names the program."

      # The reasons that are left out are those that `bier doctor` takes to be intended.
      - alert: BierDrops
        expr: |
          increase(bier_drops_total{reason!~"no_flow|boundary|other_host|congestion|outside_domain|forged"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} dropped packets as {{ $labels.reason }}"
          description: "`bier stats` there gives the cause, and `bier monitor` the packets."

      # One alert for a host, however many others miss it.
      - alert: BierHostDown
        expr: count by (job, neighbor) (bier_neighbor_up == 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.neighbor }} has stopped answering {{ $value }} of its neighbours"
          description: "Check that machine, and the firewalls on the way."

      - alert: BierRelaysDoubted
        expr: bier_neighbors_doubted > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} serves {{ $value }} hosts directly, as relays lost their packets"
          description: "`bier status` there lists them."

      - alert: BierFileRefused
        expr: bier_file_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses its file, and goes on with the last good one"
          description: "`bier doctor` there gives the first error."

      - alert: BierUpdatesFail
        expr: increase(bier_failed_updates_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot update its tables"
          description: "`bier doctor` there gives the reason."
