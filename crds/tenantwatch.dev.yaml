---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenancymonitors.tenantwatch.dev
spec:
  group: tenantwatch.dev
  names:
    categories:
    - tenantwatch
    kind: TenancyMonitor
    plural: tenancymonitors
    shortNames:
    - tm
    singular: tenancymonitor
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.tenants
      name: Tenants
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="AuditFlowing")].status
      name: Audit
      type: string
    - jsonPath: .status.conditions[?(@.type=="Compliant")].status
      name: Compliant
      type: string
    - jsonPath: .status.open
      name: Open
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Runs the monitoring of a cluster. One is active at a time.
        properties:
          spec:
            default: {}
            description: What the monitor checks and how it runs. An empty spec works.
            properties:
              customRules:
                description: Your own rules, in TLA+.
                items:
                  description: A rule of your own.
                  properties:
                    mend:
                      description: How to mend it. It follows the message, and has the same placeholders.
                      maxLength: 256
                      nullable: true
                      type: string
                    message:
                      description: |-
                        What to tell the administrator. {kind}, {namespace}, {name}, {tenant} and {user} are filled
                        in.
                      maxLength: 512
                      minLength: 1
                      type: string
                    name:
                      description: One CamelCase word. It becomes the reason of the rule's Events.
                      pattern: ^[A-Z][A-Za-z0-9]{0,62}$
                      type: string
                    repeat:
                      description: 'For a rule about happenings: what they must share to be one alert. By default, actor.'
                      enum:
                      - actor
                      - object
                      - null
                      nullable: true
                      type: string
                    required:
                      description: It holds only the tenants that name it in requireCustom. By default, it holds all.
                      nullable: true
                      type: boolean
                    severity:
                      default: medium
                      description: By default, medium.
                      enum:
                      - low
                      - medium
                      - high
                      type: string
                    transient:
                      description: It often holds for a moment while objects are applied one by one, so its Event waits.
                      nullable: true
                      type: boolean
                    violations:
                      description: 'The violation set: {k \in DOMAIN table : predicate}.'
                      maxLength: 16384
                      type: string
                  required:
                  - message
                  - name
                  - violations
                  type: object
                maxItems: 32
                type: array
              enforcement:
                description: 'What happens to a change that would add a violation. By default, Audit: it is reported.'
                enum:
                - Audit
                - Warn
                - Deny
                - null
                nullable: true
                type: string
              exceptions:
                description: Exceptions that hold everywhere.
                items:
                  description: Something that is permitted though a rule forbids it. It needs subjects, objects or both.
                  properties:
                    expires:
                      description: 'When it ends, in RFC 3339 form: 2030-01-01T00:00:00Z.'
                      nullable: true
                      type: string
                    namespaces:
                      description: Narrows it to these namespaces. `*` is a wildcard.
                      items:
                        type: string
                      type: array
                    objects:
                      description: Which objects it covers.
                      items:
                        description: Objects by kind and name. `*` is a wildcard in both.
                        properties:
                          kind:
                            description: The kind, such as RoleBinding.
                            maxLength: 253
                            minLength: 1
                            type: string
                          name:
                            description: The name.
                            maxLength: 1024
                            minLength: 1
                            type: string
                        required:
                        - kind
                        - name
                        type: object
                      type: array
                    reason:
                      description: Why it exists, for the next reader.
                      nullable: true
                      type: string
                    rules:
                      description: The rules that it lifts. None means all of them.
                      items:
                        type: string
                      type: array
                    subjects:
                      description: Whom it covers. An actor's groups count.
                      items:
                        description: A user, a group or a ServiceAccount, as in a RoleBinding.
                        properties:
                          apiGroup:
                            description: Ignored. It is accepted so that subjects can be copied from a RoleBinding.
                            nullable: true
                            type: string
                          kind:
                            description: Group, User or ServiceAccount.
                            enum:
                            - Group
                            - User
                            - ServiceAccount
                            type: string
                          name:
                            description: The subject's name. `*` is a wildcard.
                            maxLength: 1024
                            minLength: 1
                            type: string
                          namespace:
                            description: The namespace of a ServiceAccount. Other kinds have none.
                            maxLength: 63
                            nullable: true
                            type: string
                        required:
                        - kind
                        - name
                        type: object
                      type: array
                  type: object
                maxItems: 1000
                type: array
              gate:
                description: The admission webhook, which runs under Warn and Deny.
                nullable: true
                properties:
                  failurePolicy:
                    description: What the API server does when no replica answers within 3 s. By default, Ignore.
                    enum:
                    - Ignore
                    - Fail
                    - null
                    nullable: true
                    type: string
                  replicas:
                    description: By default, 2.
                    format: int32
                    maximum: 20.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  resources:
                    description: Replaces the container's requests and limits.
                    nullable: true
                    properties:
                      claims:
                        description: |-
                          Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                          This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                          This field is immutable. It can only be set for containers.
                        items:
                          description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                          properties:
                            name:
                              description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                              type: string
                            request:
                              description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                              type: string
                          required:
                          - name
                          type: object
                        type: array
                      limits:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Limits describes the maximum amount of compute resources allowed. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                      requests:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Requests describes the minimum amount of compute resources required. If Requests is omitted for a container, it defaults to Limits if that is explicitly specified, otherwise to an implementation-defined value. Requests cannot exceed Limits. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                    type: object
                type: object
              memoryWindow:
                description: How long deleted objects, past ownership and repeats are remembered. By default, 15m.
                nullable: true
                type: string
              nats:
                description: The NATS server that holds the streams.
                nullable: true
                properties:
                  auditMiB:
                    description: |-
                      The size of AUDIT in MiB. When it is full the oldest evidence goes.
                      By default 1024, or less to fit the claim.
                    format: int32
                    minimum: 1.0
                    nullable: true
                    type: integer
                  credentialsSecret:
                    description: |-
                      A Secret in the controller's namespace with the logins for your server. Its keys are
                      `controller`, `runner` and `webhook`, each `user:password` or a .creds file, and optionally
                      `ca.crt`.
                    nullable: true
                    type: string
                  replicas:
                    description: The copies of each stream, on a cluster of your own. By default, 1.
                    format: int32
                    maximum: 5.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  storage:
                    description: A volume claim for the deployed server. Without it, the streams last as long as its pod.
                    nullable: true
                    properties:
                      size:
                        description: Such as 5Gi.
                        type: string
                      storageClassName:
                        description: By default, the cluster's default class.
                        nullable: true
                        type: string
                    required:
                    - size
                    type: object
                  traceMiB:
                    description: |-
                      The size of TRACE in MiB. When it is full the webhook refuses events.
                      By default 1024, or less to fit the claim.
                    format: int32
                    minimum: 1.0
                    nullable: true
                    type: integer
                  url:
                    description: Your own server, or several with commas between. Without it the controller deploys one.
                    nullable: true
                    type: string
                type: object
              platform:
                description: Who may act in every namespace, besides the control plane's own identities.
                nullable: true
                properties:
                  namespaces:
                    description: |-
                      The namespaces whose ServiceAccounts are platform; `*` is a wildcard. By default, all that
                      no tenant owns.
                    items:
                      type: string
                    type: array
                  subjects:
                    description: Platform users, groups and ServiceAccounts.
                    items:
                      description: A user, a group or a ServiceAccount, as in a RoleBinding.
                      properties:
                        apiGroup:
                          description: Ignored. It is accepted so that subjects can be copied from a RoleBinding.
                          nullable: true
                          type: string
                        kind:
                          description: Group, User or ServiceAccount.
                          enum:
                          - Group
                          - User
                          - ServiceAccount
                          type: string
                        name:
                          description: The subject's name. `*` is a wildcard.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        namespace:
                          description: The namespace of a ServiceAccount. Other kinds have none.
                          maxLength: 63
                          nullable: true
                          type: string
                      required:
                      - kind
                      - name
                      type: object
                    type: array
                type: object
              pods:
                description: Where the pods that the controller makes run, and how they are marked.
                nullable: true
                properties:
                  affinity:
                    description: As in a pod's spec.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  annotations:
                    additionalProperties:
                      type: string
                    description: Further annotations.
                    type: object
                  labels:
                    additionalProperties:
                      type: string
                    description: Further labels. The controller sets app.kubernetes.io/name and /component itself.
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: The labels that their nodes must have.
                    type: object
                  priorityClassName:
                    description: Their PriorityClass.
                    nullable: true
                    type: string
                  tolerations:
                    description: The taints that they tolerate.
                    items:
                      description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                          type: string
                        operator:
                          description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    type: array
                type: object
              policySelector:
                description: Which TenantPolicies count. By default, all.
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                          items:
                            type: string
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
              quietPeriod:
                description: |-
                  How long an alert about a happening, such as an access, stays open with no repeat. By
                  default, 1h.
                nullable: true
                type: string
              rules:
                additionalProperties:
                  description: How one rule is applied.
                  properties:
                    enabled:
                      description: |-
                        Switches the rule on or off. For a rule that policies can require, true requires it of every
                        tenant.
                      nullable: true
                      type: boolean
                    enforcement:
                      description: Replaces the monitor's mode for this rule, once the gate runs.
                      enum:
                      - Audit
                      - Warn
                      - Deny
                      - null
                      nullable: true
                      type: string
                    severity:
                      description: Replaces the rule's severity.
                      enum:
                      - low
                      - medium
                      - high
                      - null
                      nullable: true
                      type: string
                  type: object
                description: Settings of the built-in rules, by rule name.
                type: object
              runner:
                description: The process that replays the trace.
                nullable: true
                properties:
                  batchSize:
                    description: 'For TLC: the records in a batch. By default, 50.'
                    format: int32
                    maximum: 10000.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  batchWait:
                    description: 'For TLC: how long to wait for a batch to fill. By default, 4.5s.'
                    nullable: true
                    type: string
                  engine:
                    description: What evaluates the specification. By default, Native.
                    enum:
                    - Native
                    - TLC
                    - null
                    nullable: true
                    type: string
                  replicas:
                    description: One works and the others stand by. By default, 1.
                    format: int32
                    maximum: 5.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  resources:
                    description: Replaces the container's requests and limits.
                    nullable: true
                    properties:
                      claims:
                        description: |-
                          Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                          This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                          This field is immutable. It can only be set for containers.
                        items:
                          description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                          properties:
                            name:
                              description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                              type: string
                            request:
                              description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                              type: string
                          required:
                          - name
                          type: object
                        type: array
                      limits:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Limits describes the maximum amount of compute resources allowed. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                      requests:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Requests describes the minimum amount of compute resources required. If Requests is omitted for a container, it defaults to Limits if that is explicitly specified, otherwise to an implementation-defined value. Requests cannot exceed Limits. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                    type: object
                type: object
              stockExceptions:
                description: Whether to know the identities and bindings that distributions ship. By default, true.
                nullable: true
                type: boolean
              tenantsFrom:
                description: Makes a tenant of each value of a namespace label or annotation.
                nullable: true
                properties:
                  annotation:
                    description: The key of the namespace annotation.
                    nullable: true
                    type: string
                  ignore:
                    description: The values that mark no tenant, such as that of kube-system.
                    items:
                      type: string
                    maxItems: 200
                    type: array
                  label:
                    description: The key of the namespace label. Give this or `annotation`.
                    nullable: true
                    type: string
                  members:
                    description: Each tenant's members. `{tenant}` stands for the value.
                    items:
                      description: A user, a group or a ServiceAccount, as in a RoleBinding.
                      properties:
                        apiGroup:
                          description: Ignored. It is accepted so that subjects can be copied from a RoleBinding.
                          nullable: true
                          type: string
                        kind:
                          description: Group, User or ServiceAccount.
                          enum:
                          - Group
                          - User
                          - ServiceAccount
                          type: string
                        name:
                          description: The subject's name. `*` is a wildcard.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        namespace:
                          description: The namespace of a ServiceAccount. Other kinds have none.
                          maxLength: 63
                          nullable: true
                          type: string
                      required:
                      - kind
                      - name
                      type: object
                    maxItems: 32
                    type: array
                  require:
                    description: The optional rules to which each tenant is held.
                    items:
                      description: A rule that holds only the tenants that ask for it.
                      enum:
                      - MissingResourceQuota
                      - MissingNetworkPolicy
                      - CrossTenantNetworkPolicy
                      - MissingPodSecurity
                      - EditableGuard
                      - ContestedHostname
                      - ExposedService
                      - SharedVolume
                      type: string
                    type: array
                  requireCustom:
                    description: The same for the custom rules that are marked `required`.
                    items:
                      type: string
                    maxItems: 32
                    type: array
                type: object
              watch:
                description: Further resources for custom rules to read. You grant the runner list and watch on them.
                items:
                  description: A further kind for custom rules to read.
                  properties:
                    apiVersion:
                      description: The resource's apiVersion, such as networking.k8s.io/v1.
                      type: string
                    fields:
                      description: The paths to keep, such as spec.rules. By default, the whole object.
                      items:
                        type: string
                      maxItems: 64
                      type: array
                    kind:
                      description: The resource's kind, such as Ingress.
                      type: string
                    name:
                      description: The name of the table in TLA+.
                      pattern: ^[a-z][A-Za-z0-9]{2,62}$
                      type: string
                    resource:
                      description: Its name in request paths, if that is no usual plural of the kind.
                      nullable: true
                      type: string
                  required:
                  - apiVersion
                  - kind
                  - name
                  type: object
                maxItems: 32
                type: array
              webhook:
                description: The receiver of audit events.
                nullable: true
                properties:
                  clusterIP:
                    description: A fixed address for the Service. The API server cannot resolve Service names.
                    nullable: true
                    type: string
                  hosts:
                    description: |-
                      Further names and addresses by which senders reach the webhook. They go into its
                      certificate.
                    items:
                      type: string
                    type: array
                  maxDelay:
                    description: How long an audit event may take to arrive before AuditFlowing turns false. By default, 90s.
                    nullable: true
                    type: string
                  nodePort:
                    description: A fixed node port for the Service.
                    format: int32
                    maximum: 65535.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  replicas:
                    description: By default, 1.
                    format: int32
                    maximum: 20.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  resources:
                    description: Replaces the container's requests and limits.
                    nullable: true
                    properties:
                      claims:
                        description: |-
                          Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                          This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                          This field is immutable. It can only be set for containers.
                        items:
                          description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                          properties:
                            name:
                              description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                              type: string
                            request:
                              description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                              type: string
                          required:
                          - name
                          type: object
                        type: array
                      limits:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Limits describes the maximum amount of compute resources allowed. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                      requests:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'Requests describes the minimum amount of compute resources required. If Requests is omitted for a container, it defaults to Limits if that is explicitly specified, otherwise to an implementation-defined value. Requests cannot exceed Limits. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                        type: object
                    type: object
                  serviceType:
                    description: The Service's type. By default ClusterIP, or NodePort when nodePort is set.
                    enum:
                    - ClusterIP
                    - NodePort
                    - LoadBalancer
                    - null
                    nullable: true
                    type: string
                type: object
            type: object
          status:
            default:
              observedGeneration: -1
            description: The state of monitoring, and the violations of the whole cluster.
            nullable: true
            properties:
              causes:
                description: The edits that would settle the most open violations, 5 at most.
                items:
                  properties:
                    cause:
                      description: What several open violations have in common.
                      type: string
                    edit:
                      description: The edit that would settle them.
                      type: string
                    severity:
                      description: That of the gravest.
                      enum:
                      - low
                      - medium
                      - high
                      type: string
                    tenants:
                      description: How many tenants they concern.
                      format: int64
                      type: integer
                    violations:
                      description: How many they are.
                      format: int64
                      type: integer
                  required:
                  - cause
                  - edit
                  - severity
                  - tenants
                  - violations
                  type: object
                type: array
              conditions:
                description: Ready says whether monitoring works; Compliant says what it found.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
              lastGap:
                description: The last time that events may have been missed.
                nullable: true
                properties:
                  message:
                    description: What may be missing.
                    type: string
                  reason:
                    description: What happened, in one word.
                    type: string
                  time:
                    description: When it was noticed.
                    type: string
                required:
                - message
                - reason
                - time
                type: object
              namespace:
                description: Where the controller runs the monitor's pods.
                nullable: true
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              open:
                description: The number of open violations, listed or not.
                format: int64
                nullable: true
                type: integer
              openByRule:
                additionalProperties:
                  format: int64
                  type: integer
                description: The number of open violations of each rule.
                type: object
              ruleProblems:
                description: The rules that are off because of a mistake.
                items:
                  description: A mistake in a custom rule.
                  properties:
                    column:
                      description: The column in that line, from 1.
                      format: int64
                      type: integer
                    line:
                      description: The line in its `violations`, from 1.
                      format: int64
                      type: integer
                    message:
                      description: What is wrong.
                      type: string
                    rule:
                      description: The rule's name.
                      type: string
                  required:
                  - column
                  - line
                  - message
                  - rule
                  type: object
                type: array
              tenants:
                description: The number of TenantPolicies in force.
                format: int64
                nullable: true
                type: integer
              traceID:
                description: Identifies the TRACE stream. It changes when NATS loses its data.
                nullable: true
                type: string
              violations:
                description: The gravest and oldest open violations, 20 at most.
                items:
                  description: An open alert, as a status lists it.
                  properties:
                    auditID:
                      description: The request that caused it, for `tenantwatch explain`.
                      nullable: true
                      type: string
                    count:
                      description: How often it happened, if more than once.
                      format: int64
                      nullable: true
                      type: integer
                    message:
                      description: Who, what, and through which binding.
                      type: string
                    object:
                      description: The object that breaks it.
                      properties:
                        kind:
                          description: The object's kind.
                          type: string
                        name:
                          description: Its name. For a request across all namespaces, `*`.
                          type: string
                        namespace:
                          description: Its namespace, if it has one.
                          nullable: true
                          type: string
                      required:
                      - kind
                      - name
                      type: object
                    rule:
                      description: The rule that is broken.
                      type: string
                    severity:
                      description: How grave it is.
                      enum:
                      - low
                      - medium
                      - high
                      type: string
                    time:
                      description: When it opened.
                      type: string
                    user:
                      description: Who caused it, where the audit trail tells.
                      nullable: true
                      type: string
                  required:
                  - message
                  - object
                  - rule
                  - severity
                  - time
                  type: object
                type: array
            type: object
        title: TenancyMonitor
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenantpolicies.tenantwatch.dev
spec:
  group: tenantwatch.dev
  names:
    categories:
    - tenantwatch
    kind: TenantPolicy
    plural: tenantpolicies
    shortNames:
    - tp
    singular: tenantpolicy
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.namespaceCount
      name: Namespaces
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Compliant")].status
      name: Compliant
      type: string
    - jsonPath: .status.open
      name: Open
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Declares one tenant, whose name it bears, and shows its violations.
        properties:
          spec:
            description: A tenant's namespaces, members and exceptions.
            properties:
              enforcement:
                description: Raises the monitor's mode for violations that concern this tenant, once the gate runs.
                enum:
                - Audit
                - Warn
                - Deny
                - null
                nullable: true
                type: string
              exceptions:
                description: What this tenant permits in its own namespaces.
                items:
                  description: Something that is permitted though a rule forbids it. It needs subjects, objects or both.
                  properties:
                    expires:
                      description: 'When it ends, in RFC 3339 form: 2030-01-01T00:00:00Z.'
                      nullable: true
                      type: string
                    namespaces:
                      description: Narrows it to these namespaces. `*` is a wildcard.
                      items:
                        type: string
                      type: array
                    objects:
                      description: Which objects it covers.
                      items:
                        description: Objects by kind and name. `*` is a wildcard in both.
                        properties:
                          kind:
                            description: The kind, such as RoleBinding.
                            maxLength: 253
                            minLength: 1
                            type: string
                          name:
                            description: The name.
                            maxLength: 1024
                            minLength: 1
                            type: string
                        required:
                        - kind
                        - name
                        type: object
                      type: array
                    reason:
                      description: Why it exists, for the next reader.
                      nullable: true
                      type: string
                    rules:
                      description: The rules that it lifts. None means all of them.
                      items:
                        type: string
                      type: array
                    subjects:
                      description: Whom it covers. An actor's groups count.
                      items:
                        description: A user, a group or a ServiceAccount, as in a RoleBinding.
                        properties:
                          apiGroup:
                            description: Ignored. It is accepted so that subjects can be copied from a RoleBinding.
                            nullable: true
                            type: string
                          kind:
                            description: Group, User or ServiceAccount.
                            enum:
                            - Group
                            - User
                            - ServiceAccount
                            type: string
                          name:
                            description: The subject's name. `*` is a wildcard.
                            maxLength: 1024
                            minLength: 1
                            type: string
                          namespace:
                            description: The namespace of a ServiceAccount. Other kinds have none.
                            maxLength: 63
                            nullable: true
                            type: string
                        required:
                        - kind
                        - name
                        type: object
                      type: array
                  type: object
                maxItems: 200
                type: array
              members:
                description: Who belongs to the tenant, besides the ServiceAccounts of its namespaces.
                items:
                  description: A user, a group or a ServiceAccount, as in a RoleBinding.
                  properties:
                    apiGroup:
                      description: Ignored. It is accepted so that subjects can be copied from a RoleBinding.
                      nullable: true
                      type: string
                    kind:
                      description: Group, User or ServiceAccount.
                      enum:
                      - Group
                      - User
                      - ServiceAccount
                      type: string
                    name:
                      description: The subject's name. `*` is a wildcard.
                      maxLength: 1024
                      minLength: 1
                      type: string
                    namespace:
                      description: The namespace of a ServiceAccount. Other kinds have none.
                      maxLength: 63
                      nullable: true
                      type: string
                  required:
                  - kind
                  - name
                  type: object
                maxItems: 2000
                type: array
              namespaces:
                description: The tenant's namespaces.
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: The namespaces that have all of these annotations.
                    type: object
                  names:
                    description: Namespaces by name. `*` is a wildcard.
                    items:
                      pattern: ^[a-z0-9*]([-a-z0-9*]{0,61}[a-z0-9*])?$
                      type: string
                    maxItems: 2000
                    type: array
                  selector:
                    description: Namespaces by label.
                    nullable: true
                    properties:
                      matchExpressions:
                        description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                        items:
                          description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                          properties:
                            key:
                              description: key is the label key that the selector applies to.
                              type: string
                            operator:
                              description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                              type: string
                            values:
                              description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                              items:
                                type: string
                              type: array
                          required:
                          - key
                          - operator
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                        type: object
                    type: object
                type: object
              require:
                description: The optional rules to which this tenant is held.
                items:
                  description: A rule that holds only the tenants that ask for it.
                  enum:
                  - MissingResourceQuota
                  - MissingNetworkPolicy
                  - CrossTenantNetworkPolicy
                  - MissingPodSecurity
                  - EditableGuard
                  - ContestedHostname
                  - ExposedService
                  - SharedVolume
                  type: string
                type: array
              requireCustom:
                description: The same for the monitor's custom rules that are marked `required`.
                items:
                  type: string
                maxItems: 32
                type: array
            required:
            - namespaces
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the monitor knows of a tenant.
            nullable: true
            properties:
              conditions:
                description: Ready says whether monitoring works; Compliant says what it found.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
              namespaceCount:
                description: The number of the tenant's namespaces that exist.
                format: int64
                nullable: true
                type: integer
              namespaces:
                description: The first 50 of them.
                items:
                  type: string
                type: array
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              open:
                description: The number of open violations, listed or not.
                format: int64
                nullable: true
                type: integer
              openByRule:
                additionalProperties:
                  format: int64
                  type: integer
                description: The number of open violations of each rule.
                type: object
              violations:
                description: The gravest and oldest open violations, 20 at most.
                items:
                  description: An open alert, as a status lists it.
                  properties:
                    auditID:
                      description: The request that caused it, for `tenantwatch explain`.
                      nullable: true
                      type: string
                    count:
                      description: How often it happened, if more than once.
                      format: int64
                      nullable: true
                      type: integer
                    message:
                      description: Who, what, and through which binding.
                      type: string
                    object:
                      description: The object that breaks it.
                      properties:
                        kind:
                          description: The object's kind.
                          type: string
                        name:
                          description: Its name. For a request across all namespaces, `*`.
                          type: string
                        namespace:
                          description: Its namespace, if it has one.
                          nullable: true
                          type: string
                      required:
                      - kind
                      - name
                      type: object
                    rule:
                      description: The rule that is broken.
                      type: string
                    severity:
                      description: How grave it is.
                      enum:
                      - low
                      - medium
                      - high
                      type: string
                    time:
                      description: When it opened.
                      type: string
                    user:
                      description: Who caused it, where the audit trail tells.
                      nullable: true
                      type: string
                  required:
                  - message
                  - object
                  - rule
                  - severity
                  - time
                  type: object
                type: array
            type: object
        required:
        - spec
        title: TenantPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
