# Example Prometheus rules for the output of "avectl metrics".
groups:
  - name: aved
    rules:
      - alert: AvedDown
        # A server that was seen within a day and is gone, or no server at all.
        expr: >
          (last_over_time(aved_start_time_seconds[1d]) unless aved_start_time_seconds)
          or absent(last_over_time(aved_start_time_seconds[1d]))
        for: 1m
        labels: {severity: page}
        annotations:
          summary: An AVE does not answer. While none does, no host can connect to storage.
      - alert: AvedRestarting
        expr: changes(aved_start_time_seconds[15m]) > 2
        labels: {severity: page}
        annotations:
          summary: The verifier keeps restarting. The log says why.
      - alert: AvedChildrenFailing
        expr: increase(aved_children_replaced_total[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: A process of the AVE had to be replaced. The log says why.
      - alert: AvedLogLost
        expr: increase(aved_log_lines_dropped_total[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: Log lines are being dropped, since the log is not read in time.
      - alert: AvedAccessLogLost
        expr: increase(aved_access_log_lines_lost_total[15m]) > 0
        labels: {severity: page}
        annotations:
          summary: The access log is losing lines, since its disk is full, failing or slow.
      - alert: AvedDamagedEntities
        expr: aved_entities{state="damaged"} > 0 or aved_families{state="damaged"} > 0
        labels: {severity: page}
        annotations:
          summary: The keystore was edited from outside.
      - alert: AvedGraceEnding
        expr: aved_outgoing_keys{state="in_use_and_ending"} > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: A key that is still in use ends within a day. "avectl keys outgoing" lists it.
      - alert: AvedOldKeys
        expr: aved_oldest_key_age_seconds > 365 * 24 * 3600
        labels: {severity: ticket}
        annotations:
          summary: Keys are over a year old. "avectl keys older 365d" lists them.
      - alert: AvedBackupOld
        expr: aved_last_backup_age_seconds > 7 * 24 * 3600
        labels: {severity: ticket}
        annotations:
          summary: This AVE has made no backup for a week.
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
  - name: aved-cluster
    rules:
      - alert: AvedClusterStale
        expr: aved_cluster_staleness_seconds > 60
        labels: {severity: page}
        annotations:
          summary: A node is cut off from its cluster, and may admit keys that were revoked.
      - alert: AvedClusterNotFollowing
        expr: aved_cluster_following == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A node cannot follow its cluster. "avectl cluster status" says what to do.
      - alert: AvedClusterLagging
        expr: aved_cluster_lag > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "The node {{ $labels.node }} lacks changes, and may admit keys that were revoked."
      - alert: AvedClusterEtcdUnhealthy
        expr: aved_cluster_etcd_healthy == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: etcd takes no change, so no key can be revoked. "avectl cluster status" says why.
      - alert: AvedClusterEtcdMemberDown
        expr: aved_cluster_etcd_members{state="down"} > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: A member of etcd does not answer. Without a quorum, no key can be changed.
  - name: avegated
    rules:
      - alert: AvegatedDown
        expr: last_over_time(avegated_start_time_seconds[1d]) unless avegated_start_time_seconds
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A gateway does not answer, so no host can connect to its targets.
      - alert: AvegatedWithoutAve
        expr: avegated_links{state="down"} > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No AVE admits one of the gateway's subsystems, so its hosts cannot connect.
      - alert: AvegatedTargetDown
        expr: avegated_target_up == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The target at {{ $labels.target }} does not answer the gateway."
      - alert: AvegatedAveDown
        expr: avegated_ave_up == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "The gateway cannot use the AVE at {{ $labels.ave }}. Its status says why."
      - alert: AvegatedRestartDue
        expr: avegated_restart_due > 0
        for: 1d
        labels: {severity: ticket}
        annotations:
          summary: The gateway still runs the programs from before an upgrade.
      - alert: AvegatedTargetFailing
        expr: increase(avegated_faults_total{by="target"}[5m]) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: The gateway cannot use a target. The log says why.
      - alert: AvegatedChildrenFailing
        expr: increase(avegated_children_replaced_total[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: A process of the gateway had to be replaced. The log says why.
      - alert: AvegatedRefusals
        expr: rate(avegated_authentications_total{result="refused"}[5m]) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Hosts fail to authenticate. The AVE's log says why.
      - alert: AvegatedHostsTurnedAway
        expr: increase(avegated_refusals_total[5m]) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The gateway keeps turning hosts away ({{ $labels.cause }}). Its log says whom."
      - alert: AvegatedEvictions
        expr: increase(avegated_evictions_total{cause!="late"}[5m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: The gateway closes unfinished connections for want of room. It may be flooded.
      - alert: AvegatedTargetUnprotected
        expr: increase(avegated_unprotected_total[1h]) > 0
        labels: {severity: ticket}
        annotations:
          summary: A target admits a host's name without a secret. The gateway's log says which.
      - alert: AvegatedNearConnectionLimit
        expr: >
          sum without (kind) (avegated_connections{kind!="discovery"}) /
          avegated_connections_limit > 0.8
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Raise "max connections" in avegated.conf.
