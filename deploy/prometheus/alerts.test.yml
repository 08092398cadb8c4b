# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s
tests:
  - name: a daemon dies
    interval: 15s
    input_series:
      - series: 'up{job="plcsup",instance="n1"}'
        values: 1x4 0x8
    alert_rule_test:
      - {eval_time: 90s, alertname: SupervisorDown, exp_alerts: []}
      - eval_time: 2m
        alertname: SupervisorDown
        exp_alerts:
          - exp_labels: {severity: critical, job: plcsup, instance: n1}
            exp_annotations: {summary: A supervisor cannot be scraped}
  - name: nothing is scraped
    interval: 15s
    input_series:
      - series: 'up{job="other"}'
        values: 1x8
    alert_rule_test:
      - eval_time: 1m
        alertname: SupervisorDown
        exp_alerts:
          - exp_labels: {severity: critical, job: plcsup}
            exp_annotations: {summary: A supervisor cannot be scraped}
  - name: a daemon is unwell
    interval: 15s
    input_series:
      - series: 'plcsup_engine_up{instance="n1"}'
        values: 1x4 0x8
      - series: 'plcsup_start_time_seconds{instance="n1"}'
        values: 1 2x3 3 4x8
      - series: 'plcsup_daemon_alarm{instance="n1",alarm="journal_failing"}'
        values: 1x12
      - series: 'plcsup_daemon_alarm{instance="n1",alarm="engine_stale"}'
        values: 1x12
    alert_rule_test:
      - {eval_time: 1m, alertname: SupervisorSilent, exp_alerts: []}
      - eval_time: 2m
        alertname: SupervisorSilent
        exp_alerts:
          - exp_labels: {severity: critical, instance: n1}
            exp_annotations: {summary: The engine on n1 does not report}
      - {eval_time: 1m, alertname: SupervisorRestarting, exp_alerts: []}
      - eval_time: 2m
        alertname: SupervisorRestarting
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: n1 keeps restarting}
      - eval_time: 1m
        alertname: SupervisorAlarm
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1, alarm: journal_failing}
            exp_annotations: {summary: n1 has the alarm journal_failing}
  - name: only the owner need call a cell redundant, and a blip is no alert
    interval: 15s
    input_series:
      - series: 'plcsup_cell_redundant{instance="n1",cell="tank"}'
        values: 1 0 1x6 0x8
      - series: 'plcsup_cell_redundant{instance="n2",cell="tank"}'
        values: 0x17
    alert_rule_test:
      - {eval_time: 15s, alertname: CellNotRedundant, exp_alerts: []}
      - {eval_time: 2m, alertname: CellNotRedundant, exp_alerts: []}
      - eval_time: 3m
        alertname: CellNotRedundant
        exp_alerts:
          - exp_labels: {severity: warning, cell: tank}
            exp_annotations: {summary: A failure in tank would not be answered}
  - name: a grave alarm alerts at once, and others after a minute
    interval: 15s
    input_series:
      - series: 'plcsup_cell_alarm{cell="tank",alarm="no_primary"}'
        values: 0 1x8
      - series: 'plcsup_cell_alarm{cell="tank",alarm="plc_fault"}'
        values: 0 2x8
    alert_rule_test:
      - {eval_time: 0s, alertname: CellInDanger, exp_alerts: []}
      - eval_time: 15s
        alertname: CellInDanger
        exp_alerts:
          - exp_labels: {severity: critical, cell: tank, alarm: no_primary}
            exp_annotations: {summary: tank has the alarm no_primary}
      - {eval_time: 1m, alertname: CellAlarm, exp_alerts: []}
      - eval_time: 90s
        alertname: CellAlarm
        exp_alerts:
          - exp_labels: {severity: warning, cell: tank, alarm: plc_fault}
            exp_annotations: {summary: tank has the alarm plc_fault}
  - name: a pause is forgotten
    interval: 15s
    input_series:
      - series: 'plcsup_cell_paused{cell="tank"}'
        values: 1x250
    alert_rule_test:
      - {eval_time: 59m, alertname: CellLeftPaused, exp_alerts: []}
      - eval_time: 61m
        alertname: CellLeftPaused
        exp_alerts:
          - exp_labels: {severity: warning, cell: tank}
            exp_annotations: {summary: Failover in tank has been paused for an hour}
  - name: handovers
    interval: 15s
    input_series:
      - series: 'plcsup_handovers_total{cell="tank",kind="switchover"}'
        values: 0 1x60
      - series: 'plcsup_handovers_total{cell="tank",kind="failover"}'
        values: 0x4 1x60
      - series: 'plcsup_handovers_abandoned_total{cell="tank",kind="failover"}'
        values: 0x4 1x60
    alert_rule_test:
      - {eval_time: 1m, alertname: Failover, exp_alerts: []}
      - eval_time: 2m
        alertname: Failover
        exp_alerts:
          - exp_labels: {severity: warning, cell: tank}
            exp_annotations: {summary: tank has failed over}
      - {eval_time: 13m, alertname: Failover, exp_alerts: []}
      - {eval_time: 1m, alertname: HandoverAbandoned, exp_alerts: []}
      - eval_time: 2m
        alertname: HandoverAbandoned
        exp_alerts:
          - exp_labels: {severity: warning, cell: tank}
            exp_annotations: {summary: A handover in tank was given up}
