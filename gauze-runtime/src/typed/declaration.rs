//! The constant description that the macros emit for an entity.

use std::sync::OnceLock;

use gauze_model::{Entry, Report, Span, built_in, read_lone_entity};
use serde_json::Value as Json;

/// An entity's declaration, in the words of `entities.toml`, for the one validator to read again.
#[derive(Debug)]
pub struct Declaration {
    pub(crate) name: &'static str,
    json: &'static str,
    /// A derive sees other types by their paths alone. These come from those types' own impls.
    relationships: &'static [&'static str],
    enums: &'static [(&'static str, &'static [&'static str])],
    targets: &'static [(&'static str, &'static str)],
    entity: OnceLock<gauze_model::Entity>,
}

impl Declaration {
    /// `enums` has each enum field's name and values, and `targets` each reference's name and entity.
    pub const fn new(
        name: &'static str,
        json: &'static str,
        relationships: &'static [&'static str],
        enums: &'static [(&'static str, &'static [&'static str])],
        targets: &'static [(&'static str, &'static str)],
    ) -> Self {
        Self { name, json, relationships, enums, targets, entity: OnceLock::new() }
    }

    pub(crate) fn entry(&self) -> Entry {
        let mut json: Json = crate::json::parse(self.json).unwrap_or_default();
        if let Some(options) = json.as_object_mut() {
            options.insert("relationships".to_owned(), self.relationships.into());
        }
        let values =
            self.enums.iter().map(|(field, values)| (field, "values", Json::from(*values)));
        let targets = self.targets.iter().map(|(field, to)| (field, "to", Json::from(*to)));
        for (field, key, value) in values.chain(targets) {
            if let Some(Json::Object(options)) = json.pointer_mut(&format!("/fields/{field}")) {
                options.insert(key.to_owned(), value);
            }
        }
        Entry::from_json(self.name, json, &Span::default())
    }

    /// The entity's fields, for code that has no app at hand.
    pub(crate) fn entity(&self) -> &gauze_model::Entity {
        self.entity.get_or_init(|| {
            let built_in = built_in::all().into_iter().find(|entity| entity.name == self.name);
            built_in.unwrap_or_else(|| read_lone_entity(&self.entry(), &mut Report::default()))
        })
    }
}
