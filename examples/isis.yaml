# Routers that find each other by IS-IS, of which only some take U-BIER. B, C and D share a LAN.
isis: {area: "49.0001"}
nodes:
- {id: A, prefix: 192.0.2.1, bfr_id: 1, ubier: true}
- {id: B, prefix: 192.0.2.2, ubier: true}
- {id: C, prefix: 192.0.2.3, bfr_id: 300}
- {id: D, prefix: 192.0.2.4, bfr_id: 600, ubier: only}
- {id: E, prefix: 192.0.2.5, bfr_id: 900}
links:
- {source: A, target: B, source_if: eth0, target_if: eth0}
- {source: B, target: C, source_if: lan0, target_if: lan0}
- {source: B, target: D, source_if: lan0, target_if: lan0}
- {source: C, target: D, source_if: lan0, target_if: lan0}
- {source: C, target: E, source_if: eth0, target_if: eth0}
