# The kinds that rules may read, in the order in which they are listed: what a binding needs comes before it.
#
# From an entry follow its table, its watch, the runner's RBAC, the audit policy and what is kept as evidence. It is
# watched only while a rule that is on reads it.
#
# `fields` are the paths kept in its rows, whose key is [namespace, name]; a rule's module gets the table by extending
# the generated module Kinds. An entry with no `fields` has a row of its own shape, and is declared in Cluster.tla.
# A path ends in text; `*` after a step makes that a list, and `~` any value. A manifest that differs goes unread.
# An `optional` kind is one that a cluster may not serve, and then has no objects of. With `fields`, a kind lives in
# namespaces unless it is `clusterScoped`.
- {table: namespaces, apiVersion: v1, kind: Namespace, resource: namespaces}
- {table: clusterRoles, apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, resource: clusterroles}
- {table: roles, apiVersion: rbac.authorization.k8s.io/v1, kind: Role, resource: roles}
- {table: clusterRoleBindings, apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRoleBinding, resource: clusterrolebindings}
- {table: roleBindings, apiVersion: rbac.authorization.k8s.io/v1, kind: RoleBinding, resource: rolebindings}
- {table: resourceQuotas, apiVersion: v1, kind: ResourceQuota, resource: resourcequotas}
- {table: networkPolicies, apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, resource: networkpolicies}
- {table: services, apiVersion: v1, kind: Service, resource: services, fields: [spec.type, spec.externalIPs*]}
- {table: ingresses, apiVersion: networking.k8s.io/v1, kind: Ingress, resource: ingresses, fields: [spec.rules*.host]}
- table: httpRoutes
  apiVersion: gateway.networking.k8s.io/v1
  kind: HTTPRoute
  resource: httproutes
  fields: [spec.hostnames*]
  optional: true
- table: persistentVolumes
  apiVersion: v1
  kind: PersistentVolume
  resource: persistentvolumes
  clusterScoped: true
  fields: [spec.claimRef.namespace, spec.claimRef.name, spec.awsElasticBlockStore.volumeID, spec.azureDisk.diskURI,
    spec.azureFile.secretName, spec.azureFile.shareName, spec.csi.driver, spec.csi.volumeHandle,
    spec.gcePersistentDisk.pdName, spec.hostPath.path, spec.iscsi.iqn, spec.iscsi.lun~, spec.local.path, spec.nodeAffinity~,
    spec.nfs.server, spec.nfs.path, spec.rbd.pool, spec.rbd.image]
- table: persistentVolumeClaims
  apiVersion: v1
  kind: PersistentVolumeClaim
  resource: persistentvolumeclaims
  fields: [spec.volumeName]
