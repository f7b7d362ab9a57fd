//! The phrases of the notes, and the words in a name.

use tenantwatch_audit::Subject;

const MAX_LISTED: usize = 4;

/// Such as `1 tenant` or `2 tenants`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few, and how many more there are.
pub(super) fn some_of<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<T> = items.into_iter().collect();
    let shown: Vec<&str> = items.iter().take(MAX_LISTED).map(T::as_ref).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Such as `Group search` or `ServiceAccount ci/runner`.
pub(super) fn title(subject: &Subject) -> String {
    match subject.kind.as_str() {
        "ServiceAccount" => format!("ServiceAccount {}/{}", subject.namespace, subject.name),
        kind => format!("{kind} {}", subject.name),
    }
}

/// The runs of letters and digits, in lower case.
pub(super) fn words_of(text: &str) -> Vec<String> {
    let words = text.split(|c: char| !c.is_alphanumeric());
    let words = words.filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// Whether the words of `value` are in the name, as `Red Team` is in `github:red-team-admins`.
pub(super) fn is_named_for(subject: &Subject, value: &str) -> bool {
    let wanted = words_of(value);
    let words = words_of(&subject.name);
    !wanted.is_empty() && words.windows(wanted.len()).any(|run| run == wanted)
}
