-------------------------- MODULE ContestedHostname -------------------------
(*
order: 180
severity: high
enabled: required
sets: [ContestedHostname, ContestedRouteHostname]
complete: [Ingress]
opens: An Ingress or an HTTPRoute claims a host that another tenant's claims too, by name or by a wildcard.
example: "`*.example.com` in one tenant, and `shop.example.com` in another."
advice: Remove the host from one of them.
message: "{object} of {owners} claims a host that is also claimed by {members}"
mend: remove the host from one of them
*)
EXTENDS Findings, Kinds

HostsOfIngress(row) == {Field(rule, "host", "") : rule \in Items(Field(Field(row, "spec", <<>>), "rules", <<>>))} \ {""}
HostsOfRoute(row) == Items(Field(Field(row, "spec", <<>>), "hostnames", <<>>))

\* The wildcards that cover a host. An HTTPRoute's stands for any labels, and an Ingress's for one.
FarWildcards(host) == {"*." \o cut[2] : cut \in Cuts(host, ".")}
NearWildcards(host) == {"*." \o cut[2] : cut \in {cut \in Cuts(host, ".") : ~Matches(cut[1], "*.*")}}

OwnersOfAll(keys) == {Owners(k.namespace) : k \in keys}

\* The sets of owners of those who claim exactly this.
\* @cached
IngressClaimants(host) == OwnersOfAll({k \in DOMAIN ingresses : host \in HostsOfIngress(ingresses[k])})

\* @cached
RouteClaimants(host) == OwnersOfAll({k \in DOMAIN httpRoutes : host \in HostsOfRoute(httpRoutes[k])})

\* The same for those who claim something that this wildcard covers.
\* @cached
ClaimantsNear(wildcard) ==
    OwnersOfAll({k \in DOMAIN ingresses : wildcard \in UNION {NearWildcards(h) : h \in HostsOfIngress(ingresses[k])}}
                    \cup {k \in DOMAIN httpRoutes : wildcard \in UNION {NearWildcards(h) : h \in HostsOfRoute(httpRoutes[k])}})

\* @cached
ClaimantsFar(wildcard) ==
    OwnersOfAll({k \in DOMAIN ingresses : wildcard \in UNION {FarWildcards(h) : h \in HostsOfIngress(ingresses[k])}}
                    \cup {k \in DOMAIN httpRoutes : wildcard \in UNION {FarWildcards(h) : h \in HostsOfRoute(httpRoutes[k])}})

Claimants(host, isFar) ==
    UNION {IngressClaimants(h) : h \in {host} \cup NearWildcards(host)}
        \cup UNION {RouteClaimants(h) : h \in {host} \cup FarWildcards(host)}
        \cup (IF "*" \notin {cut[1] : cut \in Cuts(host, ".")} THEN {}
              ELSE IF isFar THEN ClaimantsFar(host) ELSE ClaimantsNear(host))

RivalsFor(object, hosts) ==
    LET claimants == UNION {Claimants(host, object.kind = "HTTPRoute") : host \in hosts}
    IN UNION {owners \in claimants : owners \cap Owners(object.namespace) = {}}

IsContested(object, hosts) ==
    /\ Requires("ContestedHostname", object.namespace)
    /\ RivalsFor(object, hosts) # {}
    /\ ~Excepted("ContestedHostname", object, object.namespace, {})

HostnameDetail(object, hosts) == [members |-> RivalsFor(object, hosts)] @@ About(object, object.namespace)

ContestedHostname ==
    {k \in DOMAIN ingresses : ingresses[k].known /\ IsContested(KeyObject("Ingress", k), HostsOfIngress(ingresses[k]))}
ContestedHostnameUndecided == {k \in DOMAIN ingresses : ~ingresses[k].known \/ OwnerUnknown(k.namespace)}
ContestedHostnameDetail(k) == HostnameDetail(KeyObject("Ingress", k), HostsOfIngress(ingresses[k]))

ContestedRouteHostname ==
    {k \in DOMAIN httpRoutes : httpRoutes[k].known /\ IsContested(KeyObject("HTTPRoute", k), HostsOfRoute(httpRoutes[k]))}
ContestedRouteHostnameUndecided == {k \in DOMAIN httpRoutes : ~httpRoutes[k].known \/ OwnerUnknown(k.namespace)}
ContestedRouteHostnameDetail(k) == HostnameDetail(KeyObject("HTTPRoute", k), HostsOfRoute(httpRoutes[k]))
=============================================================================
