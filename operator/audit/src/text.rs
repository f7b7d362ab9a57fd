//! Text from a cluster: reading it from JSON, bounding it, and making it safe to show.

use std::borrow::Cow;

use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use smol_str::SmolStr;

const MAX_NAME_BYTES: usize = 1024;
const MAX_AUDIT_ID_BYTES: usize = 128;

/// A JSON value that is not decoded until it is needed.
pub(crate) type Raw<'a> = Option<&'a RawValue>;

/// The characters of a JSON string; nothing for any other value.
pub(crate) fn string(raw: Raw<'_>) -> Cow<'_, str> {
    let json = raw.map_or("", RawValue::get);
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Cow::Borrowed(""),
        Some(plain) if !plain.as_bytes().contains(&b'\\') => Cow::Borrowed(plain),
        Some(escaped) => serde_json::from_str(json).map_or(Cow::Borrowed(escaped), Cow::Owned),
    }
}

/// A name of bounded length. A longer one keeps its start and a digest, so distinct names stay distinct.
pub(crate) fn clip(text: &str) -> SmolStr {
    clip_to(text, MAX_NAME_BYTES)
}

/// An audit ID as alerts carry it. A client may choose one of 100 KB.
pub fn clip_audit_id(text: &str) -> SmolStr {
    clip_to(text, MAX_AUDIT_ID_BYTES)
}

fn clip_to(text: &str, limit: usize) -> SmolStr {
    if text.len() <= limit {
        return text.into();
    }
    let digest: String = Sha256::digest(text)[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{}...{digest}", &text[..text.floor_char_boundary(limit - 35)]).into()
}

/// At most `limit` bytes of the text, ending in an ellipsis if it was cut.
pub fn shorten(text: &str, limit: usize) -> Cow<'_, str> {
    if text.len() <= limit {
        return Cow::Borrowed(text);
    }
    Cow::Owned(format!("{}...", &text[..text.floor_char_boundary(limit.saturating_sub(3))]))
}

/// The text with escapes for the characters that a terminal would obey or that would reorder a line.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| {
        c.is_control() || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(
        text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect(),
    )
}
