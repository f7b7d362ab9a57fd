//! Counts in words.

/// Such as `1 event` or `2 events`.
pub(super) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Such as `1 event was` or `2 events were`.
pub(super) fn counted_were(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    let verb = if count == 1 { "was" } else { "were" };
    format!("{} {verb}", counted(count, noun))
}

/// The tenants that a cause concerns, such as `2 tenants`.
pub(super) fn concerned(cause: &tenantwatch_monitor::CommonCause) -> String {
    match cause.tenants {
        _ if cause.all_tenants => "every tenant".into(),
        0 => "no tenant".into(),
        tenants => counted(tenants, "tenant"),
    }
}
