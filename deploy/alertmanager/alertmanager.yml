# Outbreaks come from the workers, and go to epidemiologists. The rest comes from Prometheus, for operators.
# These receivers send nothing on: give them email_configs, slack_configs, pagerduty_configs or the like.
route:
  receiver: operators
  group_by: [alertname, job]
  routes:
    - matchers: ['alertname =~ "StreamscanOutbreak|StreamscanTest"']
      receiver: epidemiologists
      group_by: [outbreak]
      group_wait: 0s
      repeat_interval: 4d

inhibit_rules:
  - source_matchers: [alertname = StreamscanDown]
    target_matchers: [alertname = StreamscanWorkerDown]
    equal: [job]
  - source_matchers: [alertname = StreamscanHistoryLost]
    target_matchers: [alertname = StreamscanScanOverdue]
    equal: [job, monitor]

receivers:
  - name: operators
  - name: epidemiologists
