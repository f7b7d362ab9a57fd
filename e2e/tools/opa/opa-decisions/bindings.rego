# CrossTenantBinding alone, with no exceptions and no routes. Every look-up is by key:
# data.owners maps a namespace to its tenant, and data.members a kind and a name to tenants.
package bindings

catch_alls := {"system:authenticated", "system:unauthenticated", "system:serviceaccounts", "system:anonymous"}

owner := data.owners[input.object.metadata.namespace]

tenants(subject) := {data.owners[subject.namespace]} if subject.kind == "ServiceAccount"

tenants(subject) := data.members[subject.kind][subject.name] if subject.kind != "ServiceAccount"

is_outsider(subject) if subject.name in catch_alls

is_outsider(subject) if {
	theirs := tenants(subject)
	not owner in theirs
}

deny contains message if {
	owner
	some subject in input.object.subjects
	is_outsider(subject)
	message := sprintf("%s gives %s in a namespace of %s to %s %s", [
		input.object.metadata.name, input.object.roleRef.name, owner, subject.kind, subject.name,
	])
}
