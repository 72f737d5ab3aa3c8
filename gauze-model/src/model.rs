//! A whole app's validated declarations.

use std::sync::Arc;

use serde_json::{Map, Value as Json, json};

use crate::{
    Accounts, EVERYONE, Entity, EntityKind, Hierarchy, List, Method, Reference, one_of, quoted,
};

/// A reference, as the entity of its targets sees it.
#[derive(Clone, Copy, Debug)]
pub struct Referrer<'a> {
    /// The entity that has the reference.
    pub entity: &'a Arc<Entity>,
    /// Its position there.
    pub field: usize,
    /// Its options.
    pub reference: &'a Reference,
}

/// A whole app's validated declarations.
#[derive(Clone, Debug)]
pub struct Model {
    /// The types of agent that can hold access rows.
    pub agent_types: Vec<String>,
    /// Whether a request may come without a token.
    pub anonymous: bool,
    /// Set if people can sign in.
    pub accounts: Option<Accounts>,
    /// The declared entities by name, then the built-in ones.
    pub entities: Vec<Arc<Entity>>,
    /// How access follows references.
    pub hierarchy: Hierarchy,
}

impl Model {
    /// The app's own entities.
    pub fn declared(&self) -> impl Iterator<Item = &Arc<Entity>> {
        self.entities.iter().filter(|entity| entity.kind == EntityKind::Declared)
    }

    /// The entity with this name, declared or built in.
    pub fn entity(&self, name: &str) -> Option<&Arc<Entity>> {
        self.entities.iter().find(|entity| entity.name == name)
    }

    /// The entity of an access list.
    pub fn list(&self, list: List) -> &Arc<Entity> {
        // The built-in entities come last: the two lists, and the relationships.
        &self.entities[self.entities.len() - 3 + list as usize]
    }

    /// The entity of the edges.
    pub fn edges(&self) -> &Arc<Entity> {
        &self.entities[self.entities.len() - 1]
    }

    /// The declared entity that is stored in this table.
    pub fn by_table(&self, table: &str) -> Option<&Arc<Entity>> {
        self.declared().find(|entity| entity.table == table)
    }

    /// The entity in which each account has its own row, if the accounts' agent type has a table.
    pub fn account_entity(&self) -> Option<&Arc<Entity>> {
        self.declared().find(|entity| entity.has_accounts)
    }

    /// The entity that one of this model's references refers to.
    pub fn target(&self, reference: &Reference) -> &Arc<Entity> {
        &self.entities[reference.target]
    }

    /// Every reference of the app.
    pub fn references(&self) -> impl Iterator<Item = Referrer<'_>> {
        self.entities.iter().flat_map(|entity| {
            entity.references().map(move |(field, reference)| Referrer { entity, field, reference })
        })
    }

    /// The references to this entity.
    pub fn referrers<'a>(&'a self, target: &Entity) -> impl Iterator<Item = Referrer<'a>> {
        self.references().filter(|referrer| referrer.reference.to == target.name)
    }

    /// Whether the entity has a reference, or is the target of one.
    pub fn is_linked(&self, entity: &Entity) -> bool {
        entity.references().next().is_some() || self.referrers(entity).next().is_some()
    }

    /// The tables whose rows are groups.
    pub fn group_tables(&self) -> impl Iterator<Item = &str> {
        self.declared().filter(|entity| entity.group).map(|entity| entity.table.as_str())
    }

    /// The types that can hold rows of a list: the agent types and, in the whitelist, the groups' tables
    /// and perhaps [`EVERYONE`].
    pub fn holder_types(&self, list: List) -> impl Iterator<Item = &str> {
        let groups = self.group_tables().filter(move |_| list == List::White);
        let publishes = |entity: &Arc<Entity>| {
            Method::COMMON.iter().any(|method| entity.takes_everyone(*method))
        };
        let everyone =
            (list == List::White && self.entities.iter().any(publishes)).then_some(EVERYONE);
        self.agent_types.iter().map(String::as_str).chain(groups).chain(everyone)
    }

    /// Whether this type stands for everyone. An app that publishes nothing may use `*` for its own agents.
    pub fn means_everyone(&self, agent_type: &str) -> bool {
        agent_type == EVERYONE && !self.has_agent_type(EVERYONE)
    }

    /// Whether this is one of the app's agent types, which no group is.
    pub fn has_agent_type(&self, agent_type: &str) -> bool {
        self.agent_types.iter().any(|declared| declared == agent_type)
    }

    /// As [`Self::has_agent_type`], with a message that lists the choices.
    pub fn check_agent_type(&self, agent_type: &str) -> Result<(), String> {
        if self.has_agent_type(agent_type) {
            return Ok(());
        }
        Err(format!(
            "agent type {} is not declared; {}",
            quoted(agent_type),
            one_of(&self.agent_types)
        ))
    }

    /// The declarations in the shape of `entities.toml`, with defaults filled in and no descriptions.
    ///
    /// Two apps that behave alike give equal values, however they were spelled.
    pub fn canonical(&self) -> Json {
        let entities: Map<_, _> =
            self.declared().map(|entity| (entity.name.clone(), entity.canonical())).collect();
        let mut app = json!({ "agent_types": self.agent_types, "anonymous": self.anonymous });
        if let Some(accounts) = &self.accounts {
            app["accounts"] = accounts.canonical();
        }
        json!({ "app": app, "entities": entities })
    }
}
