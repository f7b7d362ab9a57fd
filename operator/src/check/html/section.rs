//! A list that stops at a size, so that the file stays small whatever the cluster.

use serde::Serialize;

/// The first rows of a list.
#[derive(Serialize)]
pub(super) struct Section<T> {
    pub rows: Vec<T>,
    /// With those that were left out.
    pub total: usize,
}

/// About how many bytes a value adds to the file.
pub(super) fn weight(value: &impl Serialize) -> usize {
    let json = serde_json::to_vec(value).unwrap_or_default();
    let escaped = json.iter().filter(|byte| b"<>&'/\\".contains(byte));
    json.len() + 5 * escaped.count()
}

impl<T: Serialize> Section<T> {
    /// As many of `rows` as fit into `bytes`.
    pub fn of(rows: impl ExactSizeIterator<Item = T>, mut bytes: usize) -> Self {
        /// What a row's tags weigh beyond the names of its fields.
        const MARKUP: usize = 110;
        let total = rows.len();
        let fits = |row: &T| {
            let left = bytes.checked_sub(weight(row) + MARKUP);
            left.inspect(|left| bytes = *left).is_some()
        };
        Self {
            rows: rows.take_while(fits).collect(),
            total,
        }
    }
}
