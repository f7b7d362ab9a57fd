# An Alertmanager configuration that routes by tenant. Helm does not apply it: copy the entry under
# `route.routes` into your own, and put your receivers in place of these.
route:
  receiver: platform
  routes:
    - matchers: ['alertname =~ "TenancyViolated|Tenantwatch.*"']
      # A notification never mixes tenants, so a tenant's receiver gets only its own.
      group_by: [alertname, tenant]
      group_wait: 10s
      routes:
        # One of these for each tenant that has a receiver.
        - matchers: ['tenant = "payments"']
          receiver: payments
          continue: true
        # The platform gets everything.
        - receiver: platform
receivers:
  - name: platform
    webhook_configs: [{url: "https://hooks.example.com/platform"}]
  - name: payments
    webhook_configs: [{url: "https://hooks.example.com/payments"}]
