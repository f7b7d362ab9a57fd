# What tenantwatch needs from the API server. The first rule that matches a request decides.
# No Secret's body is logged: only the objects that the rules are about have theirs.
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
omitManagedFields: true
rules:
  - level: None
    nonResourceURLs: ["*"]
  # The kubelets' heartbeats.
  - level: None
    namespaces: [kube-node-lease]
    userGroups: ["system:nodes"]
  # The response has the name, UID and resourceVersion, and what a patch did.
  - level: RequestResponse
    verbs: [create, update, patch, delete, deletecollection]
    resources:
      # BEGIN generated from specs/kinds.yaml
      - group: ""
        resources: [namespaces, resourcequotas, services, persistentvolumes, persistentvolumeclaims]
      - group: "gateway.networking.k8s.io"
        resources: [httproutes]
      - group: "networking.k8s.io"
        resources: [networkpolicies, ingresses]
      - group: "rbac.authorization.k8s.io"
        resources: [clusterroles, roles, clusterrolebindings, rolebindings]
      # END generated
      # A namespace's labels can be changed through its subresources too.
      - group: ""
        resources: [namespaces/*]
  - level: Metadata
