//! A field that holds the id of another row, and the access that follows it.

use serde_json::{Map, Value as Json, json};

use crate::{Method, OnDelete};

/// The options of a `reference` field. Its values are those of a `uuid`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// The name of the target's entity.
    pub to: String,
    /// Stands for the referring entity in the names of the operations under a target.
    pub reverse: Option<String>,
    /// What becomes of the referring rows when their target is deleted.
    pub on_delete: OnDelete,
    /// The method that an agent needs on the target to have the row at all.
    pub confine: Option<Method>,
    /// For each of [`Method::COMMON`], the target's method that gives it.
    pub(crate) inherit: [Option<Method>; 5],
    /// The position of `to` among the model's entities. The validator sets it last.
    pub(crate) target: usize,
}

impl Reference {
    /// The target's method that gives this one.
    pub fn inherited(&self, method: Method) -> Option<Method> {
        *self.inherit.get(method as usize)?
    }

    /// Whether the target is an ancestor of the row.
    pub fn inherits(&self) -> bool {
        self.inherit.iter().any(Option::is_some)
    }

    /// Whether it inherits or confines, so that changing it changes who has the row.
    pub fn carries_access(&self) -> bool {
        self.inherits() || self.confine.is_some()
    }

    /// The methods that `inherit.create` and `confine` ask of whoever sets the reference.
    pub fn methods_to_set(&self) -> impl Iterator<Item = Method> + use<> {
        let create = self.inherited(Method::Create);
        create.into_iter().chain(self.confine.filter(|method| Some(*method) != create))
    }

    /// The `card` of `read_card`, if the referring entity has this name.
    pub fn reverse_name<'a>(&'a self, entity: &'a str) -> &'a str {
        self.reverse.as_deref().unwrap_or(entity)
    }

    /// Its options, as they are stored. Those that are not set are null.
    pub(crate) fn canonical(&self) -> Json {
        let mapping = |method: &Method| {
            Some((method.name().to_owned(), self.inherited(*method)?.name().into()))
        };
        let inherit: Map<_, _> = Method::COMMON.iter().filter_map(mapping).collect();
        json!({
            "type": "reference",
            "to": self.to,
            "reverse": self.reverse,
            "on_delete": self.on_delete.name(),
            "inherit": self.inherits().then_some(inherit),
            "confine": self.confine.map(Method::name),
        })
    }
}
