//! How large a document is once its fragments are expanded, found without expanding them.

use std::collections::HashMap;

use async_graphql::parser::types::{Selection, SelectionSet};

use super::{Document, invalid};
use crate::{
    error::Error,
    graphql::{input::Literal, response::GraphqlError},
    limits::Limits,
};

/// Introspection's lists lead back to types, so each further level multiplies the answer. The
/// standard introspection query has two.
const INTROSPECTION_LISTS: usize = 2;

#[derive(Clone, Copy, Default)]
struct Size {
    fields: usize,
    /// In the arguments of fields.
    values: usize,
    /// Levels of fields.
    depth: usize,
    /// Levels of fields and fragments: how deep a walk recurses.
    nesting: usize,
    /// Levels of fields that are named like introspection's lists.
    lists: usize,
}

struct SizeCalculator<'a> {
    document: &'a Document,
    limits: &'a Limits,
    /// `None` while a fragment is being measured.
    fragments: HashMap<&'a str, Option<Size>>,
}

pub(super) fn too_many_fields(limits: &Limits) -> GraphqlError {
    let most = limits.max_fields;
    Error::limit_exceeded(format!("the document has more than {most} fields and spreads, with its fragments expanded; split it")).into()
}

pub(super) fn check(document: &Document, limits: &Limits) -> Result<(), GraphqlError> {
    let mut measure = SizeCalculator { document, limits, fragments: HashMap::new() };
    let (mut fields, mut values) = (0, 0);
    for (_, operation) in &document.operations {
        let size = measure.selection(&operation.node.selection_set.node, 0)?;
        (fields, values) = (fields + size.fields, values + size.values);
        limits.check_values(values)?;
        if fields > limits.max_fields {
            return Err(too_many_fields(limits));
        }
    }
    // async-graphql would walk these too, before it came to say so.
    let unused = document
        .fragments
        .iter()
        .filter(|(name, _)| !measure.fragments.contains_key(name.as_str()));
    match unused.min_by_key(|(_, fragment)| fragment.pos) {
        Some((name, fragment)) => Err(invalid(
            format!("fragment `{name}` is never used; spread it, or remove it"),
            [fragment.pos],
        )),
        None => Ok(()),
    }
}

fn count_values(value: &Literal) -> usize {
    1 + match value {
        Literal::List(items) => items.iter().map(count_values).sum(),
        Literal::Object(entries) => entries.values().map(count_values).sum(),
        _ => 0,
    }
}

impl<'a> SizeCalculator<'a> {
    /// `above` is the nesting that the walk has already gone through.
    fn selection(
        &mut self,
        selection: &'a SelectionSet,
        above: usize,
    ) -> Result<Size, GraphqlError> {
        let deepest = self.limits.max_nesting + self.limits.max_depth;
        if above > deepest {
            return Err(self.limits.nested_too_deep().into());
        }
        let mut total = Size::default();
        for item in &selection.items {
            let size = self.item(&item.node, above + 1)?;
            total = Size {
                fields: total.fields + size.fields,
                values: total.values + size.values,
                depth: total.depth.max(size.depth),
                nesting: total.nesting.max(size.nesting + 1),
                lists: total.lists.max(size.lists),
            };
            if total.fields > self.limits.max_fields {
                return Err(too_many_fields(self.limits));
            }
        }
        if total.depth > self.limits.max_depth {
            let most = self.limits.max_depth;
            return Err(Error::limit_exceeded(format!("selections go more than {most} fields deep; fetch the deeper rows in another request")).into());
        }
        if above + total.nesting > deepest {
            return Err(self.limits.nested_too_deep().into());
        }
        Ok(total)
    }

    fn item(&mut self, item: &'a Selection, above: usize) -> Result<Size, GraphqlError> {
        let inner = match item {
            Selection::Field(field) => {
                let mut size = self.selection(&field.node.selection_set.node, above)?;
                size.depth += 1;
                size.values += field
                    .node
                    .arguments
                    .iter()
                    .map(|(_, value)| count_values(&value.node))
                    .sum::<usize>();
                match field.node.name.node.as_str() {
                    "fields" | "inputFields" | "interfaces" | "possibleTypes" => size.lists += 1,
                    "__schema" | "__type" if size.lists > INTROSPECTION_LISTS => {
                        let message = format!(
                            "introspection nests its lists more than {INTROSPECTION_LISTS} deep; ask for the inner types by name"
                        );
                        return Err(GraphqlError::at(Error::limit_exceeded(message), [field.pos]));
                    }
                    _ => {}
                }
                size
            }
            Selection::InlineFragment(inline) => {
                self.selection(&inline.node.selection_set.node, above)?
            }
            Selection::FragmentSpread(spread) => {
                let name = &spread.node.fragment_name.node;
                match (self.fragments.get(name.as_str()), self.document.fragments.get(name)) {
                    (Some(Some(size)), _) => *size,
                    (Some(None), _) => {
                        return Err(invalid(
                            format!("fragment `{name}` spreads itself; break the cycle"),
                            [spread.pos],
                        ));
                    }
                    (None, None) => {
                        return Err(invalid(
                            format!("there is no fragment `{name}`; define it, or mend the name"),
                            [spread.pos],
                        ));
                    }
                    (None, Some(fragment)) => {
                        self.fragments.insert(name, None);
                        let size = self.selection(&fragment.node.selection_set.node, above)?;
                        self.fragments.insert(name, Some(size));
                        size
                    }
                }
            }
        };
        Ok(Size { fields: inner.fields + 1, ..inner })
    }
}
