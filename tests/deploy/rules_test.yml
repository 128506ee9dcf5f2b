# promtool test rules tests/deploy/rules_test.yml. A sample is a minute.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: one worker of two is a ticket, both are a page, and the page outlasts the outage
    interval: 1m
    input_series:
      - {series: 'up{job="wattshed-worker", instance="one"}', values: 1 0x19 1x20}
      - {series: 'up{job="wattshed-worker", instance="two"}', values: 1x9 0x10 1x20}
      - {series: 'up{job="other", instance="x"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 9m, alertname: PartDown, exp_alerts: []}
      - eval_time: 9m
        alertname: InstanceDown
        exp_alerts:
          - exp_labels: {severity: warning, area: service, job: wattshed-worker, instance: one}
            exp_annotations:
              summary: "one is not answering"
              runbook: docs/runbook.md#instancedown
      - {eval_time: 11m, alertname: PartDown, exp_alerts: []}
      - eval_time: 13m
        alertname: PartDown
        exp_alerts:
          - exp_labels: {severity: critical, area: service, job: wattshed-worker}
            exp_annotations:
              summary: "No wattshed-worker is answering"
              runbook: docs/runbook.md#partdown
      - eval_time: 24m
        alertname: PartDown
        exp_alerts:
          - exp_labels: {severity: critical, area: service, job: wattshed-worker}
            exp_annotations:
              summary: "No wattshed-worker is answering"
              runbook: docs/runbook.md#partdown
      - {eval_time: 28m, alertname: PartDown, exp_alerts: []}
      - {eval_time: 28m, alertname: InstanceDown, exp_alerts: []}

  - name: a crash loop, but not an upgrade
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="wattshed-worker", instance="one"}', values: 0x4 300x4 600x4 900x4}
      - {series: 'process_start_time_seconds{job="wattshed-worker", instance="two"}', values: 0x4 300x14}
    alert_rule_test:
      - {eval_time: 12m, alertname: PartRestarting, exp_alerts: []}
      - eval_time: 16m
        alertname: PartRestarting
        exp_alerts:
          - exp_labels: {severity: warning, area: service, job: wattshed-worker, instance: one}
            exp_annotations:
              summary: "one has restarted 3 times in half an hour"
              runbook: docs/runbook.md#partrestarting

  - name: the broker is away, after a blip that is let pass
    interval: 1m
    input_series:
      - {series: 'wattshed_bridge_connected{job="wattshed-bridge", instance="bridge"}', values: 1 0 1x3 0x9}
    alert_rule_test:
      - {eval_time: 3m, alertname: BrokerUnreachable, exp_alerts: []}
      - eval_time: 9m
        alertname: BrokerUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, area: service, job: wattshed-bridge, instance: bridge}
            exp_annotations:
              summary: "bridge has no link to its MQTT broker"
              runbook: docs/runbook.md#brokerunreachable

  - name: Kafka is away, after a change of leader that is let pass
    interval: 1m
    input_series:
      - {series: 'wattshed_kafka_connected{instance="one"}', values: 1 0 1x2 0x9 1x15}
      - {series: 'wattshed_kafka_connected{instance="two"}', values: 1 0 1x2 0x9 1x15}
    alert_rule_test:
      - {eval_time: 6m, alertname: KafkaUnreachable, exp_alerts: []}
      - eval_time: 8m
        alertname: KafkaUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Parts that cannot use Kafka: 2"
              runbook: docs/runbook.md#kafkaunreachable
      - {eval_time: 22m, alertname: KafkaUnreachable, exp_alerts: []}

  - name: a part that stays unready, but not one that is catching up after a restart
    interval: 1m
    input_series:
      - {series: 'wattshed_ready{instance="api", check="dispatch"}', values: 1 0x20}
      - {series: 'wattshed_ready{instance="api", check="store"}', values: 1x21}
      - {series: 'wattshed_ready{instance="one", check="processing"}', values: 1x4 0x5 1x10}
    alert_rule_test:
      - {eval_time: 8m, alertname: PartNotReady, exp_alerts: []}
      - eval_time: 10m
        alertname: PartNotReady
        exp_alerts:
          - exp_labels: {severity: critical, area: service, instance: api, check: dispatch}
            exp_annotations:
              summary: "api is running, but fails its dispatch check"
              runbook: docs/runbook.md#partnotready

  - name: a Kafka node is restarted and later lost, and a topic is given an unsafe setting
    interval: 1m
    input_series:
      - {series: 'wattshed_kafka_under_replicated_partitions{instance="one"}', values: 192x9 0x9 192x30}
      - {series: 'wattshed_kafka_under_replicated_partitions{instance="two"}', values: 192x9 0x9 192x30}
      - {series: 'wattshed_kafka_unsafe_settings{instance="one"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 16m, alertname: KafkaReplicasMissing, exp_alerts: []}
      - {eval_time: 16m, alertname: KafkaSettingsUnsafe, exp_alerts: []}
      - eval_time: 36m
        alertname: KafkaReplicasMissing
        exp_alerts:
          - exp_labels: {severity: warning, area: service}
            exp_annotations:
              summary: "Partitions with a replica out of sync: 192"
              runbook: docs/runbook.md#kafkareplicasmissing
      - eval_time: 36m
        alertname: KafkaSettingsUnsafe
        exp_alerts:
          - exp_labels: {severity: warning, area: service}
            exp_annotations:
              summary: "Settings of Kafka's topics that could lose data: 1"
              runbook: docs/runbook.md#kafkasettingsunsafe

  - name: a message is set aside before a restarted worker's first scrape
    interval: 1m
    input_series:
      - {series: 'wattshed_dead_letters_total{job="wattshed-worker", instance="one", cause="set_aside"}', values: 1x80}
      - {series: 'wattshed_dead_letters_total{job="wattshed-worker", instance="one", cause="future"}', values: 0+1x80}
      - {series: 'process_start_time_seconds{job="wattshed-worker", instance="one"}', values: 0x80}
    alert_rule_test:
      - eval_time: 2m
        alertname: MessageSetAside
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: "A message that kept stopping a worker was set aside in the last hour"
              runbook: docs/runbook.md#messagesetaside
      - {eval_time: 70m, alertname: MessageSetAside, exp_alerts: []}

  - name: the database is away
    interval: 1m
    input_series:
      - {series: 'wattshed_store_connected{job="wattshed-writer", instance="writer"}', values: 1x4 0x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: StoreUnreachable, exp_alerts: []}
      - eval_time: 6m
        alertname: StoreUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Results cannot be written to the database"
              runbook: docs/runbook.md#storeunreachable

  - name: ticks stop
    interval: 1m
    input_series:
      - {series: 'wattshed_tick_timestamp_seconds{job="wattshed-worker", instance="one", partition="0"}', values: 0+60x10 600x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: PipelineStalled, exp_alerts: []}
      - eval_time: 17m
        alertname: PipelineStalled
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Some or all of the log is not being processed"
              runbook: docs/runbook.md#pipelinestalled

  - name: a partition is left with no worker
    interval: 1m
    input_series:
      - {series: 'wattshed_tick_timestamp_seconds{job="wattshed-worker", instance="one", partition="0"}', values: 0+60x30}
      - {series: 'wattshed_tick_timestamp_seconds{job="wattshed-worker", instance="two", partition="1"}', values: 0+60x10 stale}
    alert_rule_test:
      - {eval_time: 10m, alertname: PipelineStalled, exp_alerts: []}
      - eval_time: 25m
        alertname: PipelineStalled
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Some or all of the log is not being processed"
              runbook: docs/runbook.md#pipelinestalled

  - name: a partition moves to another worker
    interval: 1m
    input_series:
      - {series: 'wattshed_tick_timestamp_seconds{job="wattshed-worker", instance="one", partition="0"}', values: 0+60x10 stale}
      - {series: 'wattshed_tick_timestamp_seconds{job="wattshed-worker", instance="two", partition="0"}', values: _x11 660+60x20}
    alert_rule_test:
      - {eval_time: 17m, alertname: PipelineStalled, exp_alerts: []}
      - {eval_time: 25m, alertname: PipelineStalled, exp_alerts: []}

  - name: no tick has ever come
    interval: 1m
    alert_rule_test:
      - eval_time: 5m
        alertname: PipelineStalled
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Some or all of the log is not being processed"
              runbook: docs/runbook.md#pipelinestalled
      - eval_time: 5m
        alertname: Heartbeat
        exp_alerts:
          - exp_labels: {severity: none, area: monitoring}
            exp_annotations:
              summary: "Prometheus and Alertmanager are working"
              runbook: docs/runbook.md#heartbeat

  - name: one partition falls behind
    interval: 1m
    input_series:
      - {series: 'wattshed_lag_seconds{job="wattshed-worker", instance="one", partition="0"}', values: 0x30}
      - {series: 'wattshed_lag_seconds{job="wattshed-worker", instance="two", partition="1"}', values: 0+60x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: WorkersBehind, exp_alerts: []}
      - eval_time: 12m
        alertname: WorkersBehind
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "Processing is 12m 0s behind"
              runbook: docs/runbook.md#workersbehind

  - name: the writer is behind, though some scrapes find it between batches
    interval: 1m
    input_series:
      - {series: 'wattshed_writer_lag_seconds{job="wattshed-writer", instance="writer"}', values: 1 1 600 0 600 0 600 0 600 600}
    alert_rule_test:
      - {eval_time: 5m, alertname: StoreBehind, exp_alerts: []}
      - eval_time: 9m
        alertname: StoreBehind
        exp_alerts:
          - exp_labels: {severity: critical, area: service}
            exp_annotations:
              summary: "The store is 10m 0s behind"
              runbook: docs/runbook.md#storebehind

  - name: one dead letter counts, even the first of its cause, and then clears
    interval: 1m
    input_series:
      - {series: 'wattshed_bridge_dead_letters_total{job="wattshed-bridge", instance="bridge", cause="wrong_site"}', values: 0x129 1x99}
      - {series: 'wattshed_bridge_dead_letters_total{job="wattshed-bridge", instance="bridge", cause="oversized"}', values: 0x229}
      - {series: 'wattshed_dead_letters_total{job="wattshed-worker", instance="one", cause="invalid"}', values: _x130 1x99}
    alert_rule_test:
      - {eval_time: 129m, alertname: DeadLetters, exp_alerts: []}
      - eval_time: 135m
        alertname: DeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, area: data, cause: wrong_site}
            exp_annotations:
              summary: "Messages were refused in the last hour: wrong_site"
              runbook: docs/runbook.md#deadletters
          - exp_labels: {severity: warning, area: data, cause: invalid}
            exp_annotations:
              summary: "Messages were refused in the last hour: invalid"
              runbook: docs/runbook.md#deadletters
      - {eval_time: 200m, alertname: DeadLetters, exp_alerts: []}

  - name: the store refuses a result, and later the writer cannot read one
    interval: 1m
    input_series:
      - {series: 'wattshed_store_dead_letters_total{job="wattshed-writer", instance="writer"}', values: 0x4 1x99}
      - {series: 'wattshed_writer_dead_letters_total{job="wattshed-writer", instance="writer"}', values: 0x89 1x14}
    alert_rule_test:
      - {eval_time: 4m, alertname: ResultsRefused, exp_alerts: []}
      - eval_time: 6m
        alertname: ResultsRefused
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: "Some results could not be stored in the last hour"
              runbook: docs/runbook.md#resultsrefused
      - {eval_time: 80m, alertname: ResultsRefused, exp_alerts: []}
      - eval_time: 95m
        alertname: ResultsRefused
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: "Some results could not be stored in the last hour"
              runbook: docs/runbook.md#resultsrefused

  - name: a queue of rebuilds that gets shorter, and then sticks
    interval: 1m
    input_series:
      - {series: 'wattshed_sites_to_rebuild{job="wattshed-api", instance="api"}', values: 300-1x299 1x300}
    alert_rule_test:
      - {eval_time: 290m, alertname: RebuildsStalled, exp_alerts: []}
      - eval_time: 560m
        alertname: RebuildsStalled
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: Sites are waiting to learn a change to their past, and none has finished for two hours
              runbook: docs/runbook.md#rebuildsstalled

  - name: losses before a part's first scrape, and long after its start
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="wattshed-worker", instance="one"}', values: 0x99}
      - {series: 'process_start_time_seconds{job="wattshed-writer", instance="writer"}', values: 0x99}
      - {series: 'wattshed_skipped_records_total{job="wattshed-worker", instance="one"}', values: 40x99}
      - {series: 'wattshed_writer_skipped_records_total{job="wattshed-writer", instance="writer"}', values: 0x79 7x19}
      - {series: 'wattshed_checkpoints_total{job="wattshed-worker", instance="one", outcome="damaged"}', values: 1x99}
      - {series: 'wattshed_checkpoints_total{job="wattshed-worker", instance="one", outcome="written"}', values: 0+1x99}
    alert_rule_test:
      - eval_time: 2m
        alertname: DataLost
        exp_alerts:
          - exp_labels: {severity: critical, area: data, job: wattshed-worker}
            exp_annotations:
              summary: "Records expired before wattshed-worker got to them"
              runbook: docs/runbook.md#datalost
      - eval_time: 2m
        alertname: CheckpointDamaged
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: "A checkpoint could not be read in the last hour"
              runbook: docs/runbook.md#checkpointdamaged
      - {eval_time: 70m, alertname: DataLost, exp_alerts: []}
      - {eval_time: 70m, alertname: CheckpointDamaged, exp_alerts: []}
      - eval_time: 85m
        alertname: DataLost
        exp_alerts:
          - exp_labels: {severity: critical, area: data, job: wattshed-writer}
            exp_annotations:
              summary: "Records expired before wattshed-writer got to them"
              runbook: docs/runbook.md#datalost

  - name: silence is judged by group, over all the workers
    interval: 1m
    input_series:
      - {series: 'wattshed_sites{instance="one", group="well"}', values: 10x40}
      - {series: 'wattshed_sites_online{instance="one", group="well"}', values: 9x40}
      - {series: 'wattshed_sites{instance="two", group="well"}', values: 190x40}
      - {series: 'wattshed_sites_online{instance="two", group="well"}', values: 190x40}
      - {series: 'wattshed_sites{instance="one", group="patchy"}', values: 100x40}
      - {series: 'wattshed_sites_online{instance="one", group="patchy"}', values: 100x4 95x35}
      - {series: 'wattshed_sites{instance="one", group="dark"}', values: 10x40}
      - {series: 'wattshed_sites_online{instance="one", group="dark"}', values: 10x4 2x35}
      - {series: 'wattshed_sites{instance="one", group="tiny"}', values: 1x40}
      - {series: 'wattshed_sites_online{instance="one", group="tiny"}', values: 1x4 0x35}
      - {series: 'wattshed_sites{instance="one", group="empty"}', values: 0x40}
      - {series: 'wattshed_sites_online{instance="one", group="empty"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 9m, alertname: GroupSilent, exp_alerts: []}
      - eval_time: 11m
        alertname: GroupSilent
        exp_alerts:
          - exp_labels: {severity: critical, area: fleet, group: dark}
            exp_annotations:
              summary: "80% of the sites in dark are silent"
              runbook: docs/runbook.md#groupsilent
      - {eval_time: 19m, alertname: SitesSilent, exp_alerts: []}
      - eval_time: 21m
        alertname: SitesSilent
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet, group: patchy}
            exp_annotations:
              summary: "5% of the sites in patchy are silent"
              runbook: docs/runbook.md#sitessilent
          - exp_labels: {severity: warning, area: fleet, group: dark}
            exp_annotations:
              summary: "80% of the sites in dark are silent"
              runbook: docs/runbook.md#sitessilent
          - exp_labels: {severity: warning, area: fleet, group: tiny}
            exp_annotations:
              summary: "100% of the sites in tiny are silent"
              runbook: docs/runbook.md#sitessilent

  - name: a tenth of the values are not measured
    interval: 1m
    input_series:
      - {series: 'wattshed_interval_values_total{quality="actual"}', values: 0+90x70}
      - {series: 'wattshed_interval_values_total{quality="imputed"}', values: 0+6x70}
      - {series: 'wattshed_interval_values_total{quality="missing"}', values: 0+4x70}
    alert_rule_test:
      - {eval_time: 30m, alertname: DataQualityLow, exp_alerts: []}
      - eval_time: 70m
        alertname: DataQualityLow
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet}
            exp_annotations:
              summary: "10% of the last hour's values are imputed or missing"
              runbook: docs/runbook.md#dataqualitylow

  - name: a provider's estimates are not a fault
    interval: 1m
    input_series:
      - {series: 'wattshed_interval_values_total{quality="estimated"}', values: 0+98x70}
      - {series: 'wattshed_interval_values_total{quality="imputed"}', values: 0+2x70}
    alert_rule_test:
      - {eval_time: 70m, alertname: DataQualityLow, exp_alerts: []}

  - name: sites' own alerts add up
    interval: 1m
    input_series:
      - {series: 'wattshed_sites{group="north"}', values: 100x70}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="reversed_clamp"}', values: 2x70}
      - {series: 'wattshed_open_alerts{instance="two", group="north", kind="reversed_clamp"}', values: 2x70}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="dead_channel"}', values: 1x70}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="home_changed"}', values: 30x70}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="device_not_obeying"}', values: 2x19 stale}
      - {series: 'wattshed_open_alerts{instance="two", group="north", kind="setpoint_refused"}', values: 1x19 stale}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="model_fault"}', values: 1x70}
    alert_rule_test:
      - {eval_time: 14m, alertname: DevicesNotObeying, exp_alerts: []}
      - eval_time: 16m
        alertname: DevicesNotObeying
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet, group: north}
            exp_annotations:
              summary: "Devices in north that ignore or refuse their setpoints: 3"
              runbook: docs/runbook.md#devicesnotobeying
      - {eval_time: 22m, alertname: DevicesNotObeying, exp_alerts: []}
      - {eval_time: 29m, alertname: ModelFaults, exp_alerts: []}
      - eval_time: 31m
        alertname: ModelFaults
        exp_alerts:
          - exp_labels: {severity: warning, area: data}
            exp_annotations:
              summary: "Sites' models are failing, or making no plan: 1"
              runbook: docs/runbook.md#modelfaults
      - {eval_time: 59m, alertname: MonitorsFaulty, exp_alerts: []}
      - eval_time: 61m
        alertname: MonitorsFaulty
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet, group: north, kind: reversed_clamp}
            exp_annotations:
              summary: "reversed_clamp at about 4% of the sites in north"
              runbook: docs/runbook.md#monitorsfaulty

  - name: a trip pages, and impaired control is a ticket
    interval: 1m
    input_series:
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="device_tripped"}', values: 1x19 stale}
      - {series: 'wattshed_open_alerts{instance="one", group="north", kind="control_impaired"}', values: 2x19 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: DevicesTripped, exp_alerts: []}
      - eval_time: 6m
        alertname: DevicesTripped
        exp_alerts:
          - exp_labels: {severity: critical, area: fleet, group: north}
            exp_annotations:
              summary: "Relays in north that their protection has opened: 1"
              runbook: docs/runbook.md#devicestripped
      - {eval_time: 14m, alertname: ControlImpaired, exp_alerts: []}
      - eval_time: 16m
        alertname: ControlImpaired
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet, group: north}
            exp_annotations:
              summary: "Devices in north whose control is impaired: 2"
              runbook: docs/runbook.md#controlimpaired
      - {eval_time: 22m, alertname: DevicesTripped, exp_alerts: []}

  - name: a fifth of the setpoints get no answer
    interval: 1m
    input_series:
      - {series: 'wattshed_bridge_setpoints_total{outcome="sent"}', values: 0+10x40}
      - {series: 'wattshed_bridge_setpoints_total{outcome="expired"}', values: 0+2x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: SetpointsUnanswered, exp_alerts: []}
      - eval_time: 40m
        alertname: SetpointsUnanswered
        exp_alerts:
          - exp_labels: {severity: warning, area: fleet}
            exp_annotations:
              summary: "20% of setpoints expire with no answer"
              runbook: docs/runbook.md#setpointsunanswered

  - name: a feeder's load adds across workers, and its limit does not
    interval: 1m
    input_series:
      - {series: 'wattshed_feeder_power_kw{instance="one", feeder="north"}', values: 40x4 50x14 60x14}
      - {series: 'wattshed_feeder_power_kw{instance="two", feeder="north"}', values: 45x34}
      - {series: 'wattshed_feeder_limit_kw{instance="one", feeder="north", direction="import"}', values: 100x34}
      - {series: 'wattshed_feeder_limit_kw{instance="two", feeder="north", direction="import"}', values: 100x34}
      - {series: 'wattshed_feeder_limit_kw{instance="one", feeder="north", direction="export"}', values: 0x34}
      - {series: 'wattshed_feeder_power_kw{instance="one", feeder="unlimited"}', values: 900x34}
    alert_rule_test:
      - {eval_time: 14m, alertname: FeederNearLimit, exp_alerts: []}
      - eval_time: 16m
        alertname: FeederNearLimit
        exp_alerts:
          - exp_labels: {severity: warning, area: feeders, feeder: north, direction: import}
            exp_annotations:
              summary: "Feeder north is over 90% of its import limit"
              runbook: docs/runbook.md#feedernearlimit
      - {eval_time: 24m, alertname: FeederOverLimit, exp_alerts: []}
      - eval_time: 26m
        alertname: FeederOverLimit
        exp_alerts:
          - exp_labels: {severity: critical, area: feeders, feeder: north, direction: import}
            exp_annotations:
              summary: "Feeder north is over its import limit, at 105.0 kW"
              runbook: docs/runbook.md#feederoverlimit

  - name: export, against a limit of nothing
    interval: 1m
    input_series:
      - {series: 'wattshed_feeder_power_kw{instance="one", feeder="south"}', values: 0x9 -3x9}
      - {series: 'wattshed_feeder_limit_kw{instance="one", feeder="south", direction="export"}', values: 0x19}
      - {series: 'wattshed_feeder_limit_kw{instance="one", feeder="south", direction="import"}', values: 2x19}
    alert_rule_test:
      - {eval_time: 9m, alertname: FeederOverLimit, exp_alerts: []}
      - eval_time: 16m
        alertname: FeederOverLimit
        exp_alerts:
          - exp_labels: {severity: critical, area: feeders, feeder: south, direction: export}
            exp_annotations:
              summary: "Feeder south is over its export limit, at 3.0 kW"
              runbook: docs/runbook.md#feederoverlimit

  - name: an event falls short, as two copies of the API both say
    interval: 1m
    input_series:
      - {series: 'wattshed_dispatch_target_kw{instance="a", event="peak"}', values: 100x20}
      - {series: 'wattshed_dispatch_target_kw{instance="b", event="peak"}', values: 100x20}
      - {series: 'wattshed_dispatch_shortfall_kw{instance="a", event="peak"}', values: _x5 25x15}
      - {series: 'wattshed_dispatch_shortfall_kw{instance="b", event="peak"}', values: _x5 25x15}
      - {series: 'wattshed_dispatch_target_kw{instance="a", event="close"}', values: 100x20}
      - {series: 'wattshed_dispatch_shortfall_kw{instance="a", event="close"}', values: 8x20}
    alert_rule_test:
      - {eval_time: 14m, alertname: DispatchShortfall, exp_alerts: []}
      - eval_time: 16m
        alertname: DispatchShortfall
        exp_alerts:
          - exp_labels: {severity: critical, area: dispatch, event: peak}
            exp_annotations:
              summary: "Event peak is 25.0 kW short of its target"
              runbook: docs/runbook.md#dispatchshortfall

  - name: OpenADR is away, and a release is forgotten
    interval: 1m
    input_series:
      - {series: 'wattshed_openadr_connected', values: 1x4 0x15}
      - {series: 'wattshed_dispatch_released', values: 0 1x250}
    alert_rule_test:
      - {eval_time: 14m, alertname: OpenAdrDisconnected, exp_alerts: []}
      - eval_time: 16m
        alertname: OpenAdrDisconnected
        exp_alerts:
          - exp_labels: {severity: critical, area: openadr}
            exp_annotations:
              summary: "The OpenADR server cannot be reached, so its events are being missed"
              runbook: docs/runbook.md#openadrdisconnected
      - {eval_time: 3h, alertname: DevicesReleased, exp_alerts: []}
      - eval_time: 245m
        alertname: DevicesReleased
        exp_alerts:
          - exp_labels: {severity: warning, area: dispatch}
            exp_annotations:
              summary: "Every device has been released from control for four hours"
              runbook: docs/runbook.md#devicesreleased

  - name: one station stops
    interval: 1m
    input_series:
      - {series: 'wattshed_weather_age_seconds{station="sydney"}', values: 21000+60x40}
      - {series: 'wattshed_weather_age_seconds{station="perth"}', values: 3600x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: WeatherStale, exp_alerts: []}
      - eval_time: 30m
        alertname: WeatherStale
        exp_alerts:
          - exp_labels: {severity: warning, area: weather, station: sydney}
            exp_annotations:
              summary: "Station sydney has sent no temperature for over six hours"
              runbook: docs/runbook.md#weatherstale
