apiVersion: v2
name: tenantwatch
description: Checks a cluster's audit trail against a TLA+ specification of tenancy
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
