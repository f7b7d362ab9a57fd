//! The names of what the operator makes, which its parts and its users' tools must agree on.

/// Where the operator's own objects are, unless it is told otherwise.
pub const DEFAULT_NAMESPACE: &str = "tenantwatch-system";
/// Our name in server-side apply.
pub const FIELD_MANAGER: &str = "tenantwatch";
/// Holds a TenancyMonitor until its streams are removed.
pub const FINALIZER: &str = "tenantwatch.dev/streams";

/// The controller's Deployment, ServiceAccount and Lease.
pub const CONTROLLER: &str = "tenantwatch-controller";
/// The audit webhook's Deployment, Service, Secret and ServiceAccount.
pub const WEBHOOK: &str = "tenantwatch-webhook";
/// The runner's Deployment, ServiceAccount, roles and Lease.
pub const RUNNER: &str = "tenantwatch-runner";
/// The gate's Deployment, Service and Secret, and its webhook configuration.
pub const GATE: &str = "tenantwatch-gate";
/// The deployed NATS server's Deployment, Service, Secret and claim.
pub const NATS: &str = "tenantwatch-nats";

/// The CA and the API server's token. It has no owner, so it outlives an uninstall.
pub const CREDENTIALS: &str = "tenantwatch-credentials";

/// Takes audit events, and at the gate admission reviews.
pub const WEBHOOK_PORT: u16 = 8443;
/// Takes NATS's clients.
pub const NATS_PORT: u16 = 4222;
/// Serves /healthz and /metrics.
pub const METRICS_PORT: u16 = 8080;

/// These two select a component's pods.
pub(crate) const NAME_LABEL: &str = "app.kubernetes.io/name";
pub(crate) const COMPONENT_LABEL: &str = "app.kubernetes.io/component";
pub(crate) const MANAGED_BY_LABEL: &str = "app.kubernetes.io/managed-by";
pub(crate) const MANAGER: &str = "tenantwatch";
/// The label on everything that the controller makes, and its value.
pub const MANAGED_BY: (&str, &str) = (MANAGED_BY_LABEL, MANAGER);
/// On a ConfigMap that holds a module of the constants.
pub const CONSTANTS_LABEL: &str = "tenantwatch.dev/constants";
/// On a ConfigMap that asks the controller for alerts or evidence.
pub const QUERY_LABEL: &str = "tenantwatch.dev/query";

/// The runner asks for a ConfigMap whose name starts so, and awaits that request's audit event.
pub const PROBE_PREFIX: &str = "tenantwatch-audit-probe-";

/// The ConfigMap of a constants module.
pub fn constants(module: &str) -> String {
    format!(
        "tenantwatch-constants-{}",
        module.trim_start_matches("Constants").to_lowercase()
    )
}

/// A random name part, in hexadecimal.
pub fn random(bytes: usize) -> anyhow::Result<String> {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random)
        .map_err(|error| anyhow::anyhow!("the system gives no random bytes: {error}"))?;
    Ok(hex(&random))
}

/// A SHA-256 digest of the parts, in hexadecimal.
pub fn digest(parts: &[&[u8]]) -> String {
    use sha2::Digest;
    let framed = parts.iter().fold(sha2::Sha256::new(), |hash, part| {
        hash.chain_update(part.len().to_le_bytes())
            .chain_update(part)
    });
    hex(&framed.finalize())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
