image:
  # Where you pushed the image that the Dockerfile builds.
  repository: tenantwatch
  # By default, the chart's appVersion. The image for TLC has `-tlc` appended.
  tag: ""
  pullSecrets: []

# Runs when the monitor names no NATS server of your own.
natsImage: nats:2.15.3

controller:
  # One works and the others stand by. Several are spread over nodes, with a disruption budget.
  replicas: 1
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 1Gi}
  # Further flags of `tenantwatch controller`.
  extraArgs: []
  # For the controller's pods. monitor.spec.pods has the same for the pods that it makes.
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}

gate:
  # Lets the controller keep the gate's webhook configuration. That is implied when
  # monitor.spec.enforcement is Warn or Deny; set it if the monitor is managed elsewhere.
  allowed: false

monitor:
  create: true
  name: default
  # A TenancyMonitor's spec.
  spec: {}

# Both need the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# dashboard.json in a ConfigMap, for Grafana's sidecar to load.
grafanaDashboard:
  enabled: false
  # Where the sidecar looks. By default, the release's namespace.
  namespace: ""
  labels: {grafana_dashboard: "1"}
  annotations: {}
