//! Describing a migration's changes to the person who runs it.

use serde_json::Value as Json;

/// Each option that differs between two parts of the canonical declarations, apart from `skipped`.
pub(super) fn differences(old: &Json, new: &Json, skipped: &[&str]) -> Vec<String> {
    let keys = |json: &Json| {
        Vec::from_iter(json.as_object().into_iter().flatten().map(|(key, _)| key.clone()))
    };
    let mut keys = [keys(new), keys(old)].concat();
    let mut seen = std::collections::HashSet::new();
    keys.retain(|key| seen.insert(key.clone()) && !skipped.contains(&key.as_str()));
    let difference = |key: String| match (&old[&key], &new[&key]) {
        (old, new) if old == new => None,
        (_, Json::Null) => Some(format!("`{key}` is no longer set")),
        (Json::Null | Json::Bool(_), new) => Some(format!("`{key}` becomes {new}")),
        (old, new) => Some(format!("`{key}` goes from {old} to {new}")),
    };
    keys.into_iter().filter_map(difference).collect()
}

pub(super) fn rows(count: u64) -> String {
    format!("{count} {}", if count == 1 { "row" } else { "rows" })
}

/// Why something stored would be dropped. It is displaced if another is renamed to its name.
pub(super) fn loss(what: &str, contents: &str, name: &str, is_displaced: bool) -> String {
    if is_displaced {
        format!(
            "{what} is stored already, and its {contents} would be lost to those of its `renamed_from`; if that rename is over, take the option out"
        )
    } else {
        format!(
            "{what} is no longer declared, and its {contents} would be lost; if it has a new name, give that `renamed_from = \"{name}\"`"
        )
    }
}
