# Example Prometheus rules for the output of "avectl metrics".
groups:
  - name: aved
    rules:
      - alert: AvedDown
        expr: absent(aved_start_time_seconds)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The AVE does not answer, so no host can connect to storage.
      - alert: AvedRestarting
        expr: changes(aved_start_time_seconds[15m]) > 2
        labels: {severity: page}
        annotations:
          summary: The verifier keeps restarting. The log says why.
      - alert: AvedDamagedEntities
        expr: aved_entities{state="damaged"} > 0
        labels: {severity: page}
        annotations:
          summary: The keystore was edited from outside.
      - alert: AvedRefusals
        expr: sum by (instance, cause) (rate(aved_verdicts_total{cause!="ok"}[5m])) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Responses are being refused: {{ $labels.cause }}."
      - alert: AvedHandshakeFailures
        expr: sum by (instance, cause) (rate(aved_handshakes_total{cause!~"ok|hangup"}[5m])) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Entities fail to connect: {{ $labels.cause }}."
      - alert: AvedNearConnectionLimit
        expr: aved_connections / aved_connections_limit > 0.8
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Raise "max connections" in aved.conf.
      - alert: AvedSlow
        expr: histogram_quantile(0.99, rate(aved_verdict_duration_seconds_bucket[5m])) > 0.025
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: One verdict in a hundred takes over 25 ms.
