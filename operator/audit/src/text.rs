//! Text from a cluster: comparing it, bounding it, and making it safe to show.

use std::borrow::Cow;

use sha2::{Digest, Sha256};
use smol_str::SmolStr;

const MAX_NAME_BYTES: usize = 1024;
const MAX_AUDIT_ID_BYTES: usize = 128;

/// Holds a UUID without an allocation.
pub type AuditId = smallstr::SmallString<[u8; 36]>;

/// Whether a key is `letters`, whatever a shipper did to its case and its punctuation.
pub(crate) fn spells(key: &str, letters: &str) -> bool {
    key.len() >= letters.len()
        && key
            .bytes()
            .filter(u8::is_ascii_alphanumeric)
            .map(|byte| byte.to_ascii_lowercase())
            .eq(letters.bytes())
}

/// The letters and digits of a key, in lower case.
pub(crate) fn letters(key: &str) -> String {
    let kept = key.chars().filter(char::is_ascii_alphanumeric);
    kept.map(|letter| letter.to_ascii_lowercase()).collect()
}

/// The rest of a key that starts by spelling `letters`.
pub(crate) fn after_letters<'a>(key: &'a str, letters: &str) -> Option<&'a str> {
    let mut kept = key
        .bytes()
        .zip(1..)
        .filter(|(byte, _)| byte.is_ascii_alphanumeric());
    let mut end = 0;
    for wanted in letters.bytes() {
        let (byte, after) = kept.next()?;
        if byte.to_ascii_lowercase() != wanted {
            return None;
        }
        end = after;
    }
    Some(&key[end..])
}

/// A name of bounded length. A longer one keeps its start and a digest, and so stays distinct.
#[inline]
pub(crate) fn clip(text: &str) -> SmolStr {
    if text.is_empty() {
        SmolStr::default()
    } else {
        clip_to(text, MAX_NAME_BYTES)
    }
}

/// An audit ID as alerts carry it. A client may choose one of 100 KB.
#[inline]
pub fn clip_audit_id(text: &str) -> AuditId {
    clip_to(text, MAX_AUDIT_ID_BYTES)
}

#[inline]
fn clip_to<T: for<'a> From<&'a str>>(text: &str, limit: usize) -> T {
    if text.len() <= limit {
        text.into()
    } else {
        digested(text, limit).as_str().into()
    }
}

#[cold]
fn digested(text: &str, limit: usize) -> String {
    let digest: String = Sha256::digest(text)[..16]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    format!(
        "{}...{digest}",
        &text[..text.floor_char_boundary(limit - 35)]
    )
}

/// At most `limit` bytes of the text, ending in an ellipsis if it was cut.
pub fn shorten(text: &str, limit: usize) -> Cow<'_, str> {
    if text.len() <= limit {
        return Cow::Borrowed(text);
    }
    Cow::Owned(format!(
        "{}...",
        &text[..text.floor_char_boundary(limit.saturating_sub(3))]
    ))
}

/// The text with escapes for the characters that a terminal would obey, or that reorder a line.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| {
        c.is_control()
            || matches!(c, '\u{200e}' | '\u{200f}')
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    // With no early exit, the compiler tests many bytes at once.
    let is_plain_ascii = (text.bytes()).fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
    if is_plain_ascii || !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(
        text.chars()
            .map(|c| {
                if is_unsafe(c) {
                    c.escape_default().to_string()
                } else {
                    c.to_string()
                }
            })
            .collect(),
    )
}
