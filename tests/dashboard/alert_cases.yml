# For `promtool test rules`. Sensor mast is always well, and must raise nothing.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'streamsense_sensor_up{sensor="roof",instance="a"}', values: 1 0 1 1 0x20}
      - {series: 'streamsense_sensor_up{sensor="mast",instance="a"}', values: 1x24}
      - {series: 'streamsense_endpoints{instance="a"}', values: 2x24}
      - {series: 'streamsense_sensors_heard{instance="a"}', values: 2 1 2 2 1x20}
      - {series: 'streamsense_endpoints{instance="b"}', values: 1x24}
      - {series: 'streamsense_sensors_heard{instance="b"}', values: 0x24}
      - {series: 'streamsense_dropped_snapshots_total{sensor="roof"}', values: 0x4 4096x40}
      - {series: 'streamsense_dropped_snapshots_total{sensor="mast"}', values: 70x4 0x40}  # a restart
      - {series: 'streamsense_antenna_health{sensor="roof",antenna="2",health="excluded"}', values: 0x3 1x20}
      - {series: 'streamsense_antenna_health{sensor="mast",antenna="0",health="excluded"}', values: 0x24}
      - {series: 'streamsense_antenna_health{sensor="mast",antenna="0",health="healthy"}', values: 1x24}
      - {series: 'up{job="streamsense",instance="a"}', values: 1x24}
      - {series: 'up{job="streamsense",instance="c"}', values: 0x24}
    alert_rule_test:
      - {eval_time: 15s, alertname: SensorSilent}
      - {eval_time: 45s, alertname: SamplesDropped}
      - {eval_time: 45s, alertname: AntennaLost}
      - {eval_time: 10m, alertname: SamplesDropped}
      - eval_time: 3m
        alertname: SensorSilent
        exp_alerts:
          - exp_labels: {severity: critical, sensor: roof, instance: a}
            exp_annotations: {summary: Sensor roof is silent. Check its daemon and the network.}
      - eval_time: 3m
        alertname: SensorMissing
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: "An endpoint of b has no sensor. Check its daemon, name and keys."}
      - eval_time: 3m
        alertname: SamplesDropped
        exp_alerts:
          - exp_labels: {severity: warning, sensor: roof}
            exp_annotations: {summary: "Sensor roof drops samples. Lower its rate, antennas or channels."}
      - eval_time: 3m
        alertname: AntennaLost
        exp_alerts:
          - exp_labels: {severity: warning, sensor: roof, antenna: "2", health: excluded}
            exp_annotations: {summary: Sensor roof left out antenna 2. Check its cable and gain.}
      - eval_time: 3m
        alertname: DashboardDown
        exp_alerts:
          - exp_labels: {severity: critical, job: streamsense, instance: c}
            exp_annotations: {summary: "The dashboard at c does not answer, so no other alert can fire."}

  # Roof has no receiver, yard stays unknown for changing reasons, and shed is silent. Mast has only brief troubles.
  - interval: 15s
    input_series:
      - {series: 'streamsense_channel_reason{sensor="roof",channel="0",reason="connecting"}', values: 1 1 stale}
      - {series: 'streamsense_channel_reason{sensor="roof",channel="0",reason="disconnected"}', values: _ _ 1x40}
      - {series: 'streamsense_channel_reason{sensor="roof",channel="1",reason="disconnected"}', values: _ _ 1x40}
      - {series: 'streamsense_channel_reason{sensor="yard",channel="3",reason="pulse"}', values: 1x11 stale}
      - {series: 'streamsense_channel_reason{sensor="yard",channel="3",reason="level_rose"}', values: _x12 1x30}
      - {series: 'streamsense_channel_reason{sensor="shed",channel="0",reason="expired"}', values: 1x42}
      - {series: 'streamsense_sensor_up{sensor="shed"}', values: 0x42}
      - {series: 'streamsense_channel_reason{sensor="mast",channel="1000000000",reason="not_covered"}', values: 1x42}
      - {series: 'streamsense_channel_reason{sensor="mast",channel="0",reason="stalled"}', values: _x3 1 1 stale}
      - {series: 'streamsense_channel_reason{sensor="mast",channel="0",reason="pulse"}', values: _x10 1x14 stale}
    alert_rule_test:
      - {eval_time: 45s, alertname: SensorBlind}
      - {eval_time: 4m, alertname: ChannelUnknown}
      - eval_time: 1m
        alertname: SensorBlind
        exp_alerts:
          - exp_labels: {severity: critical, sensor: roof}
            exp_annotations: {summary: "Sensor roof gets no usable samples. Check its receiver, and read its log."}
      - eval_time: 6m
        alertname: ChannelUnknown
        exp_alerts:
          - exp_labels: {severity: warning, sensor: yard, channel: "3"}
            exp_annotations: {summary: Channel 3 of sensor yard stays unknown. The dashboard says why.}

  # Roof has adopted a fall. Mast's guard only hears a pulse.
  - interval: 15s
    input_series:
      - {series: 'streamsense_guard_notice{sensor="roof",guard="level",reason="floor_lowered",antenna="1"}', values: 1x4}
      - {series: 'streamsense_guard_notice{sensor="mast",guard="pulse",reason="pulse",antenna="0"}', values: 1x4}
    alert_rule_test:
      - eval_time: 1m
        alertname: FloorLowered
        exp_alerts:
          - exp_labels: {severity: warning, sensor: roof, guard: level, reason: floor_lowered, antenna: "1"}
            exp_annotations:
              summary: "Sensor roof may be deaf: its level fell and stayed down. Check its cables and gain."
