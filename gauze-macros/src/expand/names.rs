//! Rust names for declared ones. Any legal declaration gets identifiers that compile and do not clash.

use std::collections::HashSet;

use gauze_model::{Entity, EntityKind, MANAGED_FIELDS};
use heck::{ToSnakeCase, ToUpperCamelCase};
use proc_macro2::Span;
use syn::Ident;

/// Hands out each identifier once; a name that is taken gets a trailing `_`.
#[derive(Default)]
pub(crate) struct Namer {
    taken: HashSet<String>,
}

/// These cannot be raw identifiers.
const PATH_KEYWORDS: [&str; 4] = ["self", "Self", "super", "crate"];

impl Namer {
    pub fn without(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { taken: names.into_iter().map(Into::into).collect() }
    }

    pub fn type_name(&mut self, name: &str) -> Ident {
        self.take(name.to_upper_camel_case(), "Item")
    }

    pub fn value_name(&mut self, name: &str) -> Ident {
        let has_capitals = name.contains(char::is_uppercase);
        self.take(if has_capitals { name.to_snake_case() } else { name.to_owned() }, "item")
    }

    fn take(&mut self, mut name: String, stem: &str) -> Ident {
        name.retain(|character| character.is_ascii_alphanumeric() || character == '_');
        if !name.trim_start_matches('_').starts_with(|first: char| first.is_ascii_alphabetic()) {
            name.insert_str(0, stem);
        }
        while PATH_KEYWORDS.contains(&name.as_str()) || !self.taken.insert(name.clone()) {
            name.push('_');
        }
        let is_keyword = name == "gen" || syn::parse_str::<Ident>(&name).is_err();
        if is_keyword {
            Ident::new_raw(&name, Span::call_site())
        } else {
            Ident::new(&name, Span::call_site())
        }
    }
}

/// The Rust name of each field. A managed field goes without its prefix, unless that name is a declared field's.
pub(crate) fn field_names(entity: &Entity) -> Vec<Ident> {
    let short = |position: usize| {
        let name = entity.fields[position].name.as_str();
        let bare = name.strip_prefix(&entity.field_prefix).unwrap_or(name);
        let is_prefixed = position < MANAGED_FIELDS.len() || entity.kind != EntityKind::Declared;
        if is_prefixed && entity.field(bare).is_none() { bare } else { name }
    };
    let mut namer = Namer::default();
    (0..entity.fields.len()).map(|position| namer.value_name(short(position))).collect()
}
