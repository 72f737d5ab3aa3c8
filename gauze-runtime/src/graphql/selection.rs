//! Collecting the fields of a selection: fragments expanded, and fields with one key merged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use async_graphql::{
    Name, Pos, Positioned,
    parser::types::{
        self as ast, Directive, FragmentDefinition, Selection, SelectionSet, TypeCondition,
    },
};
use serde_json::{Map, Value as Json};

use super::{input::Literal, schema::types::Types};

pub(super) type Fragments = HashMap<Name, Positioned<FragmentDefinition>>;

/// The fields that share one response key.
pub(super) struct Field<'a> {
    pub first: &'a Positioned<ast::Field>,
    pub others: Vec<&'a Positioned<ast::Field>>,
}

impl<'a> Field<'a> {
    pub fn key(&self) -> &'a Name {
        &self.first.node.response_key().node
    }

    pub fn name(&self) -> &'a str {
        &self.first.node.name.node
    }

    pub fn pos(&self) -> Pos {
        self.first.pos
    }

    pub fn selections(&self) -> Vec<&'a SelectionSet> {
        [&self.first]
            .into_iter()
            .chain(&self.others)
            .map(|field| &field.node.selection_set.node)
            .collect()
    }
}

/// A selection mostly has a few fields, for which a tree is quicker than hashing.
#[derive(Default)]
struct Collected<'a> {
    fields: Vec<Field<'a>>,
    position_by_key: BTreeMap<&'a str, usize>,
    /// The fragments that have been spread.
    spread: BTreeSet<&'a str>,
}

impl<'a> Collected<'a> {
    fn add(&mut self, field: &'a Positioned<ast::Field>) {
        let key = field.node.response_key().node.as_str();
        let position = *self.position_by_key.entry(key).or_insert(self.fields.len());
        match self.fields.get_mut(position) {
            Some(merged) => merged.others.push(field),
            None => self.fields.push(Field { first: field, others: Vec::new() }),
        }
    }
}

/// What a selection is read against.
#[derive(Clone, Copy)]
pub(super) struct Selector<'a> {
    pub types: &'a Types,
    pub fragments: &'a Fragments,
    /// `None` while validating, when `@skip` and `@include` leave everything in.
    pub variables: Option<&'a Map<String, Json>>,
}

impl<'a> Selector<'a> {
    /// The fields that `selections` ask of an object type, in document order.
    pub fn collect(self, object: &str, selections: &[&'a SelectionSet]) -> Vec<Field<'a>> {
        let mut collected = Collected::default();
        for selection in selections {
            self.gather(object, selection, &mut collected);
        }
        collected.fields
    }

    fn gather(self, object: &str, selection: &'a SelectionSet, collected: &mut Collected<'a>) {
        for item in selection.items.iter().filter(|item| self.includes(item.node.directives())) {
            match &item.node {
                Selection::Field(field) => collected.add(field),
                Selection::FragmentSpread(again)
                    if !collected.spread.insert(&again.node.fragment_name.node) => {}
                fragment => match self.fragment(fragment) {
                    Some((condition, inner))
                        if condition.is_none_or(|condition| {
                            self.types.covers(&condition.node.on.node, object)
                        }) =>
                    {
                        self.gather(object, inner, collected);
                    }
                    _ => {}
                },
            }
        }
    }

    /// The type condition and the selections of a spread or an inline fragment.
    pub fn fragment(
        self,
        selection: &'a Selection,
    ) -> Option<(Option<&'a Positioned<TypeCondition>>, &'a SelectionSet)> {
        match selection {
            Selection::Field(_) => None,
            Selection::InlineFragment(inline) => {
                Some((inline.node.type_condition.as_ref(), &inline.node.selection_set.node))
            }
            Selection::FragmentSpread(spread) => {
                let fragment = &self.fragments.get(&spread.node.fragment_name.node)?.node;
                Some((Some(&fragment.type_condition), &fragment.selection_set.node))
            }
        }
    }

    pub fn includes(self, directives: &[Positioned<Directive>]) -> bool {
        let Some(variables) = self.variables else { return true };
        directives.iter().all(|directive| {
            let is_true = match directive.node.get_argument("if").map(|condition| &condition.node) {
                Some(Literal::Boolean(flag)) => *flag,
                Some(Literal::Variable(name)) => {
                    variables.get(name.as_str()) == Some(&Json::Bool(true))
                }
                _ => false,
            };
            match directive.node.name.node.as_str() {
                "skip" => !is_true,
                "include" => is_true,
                _ => true,
            }
        })
    }
}
