// The clusters that the report is tested on, each as its policy, its state and its audit log.
"use strict";

const RBAC = "rbac.authorization.k8s.io";
const TEAMS = ["analytics", "payments", "search", "ledger", "catalog", "identity", "shipping"];

const group = (name) => ({ kind: "Group", name });
const account = (namespace, name) => ({ kind: "ServiceAccount", namespace, name });
const ours = (kind, name, spec) => ({
  apiVersion: "tenantwatch.dev/v1alpha1",
  kind,
  metadata: { name },
  spec,
});
const namespace = (name, labels) => ({
  apiVersion: "v1",
  kind: "Namespace",
  metadata: { name, labels },
});

function binding(namespace, name, role, subject) {
  return {
    apiVersion: `${RBAC}/v1`,
    kind: namespace ? "RoleBinding" : "ClusterRoleBinding",
    metadata: { namespace, name },
    roleRef: { apiGroup: RBAC, kind: "ClusterRole", name: role },
    subjects: [subject],
  };
}

function request(auditID, username, groups, namespace, name) {
  const time = "2026-01-05T09:30:00.000000Z";
  return {
    apiVersion: "audit.k8s.io/v1",
    kind: "Event",
    level: "Metadata",
    stage: "ResponseComplete",
    auditID,
    verb: "get",
    user: { username, groups },
    objectRef: { resource: "secrets", namespace, name, apiVersion: "v1" },
    responseStatus: { code: 200 },
    requestReceivedTimestamp: time,
    stageTimestamp: time,
  };
}

// The third tenant reads all through an account of the platform. Of each three, the first lets the
// second in by mistake, and the second lets the first in by an exception.
function teams(count) {
  const names = Array.from({ length: count }, (_, n) =>
    count <= TEAMS.length ? TEAMS[n] : `${TEAMS[n % TEAMS.length]}-${n}`,
  );
  const platform = { subjects: [group("sre")] };
  const policy = [ours("TenancyMonitor", "default", { platform })];
  const state = [
    namespace("monitoring"),
    binding(undefined, "sre", "cluster-admin", group("sre")),
    binding(undefined, "prometheus", "view", account("monitoring", "prometheus")),
    binding("monitoring", "debuggers", "edit", group(names[2])),
  ];
  names.forEach((name, n) => {
    const spec = { namespaces: { names: [name] }, members: [group(name)] };
    policy.push(ours("TenantPolicy", name, spec));
    state.push(namespace(name), binding(name, "team", "admin", group(name)));
    state.push(binding(name, "deployer", "edit", account(name, "deployer")));
    if (n % 3 === 0) {
      state.push(binding(name, "shared", "view", group(names[n + 1])));
    } else {
      state.push(binding(name, "pager", "view", group("on-call")));
    }
    if (n % 30 === 1) {
      spec.exceptions = [{ subjects: [group(names[n - 1])], reason: "Reads the nightly totals" }];
      state.push(binding(name, "totals", "view", group(names[n - 1])));
    }
  });
  return { policy, state, log: [] };
}

// Markup in every kind of name, each with its own word.
const MARKED = [
  ...["tenant", "namespace", "group", "user", "account", "role", "binding", "secret"],
  ...["request", "reason", "pattern", "message", "file"],
];

// A file's name has no slash, and a line of YAML no break.
function markup(word) {
  const end = word === "file" ? "" : "</script></style></title>";
  return `'">${end}<img src=x onerror=alert(1)>{{7+7}}<!--\u202e${word}`;
}

function hostile() {
  const [tenant, home, team, role] = ["tenant", "namespace", "group", "role"].map(markup);
  const exception = {
    subjects: [{ kind: "User", name: markup("user") }],
    objects: [{ kind: "RoleBinding", name: markup("pattern") }],
    reason: markup("reason"),
  };
  const rule = {
    name: "Every",
    message: markup("message").replace("{{7+7}}", ""),
    violations: "{k \\in DOMAIN roleBindings : TRUE}",
  };
  const policy = [
    ours("TenancyMonitor", "default", { customRules: [rule] }),
    ours("TenantPolicy", tenant, {
      namespaces: { selector: { matchLabels: { team: "marked" } } },
      members: [group(team)],
      exceptions: [exception],
    }),
    ours("TenantPolicy", "plain", { namespaces: { names: ["plain"] }, members: [group("plain")] }),
  ];
  const rules = [{ apiGroups: [""], resources: ["pods"], verbs: ["create"] }];
  const state = [
    namespace(home, { team: "marked" }),
    { apiVersion: `${RBAC}/v1`, kind: "ClusterRole", metadata: { name: role }, rules },
    binding("plain", markup("binding"), role, group(team)),
    binding("plain", "again", role, group(team)),
    binding(home, markup("binding"), role, account("plain", markup("account"))),
    binding(home, "back", role, group("plain")),
  ];
  // An export, since a manifest with braces is taken for a template.
  state.forEach((object, n) => (object.metadata.uid = `uid-${n}`));
  const log = [request(markup("request"), markup("user"), ["plain"], home, markup("secret"))];
  return { policy, state, log, file: markup("file") };
}

module.exports = { MARKED, hostile, markup, teams };
