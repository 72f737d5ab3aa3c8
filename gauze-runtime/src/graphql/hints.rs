//! Remedies for the usual mistakes in a document, where the nearest name would be no help.

use gauze_model::{names::Root, quoted};

use super::schema::{
    Schema,
    names::{ACCOUNT_CALLS, ROW_FIELD, SHARING_CALLS},
    types::Types,
    verb::Verb,
};
use crate::realm::RealmKind;

/// For a field that the type `parent` lacks.
pub(super) fn unknown_field(schema: &Schema, parent: &str, name: &str) -> Option<String> {
    let types = &schema.types;
    if let Some(root) = Root::ALL.into_iter().find(|root| root.name() == parent) {
        let other = if root == Root::Query { Root::Mutation } else { Root::Query };
        let keyword = other.name().to_lowercase();
        let in_other_root = types.field(other.name(), name);
        return in_other_root
            .map(|_| format!("it is a {keyword}, so put it in `{keyword} {{ … }}`"))
            .or_else(|| other_realm(schema.realm, name).map(str::to_owned));
    }
    ["attributes", "nodes", ROW_FIELD].into_iter().find_map(|step| {
        types.field(Types::name_of(&types.field(parent, step)?.ty), name)?;
        Some(format!("ask for it as `{step} {{ {name} }}`"))
    })
}

fn other_realm(realm: RealmKind, name: &str) -> Option<&'static str> {
    let is_about_rows = SHARING_CALLS.contains(&name) || Verb::starts(name);
    match (realm, ACCOUNT_CALLS.contains(&name)) {
        (RealmKind::Environment, false) if is_about_rows => {
            Some("this route is for accounts alone; send it to /system/graphql")
        }
        (RealmKind::System | RealmKind::Database, true) => {
            Some("in an app with accounts, send it to /environment/graphql")
        }
        _ => None,
    }
}

/// For a key that the input type `name` lacks.
pub(super) fn unknown_key(name: &str, key: &str) -> Option<String> {
    match key {
        "__typename" => Some(
            "remove it from a value that you send back, as Apollo's `RemoveTypenameFromVariablesLink` does"
                .to_owned(),
        ),
        "_and" | "_or" | "_not" if name.contains("__Where") => {
            Some(format!("{} belongs in the argument `filter`", quoted(key)))
        }
        _ => None,
    }
}
