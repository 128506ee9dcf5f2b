# critical wakes someone, and warning makes a ticket. Alertmanager sends one notification for each area.
#
# A cause fires sooner than its effects, so that it can hold them back. Once mended it also goes on firing
# for longer than they do, or the last of them would make a second page.
groups:
  - name: service
    rules:
      - alert: PartDown
        expr: max by (job) (up{job=~"wattshed-.+"}) == 0
        for: 2m
        keep_firing_for: 6m
        labels: {severity: critical, area: service}
        annotations:
          summary: "No {{ $labels.job }} is answering"
          runbook: docs/runbook.md#partdown

      - alert: InstanceDown
        expr: up{job=~"wattshed-.+"} == 0
        for: 5m
        labels: {severity: warning, area: service}
        annotations:
          summary: "{{ $labels.instance }} is not answering"
          runbook: docs/runbook.md#instancedown

      - alert: PartRestarting
        expr: changes(process_start_time_seconds{job=~"wattshed-.+"}[30m]) >= 3
        labels: {severity: warning, area: service}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in half an hour"
          runbook: docs/runbook.md#partrestarting

      # It waits longer than the alerts that name a cause, and is for whatever they miss.
      - alert: PartNotReady
        expr: wattshed_ready == 0
        for: 8m
        labels: {severity: critical, area: service}
        annotations:
          summary: "{{ $labels.instance }} is running, but fails its {{ $labels.check }} check"
          runbook: docs/runbook.md#partnotready

      - alert: KafkaUnreachable
        expr: count(wattshed_kafka_connected == 0)
        for: 2m
        keep_firing_for: 5m
        labels: {severity: critical, area: service}
        annotations:
          summary: "Parts that cannot use Kafka: {{ $value }}"
          runbook: docs/runbook.md#kafkaunreachable

      - alert: KafkaReplicasMissing
        expr: max(wattshed_kafka_under_replicated_partitions) > 0
        for: 15m
        labels: {severity: warning, area: service}
        annotations:
          summary: "Partitions with a replica out of sync: {{ $value }}"
          runbook: docs/runbook.md#kafkareplicasmissing

      - alert: KafkaSettingsUnsafe
        expr: max(wattshed_kafka_unsafe_settings) > 0
        for: 15m
        labels: {severity: warning, area: service}
        annotations:
          summary: "Settings of Kafka's topics that could lose data: {{ $value }}"
          runbook: docs/runbook.md#kafkasettingsunsafe

      - alert: BrokerUnreachable
        expr: wattshed_bridge_connected == 0
        for: 2m
        keep_firing_for: 5m
        labels: {severity: critical, area: service}
        annotations:
          summary: "{{ $labels.instance }} has no link to its MQTT broker"
          runbook: docs/runbook.md#brokerunreachable

      - alert: StoreUnreachable
        expr: min(wattshed_store_connected) == 0
        for: 1m
        keep_firing_for: 8m
        labels: {severity: critical, area: service}
        annotations:
          summary: Results cannot be written to the database
          runbook: docs/runbook.md#storeunreachable

      # A partition that no worker holds has no series, so it is known by having had one lately.
      - alert: PipelineStalled
        expr: |
          count(
            max by (partition) (max_over_time(wattshed_tick_timestamp_seconds[6h]))
            unless max by (partition) (changes(wattshed_tick_timestamp_seconds[2m])) > 0
          )
          or absent(wattshed_tick_timestamp_seconds)
        for: 3m
        keep_firing_for: 3m
        labels: {severity: critical, area: service}
        annotations:
          summary: Some or all of the log is not being processed
          runbook: docs/runbook.md#pipelinestalled

      - alert: WorkersBehind
        expr: max(wattshed_lag_seconds) > 300
        for: 5m
        labels: {severity: critical, area: service}
        annotations:
          summary: "Processing is {{ $value | humanizeDuration }} behind"
          runbook: docs/runbook.md#workersbehind

      # It is 0 between batches, which must not reset the wait.
      - alert: StoreBehind
        expr: max(max_over_time(wattshed_writer_lag_seconds[2m])) > 300
        for: 5m
        labels: {severity: critical, area: service}
        annotations:
          summary: "The store is {{ $value | humanizeDuration }} behind"
          runbook: docs/runbook.md#storebehind

      - alert: Heartbeat
        expr: vector(1)
        labels: {severity: none, area: monitoring}
        annotations:
          summary: Prometheus and Alertmanager are working
          runbook: docs/runbook.md#heartbeat

  # increase() misses a counter's first step, so a series that is new counts whole.
  - name: data
    rules:
      - alert: DeadLetters
        expr: |
          sum by (cause) (
            (wattshed_bridge_dead_letters_total unless last_over_time(wattshed_bridge_dead_letters_total[1h] offset 1h))
            or (wattshed_dead_letters_total unless last_over_time(wattshed_dead_letters_total[1h] offset 1h))
            or increase(wattshed_bridge_dead_letters_total[1h])
            or increase(wattshed_dead_letters_total[1h])
          ) > 0
        labels: {severity: warning, area: data}
        annotations:
          summary: "Messages were refused in the last hour: {{ $labels.cause }}"
          runbook: docs/runbook.md#deadletters

      - alert: RebuildsStalled
        expr: max(wattshed_sites_to_rebuild) > 0 and max(resets(wattshed_sites_to_rebuild[2h])) == 0
        for: 2h
        labels: {severity: warning, area: data}
        annotations:
          summary: Sites are waiting to learn a change to their past, and none has finished for two hours
          runbook: docs/runbook.md#rebuildsstalled

      - alert: ResultsRefused
        expr: |
          sum(increase(wattshed_store_dead_letters_total[1h])) > 0
          or sum(increase(wattshed_writer_dead_letters_total[1h])) > 0
        labels: {severity: warning, area: data}
        annotations:
          summary: Some results could not be stored in the last hour
          runbook: docs/runbook.md#resultsrefused

      # These rise as a part starts, which may be before its first scrape.
      - alert: DataLost
        expr: |
          sum by (job) (
            (wattshed_skipped_records_total > 0 or wattshed_writer_skipped_records_total > 0)
            and on (job, instance) (
              time() - process_start_time_seconds < 3600
              or increase(wattshed_skipped_records_total[1h]) > 0
              or increase(wattshed_writer_skipped_records_total[1h]) > 0
            )
          )
        labels: {severity: critical, area: data}
        annotations:
          summary: "Records expired before {{ $labels.job }} got to them"
          runbook: docs/runbook.md#datalost

      - alert: CheckpointDamaged
        expr: |
          sum(
            wattshed_checkpoints_total{outcome="damaged"} > 0
            and on (job, instance) (
              time() - process_start_time_seconds < 3600
              or increase(wattshed_checkpoints_total{outcome="damaged"}[1h]) > 0
            )
          )
        labels: {severity: warning, area: data}
        annotations:
          summary: A checkpoint could not be read in the last hour
          runbook: docs/runbook.md#checkpointdamaged

      - alert: MessageSetAside
        expr: |
          sum(
            wattshed_dead_letters_total{cause="set_aside"} > 0
            and on (job, instance) (
              time() - process_start_time_seconds < 3600
              or increase(wattshed_dead_letters_total{cause="set_aside"}[1h]) > 0
            )
          )
        labels: {severity: warning, area: data}
        annotations:
          summary: A message that kept stopping a worker was set aside in the last hour
          runbook: docs/runbook.md#messagesetaside

      - alert: ModelFaults
        expr: sum(wattshed_open_alerts{kind=~"model_fault|no_plan"}) > 0
        for: 30m
        labels: {severity: warning, area: data}
        annotations:
          summary: "Sites' models are failing, or making no plan: {{ $value }}"
          runbook: docs/runbook.md#modelfaults

  - name: fleet
    rules:
      - record: group:wattshed_sites_silent:count
        expr: sum by (group) (wattshed_sites) - sum by (group) (wattshed_sites_online)

      - record: group:wattshed_sites_silent:ratio
        expr: group:wattshed_sites_silent:count / (sum by (group) (wattshed_sites) > 0)

      - alert: SitesSilent
        expr: group:wattshed_sites_silent:ratio > 0.02
        for: 15m
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sites in {{ $labels.group }} are silent"
          runbook: docs/runbook.md#sitessilent

      # A few homes are not worth a night's sleep, however small their group.
      - alert: GroupSilent
        expr: group:wattshed_sites_silent:ratio > 0.5 and group:wattshed_sites_silent:count >= 5
        for: 5m
        labels: {severity: critical, area: fleet}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sites in {{ $labels.group }} are silent"
          runbook: docs/runbook.md#groupsilent

      - alert: DataQualityLow
        expr: |
          sum(rate(wattshed_interval_values_total{quality=~"imputed|missing"}[1h]))
          / sum(rate(wattshed_interval_values_total[1h])) > 0.05
        for: 1h
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the last hour's values are imputed or missing"
          runbook: docs/runbook.md#dataqualitylow

      - alert: MonitorsFaulty
        expr: |
          sum by (group, kind) (wattshed_open_alerts{kind=~"reversed_clamp|stuck_channel|dead_channel|channel_gone|circuits_exceed_total|implausible_power|clock_drift"})
          / on (group) group_left sum by (group) (wattshed_sites) > 0.02
        for: 1h
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "{{ $labels.kind }} at about {{ $value | humanizePercentage }} of the sites in {{ $labels.group }}"
          runbook: docs/runbook.md#monitorsfaulty

      - alert: DevicesNotObeying
        expr: sum by (group) (wattshed_open_alerts{kind=~"device_not_obeying|setpoint_refused"}) > 0
        for: 15m
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "Devices in {{ $labels.group }} that ignore or refuse their setpoints: {{ $value }}"
          runbook: docs/runbook.md#devicesnotobeying

      - alert: DevicesTripped
        expr: sum by (group) (wattshed_open_alerts{kind="device_tripped"}) > 0
        for: 5m
        labels: {severity: critical, area: fleet}
        annotations:
          summary: "Relays in {{ $labels.group }} that their protection has opened: {{ $value }}"
          runbook: docs/runbook.md#devicestripped

      - alert: ControlImpaired
        expr: sum by (group) (wattshed_open_alerts{kind="control_impaired"}) > 0
        for: 15m
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "Devices in {{ $labels.group }} whose control is impaired: {{ $value }}"
          runbook: docs/runbook.md#controlimpaired

      - alert: SetpointsUnanswered
        expr: |
          sum(rate(wattshed_bridge_setpoints_total{outcome="expired"}[1h]))
          / (sum(rate(wattshed_bridge_setpoints_total{outcome="sent"}[1h])) > 0) > 0.1
        for: 30m
        labels: {severity: warning, area: fleet}
        annotations:
          summary: "{{ $value | humanizePercentage }} of setpoints expire with no answer"
          runbook: docs/runbook.md#setpointsunanswered

  # Flow is compared with the limit and not divided by it, since an export limit may be 0.
  - name: feeders
    rules:
      - record: feeder:wattshed_flow_kw:sum
        expr: sum by (feeder) (wattshed_feeder_power_kw)
        labels: {direction: import}

      - record: feeder:wattshed_flow_kw:sum
        expr: -sum by (feeder) (wattshed_feeder_power_kw)
        labels: {direction: export}

      - alert: FeederNearLimit
        expr: feeder:wattshed_flow_kw:sum > 0.9 * max by (feeder, direction) (wattshed_feeder_limit_kw)
        for: 10m
        labels: {severity: warning, area: feeders}
        annotations:
          summary: "Feeder {{ $labels.feeder }} is over 90% of its {{ $labels.direction }} limit"
          runbook: docs/runbook.md#feedernearlimit

      - alert: FeederOverLimit
        expr: feeder:wattshed_flow_kw:sum > max by (feeder, direction) (wattshed_feeder_limit_kw)
        for: 5m
        keep_firing_for: 10m
        labels: {severity: critical, area: feeders}
        annotations:
          summary: 'Feeder {{ $labels.feeder }} is over its {{ $labels.direction }} limit, at {{ printf "%.1f" $value }} kW'
          runbook: docs/runbook.md#feederoverlimit

  # Every copy of the API reports the same figures, so these take one and do not add.
  - name: dispatch
    rules:
      - alert: DispatchShortfall
        expr: |
          max by (event, group) (wattshed_dispatch_shortfall_kw)
          > 0.1 * max by (event, group) (wattshed_dispatch_target_kw)
        for: 10m
        labels: {severity: critical, area: dispatch}
        annotations:
          summary: 'Event {{ $labels.event }} is {{ printf "%.1f" $value }} kW short of its target'
          runbook: docs/runbook.md#dispatchshortfall

      - alert: OpenAdrDisconnected
        expr: max(wattshed_openadr_connected) == 0
        for: 10m
        labels: {severity: critical, area: openadr}
        annotations:
          summary: The OpenADR server cannot be reached, so its events are being missed
          runbook: docs/runbook.md#openadrdisconnected

      - alert: DevicesReleased
        expr: max(wattshed_dispatch_released) == 1
        for: 4h
        labels: {severity: warning, area: dispatch}
        annotations:
          summary: Every device has been released from control for four hours
          runbook: docs/runbook.md#devicesreleased

  - name: weather
    rules:
      - alert: WeatherStale
        expr: max by (station) (wattshed_weather_age_seconds) > 6 * 3600
        for: 15m
        labels: {severity: warning, area: weather}
        annotations:
          summary: "Station {{ $labels.station }} has sent no temperature for over six hours"
          runbook: docs/runbook.md#weatherstale
