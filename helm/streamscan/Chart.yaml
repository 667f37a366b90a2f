apiVersion: v2
name: streamscan
description: Real-time outbreak detection on a Kafka feed of cases
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.27.0-0"
