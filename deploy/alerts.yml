# Prometheus alert rules for the /metrics of `streamsense dashboard`, scraped as the job `streamsense`.
groups:
  - name: streamsense
    rules:
      - alert: SensorSilent
        expr: streamsense_sensor_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Sensor {{ $labels.sensor }} is silent. Check its daemon and the network."

      # A dashboard that started after a sensor fell silent does not know that sensor's name.
      - alert: SensorMissing
        expr: >-
          streamsense_endpoints > streamsense_sensors_heard
          unless on (job, instance) streamsense_sensor_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "An endpoint of {{ $labels.instance }} has no sensor. Check its daemon, name and keys."

      # The daemon runs, but gets no samples that it can use. The reason may change meanwhile.
      - alert: SensorBlind
        expr: >-
          max without (channel, label, reason) (streamsense_channel_reason{
          reason=~"connecting|disconnected|stalled|behind|frozen|unsupported|no_data|calibrating|unsynchronised"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Sensor {{ $labels.sensor }} gets no usable samples. Check its receiver, and read its log."

      # A part of a label that is not sensed is unknown for good. A silent or blind sensor has its own alert.
      - alert: ChannelUnknown
        expr: >-
          max without (reason) (streamsense_channel_reason{reason!="not_covered"})
          unless on (job, instance, sensor) ALERTS{alertname=~"SensorSilent|SensorBlind", alertstate="firing"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Channel {{ $labels.channel }} of sensor {{ $labels.sensor }} stays unknown. The dashboard says why."

      - alert: SamplesDropped
        expr: increase(streamsense_dropped_snapshots_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.sensor }} drops samples. Lower its rate, antennas or channels."

      - alert: AntennaLost
        expr: streamsense_antenna_health{health="excluded"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.sensor }} left out antenna {{ $labels.antenna }}. Check its cable and gain."

      # The sensor has taken a fall in level for its noise floor, and says idle again.
      - alert: FloorLowered
        expr: streamsense_guard_notice{reason="floor_lowered"} == 1
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.sensor }} may be deaf: its level fell and stayed down. Check its cables and gain."

      - alert: DashboardDown
        expr: up{job="streamsense"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The dashboard at {{ $labels.instance }} does not answer, so no other alert can fire."
