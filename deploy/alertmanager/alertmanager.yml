# setup.sh copies this to local/alertmanager.yml. Put your own receivers in that copy.
receivers:
  # Wakes someone.
  - name: page
    webhook_configs:
      - url: http://receiver.invalid/page
  # Can wait for working hours.
  - name: ticket
    webhook_configs:
      - url: http://receiver.invalid/ticket
  # A service on another machine, which raises the alarm when these stop coming.
  - name: heartbeat
    webhook_configs:
      - url: http://receiver.invalid/heartbeat
        send_resolved: false

route:
  receiver: ticket
  # One notification for each area, however many parts, groups or feeders are in it.
  group_by: [area]
  group_wait: 1m
  group_interval: 15m
  repeat_interval: 24h
  routes:
    - matchers: ['alertname="Heartbeat"']
      receiver: heartbeat
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 1m
    - matchers: ['severity="critical"']
      receiver: page
      group_wait: 30s
      group_interval: 5m
      repeat_interval: 4h

# A cause holds back its effects. Nothing holds back FeederOverLimit or DataLost.
inhibit_rules:
  - source_matchers: ['alertname="PartDown"']
    target_matchers: ['alertname=~"InstanceDown|PartRestarting"']
    equal: [job]

  - source_matchers: ['alertname="PartDown"', 'job=~"wattshed-(bridge|worker)"']
    target_matchers: ['alertname=~"PipelineStalled|WorkersBehind"']

  - source_matchers: ['alertname="KafkaUnreachable"']
    target_matchers: ['alertname=~"PipelineStalled|WorkersBehind|StoreBehind|KafkaReplicasMissing"']

  - source_matchers:
      - alertname=~"PartDown|(Kafka|Broker|Store)Unreachable|PipelineStalled|WorkersBehind|StoreBehind"
    target_matchers: ['alertname="PartNotReady"']

  - source_matchers: ['alertname="PipelineStalled"']
    target_matchers: ['alertname="WorkersBehind"']

  # While readings are not getting through, the fleet only looks unwell.
  - source_matchers: ['alertname="PartDown"', 'job=~"wattshed-(bridge|worker)"']
    target_matchers: &seen-through-readings ['area=~"fleet|weather|dispatch"']
  - source_matchers: ['alertname=~"KafkaUnreachable|BrokerUnreachable|PipelineStalled|WorkersBehind"']
    target_matchers: *seen-through-readings

  # The API checks Prometheus's token against the store, so it cannot be scraped without one.
  - source_matchers: ['alertname="StoreUnreachable"']
    target_matchers: ['job="wattshed-api"', 'area="service"']
  - source_matchers: ['alertname="StoreUnreachable"']
    target_matchers: ['alertname="StoreBehind"']

  # An event's progress is read from the store.
  - source_matchers: ['alertname="PartDown"', 'job="wattshed-writer"']
    target_matchers: ['alertname="DispatchShortfall"']
  - source_matchers: ['alertname=~"StoreUnreachable|StoreBehind"']
    target_matchers: ['alertname="DispatchShortfall"']

  - source_matchers: ['alertname="GroupSilent"']
    target_matchers: ['alertname=~"SitesSilent|DevicesNotObeying|ControlImpaired|DispatchShortfall"']
    equal: [group]
  - source_matchers: ['alertname="GroupSilent"']
    target_matchers: ['alertname=~"DataQualityLow|SetpointsUnanswered"']

  - source_matchers: ['alertname="MessageSetAside"']
    target_matchers: ['alertname="DeadLetters"', 'cause="set_aside"']

  - source_matchers: ['alertname="FeederOverLimit"']
    target_matchers: ['alertname="FeederNearLimit"']
    equal: [feeder, direction]
