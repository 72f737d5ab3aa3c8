//! Collects a statement's values while it is planned, and gives a slot for each.

use std::{
    cell::{OnceCell, RefCell},
    sync::Arc,
};

use chrono::{DateTime, Utc};
use gauze_model::{FieldType, Value};
use uuid::Uuid;

use super::slot::{AgentSlots, Batch, Groups, PrincipalSlots, Slot, ValueList};
use crate::{
    agent::Agent,
    query::{
        principal::Principal,
        statement::{Argument, Backend},
    },
};

pub(crate) struct Planner {
    pub backend: Backend,
    arguments: RefCell<Vec<Argument>>,
    now: (DateTime<Utc>, OnceCell<Slot>),
    agents: RefCell<Vec<(Agent, AgentSlots)>>,
}

impl Planner {
    /// Access rows that have expired by `now` count as absent.
    pub fn new(backend: Backend, now: DateTime<Utc>) -> Self {
        Self {
            backend,
            arguments: RefCell::new(Vec::with_capacity(8)),
            now: (now, OnceCell::new()),
            agents: RefCell::default(),
        }
    }

    pub fn into_arguments(self) -> Vec<Argument> {
        self.arguments.into_inner()
    }

    fn bind(&self, argument: Argument) -> Slot {
        let is_json = matches!(argument, Argument::Value(FieldType::Json, _));
        let mut arguments = self.arguments.borrow_mut();
        arguments.push(argument);
        Slot { number: arguments.len(), is_json }
    }

    pub fn value(&self, ty: &FieldType, value: Value) -> Slot {
        self.bind(Argument::Value(stored_type(ty), value))
    }

    pub fn id(&self, id: Uuid) -> Slot {
        self.value(&FieldType::Uuid, id.into())
    }

    pub fn text(&self, text: impl Into<String>) -> Slot {
        self.value(&FieldType::String, Value::Text(text.into()))
    }

    pub fn integer(&self, number: u64) -> Slot {
        self.value(&FieldType::BigInt, Value::BigInt(number.cast_signed()))
    }

    pub fn time(&self, time: DateTime<Utc>) -> Slot {
        self.value(&FieldType::DateTime, Value::DateTime(time))
    }

    pub fn pattern(&self, pattern: String) -> Slot {
        self.bind(Argument::Pattern(pattern))
    }

    /// `values` has no null in it.
    pub fn array(
        &self,
        ty: &FieldType,
        values: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Slot {
        self.bind(Argument::Array(stored_type(ty), values.into_iter().map(Into::into).collect()))
    }

    /// Each row has a value for each of the columns.
    pub fn batch<'a>(
        &self,
        columns: impl IntoIterator<Item = (&'a str, &'a FieldType)>,
        rows: impl IntoIterator<Item = Vec<Value>>,
    ) -> Batch {
        let columns = Vec::from_iter(
            columns.into_iter().map(|(name, ty)| (name.to_owned(), stored_type(ty))),
        );
        let types = columns.iter().map(|(_, ty)| ty.clone()).collect();
        Batch { rows: self.bind(Argument::Rows(types, Vec::from_iter(rows))), columns }
    }

    /// Leaves nulls out.
    pub fn list(&self, ty: &FieldType, values: impl IntoIterator<Item = Value>) -> ValueList {
        let values = Vec::from_iter(values.into_iter().filter(|value| !value.is_null()));
        match <[Value; 1]>::try_from(values) {
            Ok([only]) => ValueList::One(self.value(ty, only)),
            Err(none) if none.is_empty() => ValueList::Empty,
            Err(several) => {
                ValueList::Array { slot: self.array(ty, several), is_uuid: *ty == FieldType::Uuid }
            }
        }
    }

    pub fn ids(&self, ids: impl IntoIterator<Item = Uuid>) -> ValueList {
        self.list(&FieldType::Uuid, ids.into_iter().map(Value::Uuid))
    }

    /// The instant at which access rows are judged, bound once however often it is used.
    pub fn now(&self) -> Slot {
        *self.now.1.get_or_init(|| self.time(self.now.0))
    }

    /// An agent's id and type, bound once however often they are used.
    pub fn agent(&self, agent: &Agent) -> AgentSlots {
        let mut agents = self.agents.borrow_mut();
        if let Some((_, slots)) = agents.iter().find(|(known, _)| known == agent) {
            return *slots;
        }
        let slots = AgentSlots {
            id: self.id(agent.id()),
            agent_type: self.text(agent.agent_type()),
            is_opaque: false,
        };
        agents.push((agent.clone(), slots));
        slots
    }

    /// Each agent that has been bound so far.
    pub fn agents(&self) -> Vec<AgentSlots> {
        self.agents.borrow().iter().map(|(_, slots)| *slots).collect()
    }

    pub fn groups(&self, tables: &Arc<[String]>) -> Groups {
        Groups { tables: Arc::clone(tables), now: self.now() }
    }

    pub fn principal(&self, principal: &Principal) -> PrincipalSlots {
        PrincipalSlots {
            agent: self.agent(&principal.agent),
            groups: principal.has_groups().then(|| self.groups(&principal.group_tables)),
        }
    }
}

/// An enum is stored as text, so its list of values need not be copied.
fn stored_type(ty: &FieldType) -> FieldType {
    if let FieldType::Enum(_) = ty { FieldType::String } else { ty.clone() }
}
